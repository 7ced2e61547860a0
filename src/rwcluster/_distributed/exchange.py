"""Sending rows from task to task, in few enough tasks however many there are on each side."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .records import joined, rows_of
from .tasks import Parts, each, fold, layer

_FAN = 16  # the most pieces that a task is cut into in one hop


class Mail(NamedTuple):
    to: HostArray  # the receiver of each row
    content: Any  # a record


@dataclass(frozen=True)
class Post:
    """Carries mail to `count` receivers. The same addresses always arrive in the same order."""

    count: int
    routes: list[list[int]] | None = None  # each receiver's senders, if they are few

    def deliver(self, outboxes: Parts) -> Parts:
        """Return the content of each receiver's mail."""
        if self.routes is not None:
            return _hop(outboxes, self.routes, range(self.count), 1)
        hops = max(1, math.ceil(math.log(max(len(outboxes), self.count), _FAN) - 1e-9))
        base = math.ceil(max(len(outboxes), self.count) ** (1 / hops) - 1e-9)
        # A butterfly network. Shuffling the senders keeps any order of the rows from jamming it.
        order = np.random.default_rng(0).permutation(len(outboxes)).tolist()
        mail, senders = outboxes.pick(order), len(outboxes)
        for span in (base**power for power in reversed(range(hops))):
            # Each run of `span` receivers has its mail in as many tasks as there are `lanes`.
            lanes, runs = min(span, senders), range(-(-self.count // span))
            routes = [
                [run // base * senders + sender for sender in range(lane, senders, span)]
                for run in runs
                for lane in range(lanes)
            ]
            mail, senders = _hop(mail, routes, np.repeat(runs, lanes).tolist(), span), lanes
        return mail


def _hop(mail: Parts, routes: list[list[int]], runs: Any, span: int) -> Parts:
    wanted = (
        (mail.references[sender], run)
        for senders, run in zip(routes, runs, strict=True)
        for sender in senders
    )
    # Dask leaves tasks of this name where their input is. They go first, so that it is read once.
    pieces = layer(_piece, wanted, [mail], name="shuffle-split", urgent=True, span=span)
    references = iter(pieces.references)
    batches = ([next(references) for _ in senders] for senders in routes)
    # Receivers with close numbers lie close, so most of their later mail stays on one worker.
    return layer(_received if span == 1 else joined, batches, [pieces], dealt=True)


def _piece(mail: Mail, run: int, span: int) -> Mail:
    (index,) = np.nonzero((mail.to >= run * span) & (mail.to < (run + 1) * span))
    return rows_of(Mail(mail.to, mail.content), index)


def _received(*pieces: Mail) -> Any:
    return joined(*(piece.content for piece in pieces))


class Traffic(NamedTuple):
    rows: HostArray  # that each receiver gets
    pairs: HostArray | None  # (sender, receiver), unless they are too many to be worth knowing

    def post(self, senders: int) -> Post:
        """Return the post that takes the fewest hops."""
        count = len(self.rows)
        if self.pairs is None:
            return Post(count)
        routes: list[list[int]] = [[] for _ in range(count)]
        for sender, receiver in self.pairs.tolist():
            routes[receiver].append(sender)
        # An empty piece from anyone tells a receiver the types of its mail.
        return Post(count, [own or [number % senders] for number, own in enumerate(routes)])


def traffic(addressed: Parts, count: int) -> Parts:
    """Return the `Traffic` among `count` receivers, given records with a field `to`."""
    counted = each(_traffic_of, addressed, range(len(addressed)), count=count)
    return fold(_add_traffic, counted, most=2 * _FAN * max(count, len(addressed)))


def _traffic_of(addressed: Mail, sender: int, count: int) -> Traffic:
    rows = np.bincount(addressed.to, minlength=count)
    (receivers,) = np.nonzero(rows)
    return Traffic(rows, np.column_stack([np.full_like(receivers, sender), receivers]))


def _add_traffic(*parts: Traffic, most: int) -> Traffic:
    pairs = [part.pairs for part in parts if part.pairs is not None]
    few = len(pairs) == len(parts) and sum(map(len, pairs)) <= most
    return Traffic(np.sum([p.rows for p in parts], axis=0), np.concatenate(pairs) if few else None)
