"""Stage 1: the rows are shuffled into partitions, where equal ones become one particle."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays.basics import invert, take
from .._arrays.segments import segment_min
from .._arrays.typing import HostArray
from .._prepare.checks import least_weight, raised_to
from .._prepare.errors import counting_from
from .._prepare.frame import FARTHEST
from .._settings import Settings
from .blocks import Blocks
from .context import Device, FitContext, download
from .plan import MIN_SAMPLE, SAMPLE_ROWS, Plan, make_plan
from .records import added, rows_of, scatter_rows
from .shuffle import Messages, Picks, Shuffle
from .sizes import Sizes
from .summary import Summary, add_summaries, summarise_block
from .tasks import Parts, each, field, fold, inline, inline_field, keep


class Rows(NamedTuple):
    """The distinct rows of a block, or the particles of a partition or of a halo."""

    points: HostArray  # (rows, columns), in the particles' frame
    weight: HostArray  # (rows,): the sum of the sample weights of the equal rows
    # (rows,), int64. During the shuffle it is the number of the first equal row in the input. Then
    # `_global_ids` closes the gaps, which makes it the `rank` of a fit without Dask.
    global_id: HostArray


class RowValues(NamedTuple):
    """Values on their way back to the blocks."""

    row: HostArray  # (rows,): the number of each row in the input
    values: Any  # a record with as many rows

    def to_blocks(self, starts: HostArray) -> Messages:
        """Address each row to the block that holds it, given `Blocks.starts`."""
        block = np.searchsorted(starts, self.row, side="right") - 1
        return Messages(block.astype(np.int32), self)


class Copies(NamedTuple):
    """Which of a partition's particles are in which halo. Both have shape (copies,)."""

    to: HostArray  # the partition whose halo holds the copy
    particle: HostArray  # the index of the original in this partition

    def messages(self, values: Any) -> Messages:
        """Address the rows of a record with one row per particle to the halos that need them."""
        return Messages(self.to, rows_of(values, self.particle))

    def picks(self, values: Any) -> Picks:
        """As `messages`, with no copy of the values."""
        return Picks(self.to, self.particle, values)


class Sources(NamedTuple):
    """The rows that a partition received, in the order of the input. Both have shape (rows,).

    A block sends only the first of its equal rows, so a particle has at most one from each block.
    """

    row: HostArray  # its number in the input
    particle: HostArray  # the index of the particle that it became

    def first_rows(self) -> HostArray:
        """Return the lowest row number of each particle."""
        return self.row[np.unique(self.particle, return_index=True)[1]]


class _Partition(NamedTuple):
    """What a partition makes of the rows that it received."""

    own: Rows  # in spatial order
    sources: Sources
    copies: Copies  # that the plan asks for
    totals: tuple[int, float, int]  # particles, their weight, and those whose weight is not 1


class _Sent(NamedTuple):
    """A block's `Messages` to the partitions, and what it needs in order to read their replies."""

    to: HostArray
    content: tuple[Rows, HostArray]  # the distinct rows, and their `Route.halos`
    of_row: HostArray  # (block's rows,): each one's index in `content`, or -1 if its weight is 0


@dataclass(frozen=True)
class RowMap:
    """Which particle each row of the input became, so that results can be sent back to the rows."""

    blocks: Blocks
    of_row: Parts  # per block: `_Sent.of_row`
    sources: Parts  # per partition: `Sources`
    has_absent: bool  # some rows have weight 0, and so no particle

    def to_rows(self, values: Parts) -> Parts:
        """Turn a record per partition, with a row per particle, into a record per block.

        Each row of the input gets its particle's values, or zeros if its weight is 0.
        """
        replies = each(_to_sources, self.sources, values, starts=self.blocks.starts)
        return each(_for_rows, Shuffle(len(self.of_row)).deliver(replies), self.of_row)


class Partitions(NamedTuple):
    """The result of stage 1."""

    own: Parts  # per partition: its particles, as `Rows`
    copies: Parts  # per partition: the `Copies` that the plan asks for; none among boxes
    plan: Parts  # a single `Plan`
    row_map: RowMap
    context: FitContext


def prepare(
    blocks: Blocks, weights: Parts | list[None], settings: Settings, sizes: Sizes, verbose: bool
) -> Partitions:
    """Read the blocks twice: to check and sample them for the plan, and then to shuffle them."""
    rows, inputs = len(blocks), (blocks.rows, weights, blocks.firsts)
    fraction = max(SAMPLE_ROWS / sizes.partition, MIN_SAMPLE / rows)
    summaries = each(summarise_block, *inputs, fraction=fraction, metric=settings.metric)
    total = fold(add_summaries, summaries)
    summaries, total = keep(summaries, total, remark="checking rows" * verbose)
    whole: Summary = total.value()
    min_weight = least_weight(whole.weight, rows)
    context = FitContext(settings, sizes, *whole.frame(settings), verbose)
    (plan,) = keep(make_plan(summaries, whole, context))
    count = field("partitions", plan).value()

    sent = each(_send, *inputs, min_weight=min_weight, plan=plan, context=context)
    built = each(_build_partition, Shuffle(count).deliver(sent), balanced=True, context=context)
    # Narrow rows are stored apart from the rest. For wide ones a second copy would cost more.
    stored, sources, copies, of_row, totals = keep(
        field("own", built) if context.narrow else built,
        field("sources", built),
        field("copies", built),
        field("of_row", sent),
        fold(added, field("totals", built)),
        remark=context.remark(f"shuffling rows into {count:,} partitions"),
    )
    particles, weight, uneven = totals.value()
    # Weights that sum to 1 would count as less than one particle in all.
    unit = min(1.0, weight / particles)
    context = replace(
        context, particles=particles, weight=weight / unit, weight_unit=unit, weighted=uneven > 0
    )
    own = stored if context.narrow else inline_field("own", stored)
    if particles < rows:
        own = inline(_with_ids, own, _global_ids(sources, blocks))
    row_map = RowMap(blocks, of_row, sources, whole.kept < rows)
    return Partitions(own, copies, plan, row_map, context)


def _global_ids(sources: Parts, blocks: Blocks) -> Parts:
    """Number all particles from 0 in the order of their first rows. Return an array per partition.

    Each partition asks the block that holds a particle's first row for that particle's id. A block
    numbers its requests in order, starting from the count of requests to all earlier blocks.
    """
    requests = each(_request_ids, sources, range(len(sources)), starts=blocks.starts)
    (requests,) = keep(Shuffle(len(blocks.rows)).deliver(requests))
    firsts = np.cumsum([0, *each(len, inline_field("row", requests)).fetch()[:-1]]).tolist()
    ids = Shuffle(len(sources)).deliver(each(_assign_ids, requests, firsts))
    return keep(each(_in_particle_order, sources, ids))[0]


def _request_ids(sources: Sources, partition: int, starts: HostArray) -> Messages:
    """Send each particle's first row, with the number of its `partition`, to that row's block."""
    row = sources.first_rows()
    return RowValues(row, np.full(len(row), partition, np.int32)).to_blocks(starts)


def _assign_ids(requests: RowValues, first: int) -> Messages:
    """Number one block's requests from `first`, and address each id to the partition that asked."""
    partition = requests.values[np.argsort(requests.row)]
    return Messages(partition, first + np.arange(len(partition)))


def _in_particle_order(sources: Sources, ids: HostArray) -> HostArray:
    """Match a partition's ids to its particles: the lowest id goes with the lowest first row."""
    return np.sort(ids)[invert(np.argsort(sources.first_rows()))]


def _with_ids(own: Rows, ids: HostArray) -> Rows:
    """Replace the particles' first row numbers by their final ids."""
    return own._replace(global_id=ids)


def _distinct(rows: Rows, device: Device) -> tuple[Rows, HostArray, HostArray]:
    """Merge equal rows into the first of them, and sum their weights.

    As `np.unique` does, it also returns the index of each first row, and the inverse.
    """
    if not len(rows.points):
        return rows, np.empty(0, np.int32), np.empty(0, np.int32)
    points = device.put(rows.points)
    first, inverse = download(device.engine.prepare.distinct_rows(points, device.resources.threads))
    if len(first) < len(inverse):
        rows = rows_of(rows, first)._replace(weight=np.bincount(inverse, rows.weight))
    return rows, first, inverse


def _send(
    rows: HostArray,
    weight: HostArray | None,
    first: int,
    min_weight: float,
    plan: Plan,
    context: FitContext,
) -> _Sent:
    """Address a block's distinct rows of positive weight to the partitions that will own them."""
    with context.device() as device, counting_from(first):
        points = context.frame.enter(rows, context.dtype, device.resources.threads)
        if max(points.max(), -points.min()) >= FARTHEST[context.dtype]:
            context.frame.hold(rows, 1)  # raises an error that names the row
        weight = np.ones(len(rows)) if weight is None else raised_to(weight, min_weight)
        found = Rows(points, weight, first + np.arange(len(rows)))
        (kept,), of_row = np.nonzero(weight), np.full(len(rows), -1, np.int32)
        found, _, of_row[kept] = _distinct(found if weight.all() else rows_of(found, kept), device)
        owner, halos = plan.route(found.points, device)
    return _Sent(owner, (found, halos), of_row)


def _build_partition(received: tuple[Rows, HostArray], context: FitContext) -> _Partition:
    """Merge the equal rows that came from different blocks, and sort the particles spatially."""
    rows, halos = received
    by_row = np.argsort(rows.global_id, kind="stable")
    with context.device() as device:
        own, first, inverse = _distinct(rows, device)
        order = device.spatial_order(own.points)
    if len(first) < len(inverse):  # the rows have not come in the order of the input
        first = by_row[segment_min(invert(by_row), inverse, len(first), len(inverse))]
        own = own._replace(global_id=rows.global_id[first])
    halos = halos[first[order]]
    particle, column = np.nonzero(halos >= 0)
    return _Partition(
        rows_of(own, order),
        Sources(rows.global_id[by_row], take(invert(order), inverse[by_row])),
        Copies(halos[particle, column], particle),
        (len(order), float(own.weight.sum()), int(np.count_nonzero(own.weight != 1))),
    )


def _to_sources(sources: Sources, values: Any, starts: HostArray) -> Messages:
    """Send each particle's `values` to all the blocks that its rows came from."""
    return RowValues(sources.row, rows_of(values, sources.particle)).to_blocks(starts)


def _for_rows(replies: RowValues, of_row: HostArray) -> Any:
    """Expand the replies for a block's distinct rows into a record for all its rows."""
    (kept,) = np.nonzero(of_row >= 0)
    found = rows_of(replies.values, np.argsort(replies.row, kind="stable")[of_row[kept]])
    return found if len(kept) == len(of_row) else scatter_rows(found, kept, len(of_row))
