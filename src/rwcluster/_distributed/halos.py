"""Choosing each partition's halo.

Among cells the plan has chosen it already. Boxes serve an exact search, and also
``search="approximate"`` in few columns or with the Manhattan metric. Among boxes the halo is exact,
and takes two rounds:

1. A particle's k-th nearest in its own box bounds the distance to its true k-th nearest. It sends a
   request to each other box within that bound.
2. Each box replies with its own k nearest to the request, as far as they are within the bound. For
   the step, it also sends every particle that is within the walk's radius of another box.

The radius is not known until the neighbours are, so it is estimated from a sample, with a margin.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._nearest import closest_particles
from .._neighbours.search import FEWEST_COLUMNS
from .._neighbours.table import Neighbours
from .._runtime.imports import importing
from .._walk.rules import affordable_pairs
from .context import FitContext, download
from .medians import Ordered, medians
from .partitions import Copies, Partitions, Rows
from .plan import Boxes
from .radius import radius_from, radius_series
from .records import joined, rows_of
from .regions import Halos, Region
from .shuffle import Shuffle, count_messages
from .summary import uniform_hash
from .tasks import Parts, each, field, fold, keep

DEEP_HALO_COLUMNS = 2  # in so few, a halo of twice the radius costs less than sending degrees
_SAMPLE_PAIRS = 4096  # to expect in the sample when a step is just affordable
_RADIUS_SAMPLE, _RADIUS_MARGIN = 4096, 1.1  # particles of each partition; a miss repeats the search


class _Request(NamedTuple):
    """Particles that ask another box for their neighbours in it."""

    points: HostArray  # (requests, columns)
    bound: HostArray  # (requests,): none of the point's k nearest is further than this
    owner: HostArray  # (requests,): the partition that asks


class _Requests(NamedTuple):
    """The `Messages` of round 1 from one partition, and its samples for estimating the radius."""

    to: HostArray
    content: _Request
    series: list[Ordered]  # see `radius_series`
    sample: HostArray  # see `_pair_sample`


class _Replies(NamedTuple):
    """The `Messages` of round 2 from one partition, and which of its particles they copy."""

    to: HostArray
    content: Rows
    copies: Copies


def planned_halos(partitions: Partitions) -> tuple[Halos, Parts]:
    """Return the halos that the plan chose, and per partition the `Rows` of its halo."""
    count, copies = len(partitions.own), partitions.copies
    halos = Halos(copies, count_messages(copies, count).value().shuffle(count))
    return halos, halos.exchange(partitions.own)


def exact_halos(
    partitions: Partitions, width: int, radius: float | None
) -> tuple[Halos, Parts, float]:
    """Choose halos among boxes that hold each particle's `width` nearest, and all within `radius`.

    It returns the halos, per partition the `Rows` of its halo, and the radius that they cover. If
    `radius` is None it is estimated, or taken as 0 if it seems that no step will be taken.
    """
    own, context, count = partitions.own, partitions.context, len(partitions.own)
    shared = {"width": width, "plan": partitions.plan, "context": context}
    requests = each(_request, own, range(count), **shared)
    requests, series, sample, counts = keep(
        requests,
        field("series", requests),
        fold(joined, field("sample", requests)),
        count_messages(requests, count),
        remark=context.remark("sizing partition overlaps"),
    )
    if radius is None:
        guess = radius_from(medians(series), context)
        stepping = context.settings.max_iter and guess < math.inf
        radius = _RADIUS_MARGIN * guess if stepping and can_step(sample, guess, context) else 0.0
    received = _checked_shuffle(counts, 2 * context.sizes.region, context).deliver(requests)
    depth = radius * (2 if context.columns <= DEEP_HALO_COLUMNS else 1)
    replies = each(_reply, own, received, range(count), depth=depth, **shared)
    replies, copies, counts = keep(
        replies, field("copies", replies), count_messages(replies, count)
    )
    shuffle = _checked_shuffle(counts, context.sizes.region - context.sizes.partition, context)
    return Halos(copies, shuffle), shuffle.deliver(replies), radius


def _checked_shuffle(counts: Parts, max_rows: float, context: FitContext) -> Shuffle:
    """Return the shuffle for a single `MessageCounts`, unless a partition would get too much."""
    found = counts.value()
    if found.rows.max() > max_rows:
        raise _halo_too_large(context)
    return found.shuffle(len(found.rows))


def _halo_too_large(context: FitContext) -> MemoryError:
    """Return the error for a halo that does not fit in memory, with advice for these settings."""
    if context.settings.metric == "manhattan":
        advice = "Use metric='euclidean' with search='approximate', or fewer columns"
    elif context.settings.search == "exact" and context.columns > FEWEST_COLUMNS:
        advice = "Use search='approximate' (--search approximate)"
    else:
        advice = "Lower n_neighbors or radius"
    return MemoryError(
        "The search for neighbours cannot be divided among workers for this data in "
        f"{context.columns} columns: a partition of {context.sizes.partition:,} rows has more "
        f"neighbours than a worker can hold. {advice}, or raise memory_limit."
    )


def _boxes_within(
    plan: Boxes, points: HostArray, owner: int, bound: HostArray, context: FitContext
) -> tuple[HostArray, HostArray]:
    """As `Boxes.boxes_within`, with a MemoryError if the pairs would not fit in a worker."""
    try:
        return plan.boxes_within(points, owner, bound, 4 * context.sizes.region)
    except OverflowError:
        raise _halo_too_large(context) from None


def _request(own: Rows, number: int, width: int, plan: Boxes, context: FitContext) -> _Requests:
    """Do round 1 for the partition with this `number`.

    It searches only for the particles that may be near the boundary, and for a random sample.
    """
    region, count = Region.of(own, None, context), len(own.points)
    drawn = uniform_hash(own.global_id) < _RADIUS_SAMPLE * plan.partitions / context.particles
    rough = _rough_bound(own.points, width, context.norm_order)
    (index,) = np.nonzero(drawn | plan.near_boundary(own.points, number, rough))
    points, shape = own.points[index], (len(index), width)
    table = Neighbours(np.zeros(shape, np.int32), np.full(shape, np.inf))
    if len(index):
        with context.device() as device:
            found = region.finder(device, context).closest(device.put(points), min(width, count))
        table.other[:, :count], table.distance[:, :count] = download(found)
    bound = table.distance[:, -1]
    asking, to = _boxes_within(plan, points, number, bound, context)
    request = _Request(points[asking], bound[asking], np.full(len(to), number, np.int32))
    table = rows_of(table, np.flatnonzero(drawn[index]))
    series = radius_series(table, region.weight, index[drawn[index]], context)
    return _Requests(to, request, series, _pair_sample(own, context))


def _rough_bound(points: HostArray, width: int, norm_order: int) -> HostArray:
    """Bound the distance from each point to its `width` nearest, with no search.

    The points are in spatial order, and are cut into runs of at least `width`. A point's bound is
    the diagonal of its run's bounding box, or infinite in the incomplete last run.
    """
    run, bound = 1 << (width - 1).bit_length(), np.full(len(points), np.inf)
    if whole := len(points) // run * run:
        starts = np.arange(0, whole, run)
        low, high = (end.reduceat(points[:whole], starts) for end in (np.minimum, np.maximum))
        diagonal = np.linalg.norm((high - low).astype(np.float64), norm_order, axis=1)
        bound[:whole] = diagonal.repeat(run)
    return bound


def _reply(
    own: Rows,
    request: _Request,
    number: int,
    width: int,
    depth: float,
    plan: Boxes,
    context: FitContext,
) -> _Replies:
    """Do round 2 for the partition with this `number`.

    Another box also gets all the particles within `depth` of it, and gets no particle twice.
    """
    # A copy of particle i for partition p is held as the one integer ``p * count + i``.
    count, pairs = len(own.points), [np.empty(0, np.int64)]
    if depth:
        bound = np.full(count, depth * (1 + 1e-4))
        index, to = _boxes_within(plan, own.points, number, bound, context)
        pairs.append(to.astype(np.int64) * count + index)
    with context.device() as device:
        finder = Region.of(own, None, context).finder(device, context)
        for first in range(0, len(request.owner), context.sizes.partition):
            points, bound, owner = rows_of(request, slice(first, first + context.sizes.partition))
            steps, nearest = device.engine.prepare, min(width, count)
            found = download(closest_particles(finder, device.put(points), steps, nearest))
            wanted = found.distance <= bound[:, None] * (1 + 1e-5)
            pairs.append(np.unique((owner[:, None].astype(np.int64) * count + found.other)[wanted]))
    copies = Copies(*np.divmod(np.unique(np.concatenate(pairs)), count))
    return _Replies(*copies.messages(own), copies)


def pair_sample(own: Parts, context: FitContext) -> Parts:
    """Given `Rows` per partition, return the single array of points that `can_step` needs."""
    return fold(joined, each(_pair_sample, own, context=context))


def _pair_sample(own: Rows, context: FitContext) -> HostArray:
    """Draw each point with probability q, so that a pair is drawn with probability q**2.

    ``q**2 = _SAMPLE_PAIRS / affordable_pairs``.
    """
    max_pairs = affordable_pairs(context.particles, context.settings)
    return own.points[uniform_hash(own.global_id) < math.sqrt(_SAMPLE_PAIRS / max_pairs)]


def can_step(sample: Parts, radius: float, context: FitContext) -> bool:
    """Return whether few enough pairs of particles lie within `radius` for a step to be taken.

    Their number is estimated as ``particles + (pairs in the sample) / q**2``. See `_pair_sample`.
    """
    max_pairs = affordable_pairs(context.particles, context.settings)
    if context.particles**2 <= max_pairs:
        return True
    pairs = each(_count_pairs, sample, radius=radius, norm_order=context.norm_order).value()
    return bool(context.particles + pairs * max_pairs / _SAMPLE_PAIRS <= max_pairs)


def _count_pairs(points: HostArray, radius: float, norm_order: int) -> int:
    """Count the ordered pairs of different points that lie within `radius` of each other."""
    with importing():
        from scipy.spatial import KDTree

    tree = KDTree(points)
    return int(tree.count_neighbors(tree, radius, p=norm_order)) - len(points)
