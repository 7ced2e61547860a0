"""Sending rows from one list of tasks to another.

A direct shuffle from s senders to r receivers needs s r tasks. That is done only where each
receiver is known to have few senders. Otherwise the messages pass through several hops, and the
number of tasks grows as n log n, with n = max(s, r).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .records import joined, rows_of
from .tasks import Parts, each, fold, layer

_FAN_OUT = 16  # the most pieces that a task's messages are split into in one hop


class Messages(NamedTuple):
    """The rows that one task sends. Any record with these two fields can be sent in its place."""

    to: HostArray  # (rows,): the receiver of each row
    content: Any  # a record with as many rows


class Picks(NamedTuple):
    """`Messages` whose content is yet to be picked from a larger or smaller record."""

    to: HostArray  # (rows,)
    row: HostArray  # (rows,): in `source`
    source: Any


@dataclass(frozen=True)
class Shuffle:
    """A way to send messages to `count` receivers.

    Messages with the same `to` always arrive in the same order, so the rows of a later shuffle line
    up with those of an earlier one.
    """

    count: int
    routes: list[list[int]] | None = None  # each receiver's senders, if they are few

    def deliver(self, messages: Parts) -> Parts:
        """Given `Messages` per sender, return a record per receiver with the content sent to it."""
        if self.routes is not None:
            return _hop(messages, self.routes, range(self.count), 1)
        senders = len(messages)
        hops = max(1, math.ceil(math.log(max(senders, self.count), _FAN_OUT) - 1e-9))
        base = math.ceil(max(senders, self.count) ** (1 / hops) - 1e-9)
        # A butterfly network. With the senders in random order, sorted input overloads no task.
        messages = messages.pick(np.random.default_rng(0).permutation(senders).tolist())
        for span in (base**power for power in reversed(range(hops))):
            # After this hop, the messages for each run of `span` receivers are in `lanes` tasks.
            lanes, runs = min(span, senders), range(-(-self.count // span))
            routes = [
                [run // base * senders + sender for sender in range(lane, senders, span)]
                for run in runs
                for lane in range(lanes)
            ]
            messages, senders = _hop(messages, routes, np.repeat(runs, lanes).tolist(), span), lanes
        return messages


def _hop(messages: Parts, routes: list[list[int]], runs: Any, span: int) -> Parts:
    """Forward messages once, and return one item per route.

    Item i has what the senders in ``routes[i]`` hold for receivers with ``to // span == runs[i]``.
    It is `Messages`, or only their content in the last hop, where `span` is 1.
    """
    wanted = (
        (messages.references[sender], run)
        for senders, run in zip(routes, runs, strict=True)
        for sender in senders
    )
    # Dask leaves tasks of this name where their input is. They go first, so that it is read once.
    pieces = layer(_piece, wanted, [messages], name="split-shuffle", urgent=True, span=span)
    references = iter(pieces.references)
    batches = ([next(references) for _ in senders] for senders in routes)
    # Receivers with close numbers lie close, so most of their later messages stay on one worker.
    return layer(_received if span == 1 else joined, batches, [pieces], balanced=True)


def _piece(messages: Messages | Picks, run: int, span: int) -> Messages:
    """Select the messages for one run of `span` receivers."""
    (index,) = np.nonzero((messages.to >= run * span) & (messages.to < (run + 1) * span))
    if isinstance(messages, Picks):
        return Messages(messages.to[index], rows_of(messages.source, messages.row[index]))
    return rows_of(Messages(messages.to, messages.content), index)


def _received(*pieces: Messages) -> Any:
    """Concatenate the content of the pieces that have reached their receiver."""
    return joined(*(piece.content for piece in pieces))


class MessageCounts(NamedTuple):
    """How many rows a shuffle would move, and between which tasks."""

    rows: HostArray  # (receivers,): how many each one gets
    pairs: HostArray | None  # (pairs, 2): sender and receiver; None if too many for one hop

    def shuffle(self, senders: int) -> Shuffle:
        """Return the shuffle that moves these messages in the fewest hops."""
        count = len(self.rows)
        if self.pairs is None:
            return Shuffle(count)
        routes: list[list[int]] = [[] for _ in range(count)]
        for sender, receiver in self.pairs.tolist():
            routes[receiver].append(sender)
        # A receiver with no messages needs an empty piece from someone, to know the arrays' types.
        return Shuffle(count, [own or [number % senders] for number, own in enumerate(routes)])


def count_messages(messages: Parts, count: int) -> Parts:
    """Return the single `MessageCounts` for `count` receivers. Only the field `to` is read."""
    counts = each(_count_sent, messages, range(len(messages)), count=count)
    return fold(_add_message_counts, counts, max_pairs=2 * _FAN_OUT * max(count, len(messages)))


def _count_sent(messages: Messages, sender: int, count: int) -> MessageCounts:
    """Count what one sender has for each of `count` receivers."""
    rows = np.bincount(messages.to, minlength=count)
    (receivers,) = np.nonzero(rows)
    return MessageCounts(rows, np.column_stack([np.full_like(receivers, sender), receivers]))


def _add_message_counts(*parts: MessageCounts, max_pairs: int) -> MessageCounts:
    """Combine the counts of several senders. The pairs are dropped once they exceed `max_pairs`."""
    pairs = [part.pairs for part in parts if part.pairs is not None]
    few = len(pairs) == len(parts) and sum(map(len, pairs)) <= max_pairs
    rows = np.sum([part.rows for part in parts], axis=0)
    return MessageCounts(rows, np.concatenate(pairs) if few else None)
