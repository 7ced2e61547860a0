"""Choosing each partition's halo.

Among boxes it is exact. A particle's nearest in its own box bound the distance to its true nearest,
and it asks each box within that bound for its nearest there. For the step, the halo also gets
every particle within the radius of the box. A sample tells that radius beforehand, with a margin.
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
from .common import Common, download
from .exchange import Traffic, traffic
from .medians import Ordered, medians
from .partitions import Copies, Partitions, Rows
from .plan import Boxes
from .radius import radius_from, radius_series
from .records import joined, rows_of
from .regions import Halos, Region
from .survey import lots
from .tasks import Parts, each, field, fold, keep

DEEP_HALO_COLUMNS = 2  # in so few, a halo of twice the radius costs less than sending degrees
_SAMPLE_PAIRS = 4096  # to expect in the sample when a step is just affordable
_RADIUS_SAMPLE, _RADIUS_MARGIN = 4096, 1.1  # particles of each partition; a miss repeats the search


class _Question(NamedTuple):
    points: HostArray
    reach: HostArray
    home: HostArray


class _Bounds(NamedTuple):
    """The `Mail` of a partition's questions, and what it knows of the radius."""

    to: HostArray
    content: _Question
    series: list[Ordered]
    sample: HostArray  # see `_drawn`


class _Offer(NamedTuple):
    """The `Mail` of a partition's rows for the halos."""

    to: HostArray
    content: Rows
    copies: Copies


def planned_halos(partitions: Partitions) -> tuple[Halos, Parts]:
    """Return the halos that the plan gave the rows on their way, and the `Rows` of each."""
    count = len(partitions.own)
    halos = Halos(partitions.copies, traffic(partitions.copies, count).value().post(count))
    return halos, halos.share(partitions.own)


def exact_halos(
    partitions: Partitions, width: int, radius: float | None
) -> tuple[Halos, Parts, float]:
    """Return halos for the `width` nearest, their `Rows`, and the radius of a step that they cover.

    That is `radius` if it is given, and 0 if no step seems to be needed.
    """
    own, common, count = partitions.own, partitions.common, len(partitions.own)
    shared = {"width": width, "plan": partitions.plan, "common": common}
    bounds = each(_bounds, own, range(count), **shared)
    bounds, series, sample, asked = keep(
        bounds,
        field("series", bounds),
        fold(joined, field("sample", bounds)),
        traffic(bounds, count),
        remark=common.remark("sizing partition overlaps"),
    )
    if radius is None:
        guess = radius_from(medians(series), common)
        stepping = common.settings.max_iter and guess < math.inf
        radius = _RADIUS_MARGIN * guess if stepping and _affordable(sample, guess, common) else 0.0
    inbox = _checked(asked.value(), 2 * common.sizes.region, common).post(count).deliver(bounds)
    depth = radius * (2 if common.columns <= DEEP_HALO_COLUMNS else 1)
    offers = each(_offer, own, inbox, range(count), radius=depth, **shared)
    offers, copies, sent = keep(offers, field("copies", offers), traffic(offers, count))
    post = _checked(sent.value(), common.sizes.region - common.sizes.partition, common).post(count)
    return Halos(copies, post), post.deliver(offers), radius


def _checked(found: Traffic, most: float, common: Common) -> Traffic:
    if found.rows.max() > most:
        raise _too_wide(common)
    return found


def _too_wide(common: Common) -> MemoryError:
    if common.settings.metric == "manhattan":
        cure = "Use metric='euclidean' with search='approximate', or fewer columns"
    elif common.settings.search == "exact" and common.columns > FEWEST_COLUMNS:
        cure = "Use search='approximate' (--search approximate)"
    else:
        cure = "Lower n_neighbors or radius"
    return MemoryError(
        f"search='exact' cannot be divided among workers for this data in {common.columns} "
        f"columns: a partition of {common.sizes.partition:,} rows has more neighbours than a "
        f"worker can hold. {cure}, or raise memory_limit."
    )


def _near(
    plan: Boxes, points: HostArray, home: int, reach: HostArray, common: Common
) -> tuple[HostArray, HostArray]:
    try:
        return plan.near(points, home, reach, 4 * common.sizes.region)
    except OverflowError:
        raise _too_wide(common) from None


def _bounds(own: Rows, number: int, width: int, plan: Boxes, common: Common) -> _Bounds:
    region, count = Region.of(own, None, common), len(own.row)
    drawn = lots(own.row) < _RADIUS_SAMPLE * plan.partitions / common.particles
    (index,) = np.nonzero(
        drawn | plan.reaches_out(own.points, number, _rough_reach(own.points, width, common))
    )
    table = Neighbours(
        np.zeros((len(index), width), np.int32), np.full((len(index), width), np.inf)
    )
    if len(index):
        with common.tools() as tools:
            found = region.finder(tools, common).closest(
                tools.put(own.points[index]), min(width, count)
            )
        table.other[:, :count], table.distance[:, :count] = download(found)
    reach = table.distance[:, -1]
    asking, to = _near(plan, own.points[index], number, reach, common)
    question = _Question(
        own.points[index[asking]], reach[asking], np.full(len(to), number, np.int32)
    )
    table = rows_of(table, np.flatnonzero(drawn[index]))
    series = radius_series(table, region.weight, index[drawn[index]], common)
    return _Bounds(to, question, series, _drawn(own, common))


def _rough_reach(points: HostArray, width: int, common: Common) -> HostArray:
    """Bound the distance to each point's `width` nearest, by the size of its run of so many."""
    run, reach = 1 << (width - 1).bit_length(), np.full(len(points), np.inf)
    if whole := len(points) // run * run:
        starts = np.arange(0, whole, run)
        low, high = (end.reduceat(points[:whole], starts) for end in (np.minimum, np.maximum))
        power = 1 if common.settings.metric == "manhattan" else 2
        reach[:whole] = np.linalg.norm((high - low).astype(np.float64), power, axis=1).repeat(run)
    return reach


def _offer(
    own: Rows,
    asked: _Question,
    number: int,
    width: int,
    radius: float,
    plan: Boxes,
    common: Common,
) -> _Offer:
    count, pairs = len(own.row), [np.empty(0, np.int64)]
    if radius:
        index, to = _near(plan, own.points, number, np.full(count, radius * (1 + 1e-4)), common)
        pairs.append(to.astype(np.int64) * count + index)
    with common.tools() as tools:
        finder = Region.of(own, None, common).finder(tools, common)
        for first in range(0, len(asked.home), common.sizes.partition):
            some = rows_of(asked, slice(first, first + common.sizes.partition))
            other, distance = download(
                closest_particles(
                    finder, tools.put(some.points), tools.engine.prepare, min(width, count)
                )
            )
            wanted = distance <= some.reach[:, None] * (1 + 1e-5)
            pairs.append(np.unique((some.home[:, None].astype(np.int64) * count + other)[wanted]))
    to, index = np.divmod(np.unique(np.concatenate(pairs)), count)
    return _Offer(to, rows_of(own, index), Copies(to, index))


def takes_a_step(own: Parts, radius: float, common: Common) -> bool:
    return _affordable(fold(joined, each(_drawn, own, common=common)), radius, common)


def _affordable(sample: Parts, radius: float, common: Common) -> bool:
    """Say whether a step is affordable, by the pairs within the radius in a sample."""
    most = affordable_pairs(common.particles, common.settings)
    if common.particles**2 <= most:
        return True
    power = 1 if common.settings.metric == "manhattan" else 2
    pairs = each(_count_pairs, sample, radius=radius, power=power).value()
    return bool(common.particles + pairs * most / _SAMPLE_PAIRS <= most)


def _drawn(own: Rows, common: Common) -> HostArray:
    most = affordable_pairs(common.particles, common.settings)
    return own.points[lots(own.row) < math.sqrt(_SAMPLE_PAIRS / most)]


def _count_pairs(points: HostArray, radius: float, power: int) -> int:
    with importing():
        from scipy.spatial import KDTree

    tree = KDTree(points)
    return int(tree.count_neighbors(tree, radius, p=power)) - len(points)
