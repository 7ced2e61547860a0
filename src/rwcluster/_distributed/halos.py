"""Choosing each partition's halo.

Among boxes it is exact. A particle's nearest in its own box bound the distance to its true nearest,
and it asks each box within that bound for its nearest there. The same bounds limit the radius, and
the halo also gets every particle within that of the box.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._model.predict import closest_particles
from .._neighbours.search import FEWEST_COLUMNS
from .._neighbours.table import Neighbours
from .._walk.rules import affordable_pairs
from .common import Common, download
from .exchange import Mail, Traffic, traffic
from .medians import Ordered
from .partitions import Partitions, Rows
from .plan import Boxes
from .radius import find_radius, radius_series
from .records import joined, rows_of
from .regions import Copies, Halos, Region
from .survey import lots
from .tasks import Parts, each, fold, keep

_SAMPLE_PAIRS = 4096  # to expect in the sample when a step is just affordable


class _Question(NamedTuple):
    points: HostArray
    reach: HostArray
    home: HostArray


class _Bounds(NamedTuple):
    """The `Mail` of a partition's questions, and what it knows of the radius."""

    to: HostArray
    content: _Question
    series: list[Ordered]


def planned_halos(partitions: Partitions) -> Halos:
    """Return the halos that the plan gave the rows on their way."""
    return _halos(each(_planned_copies, partitions.own), partitions.common)


def _planned_copies(own: Rows) -> Copies:
    index, column = np.nonzero(own.copies >= 0)
    return Copies(own.copies[index, column], index)


def exact_halos(partitions: Partitions, width: int) -> tuple[Halos, bool] | None:
    """Return halos for the `width` nearest and for a step, and whether to take that step.

    None says that so few neighbours do not tell the radius.
    """
    own, plan, _, common = partitions
    numbers = range(len(own))
    bounds = each(_bounds, own, numbers, width=width, plan=plan, common=common)
    questions = each(_questions, bounds, urgent=True)
    questions, series, asked = keep(
        questions,
        each(_series, bounds, urgent=True),
        traffic(questions, len(own)),
        remark=common.remark("measuring the halos"),
    )
    radius = find_radius(series, common)
    if math.isinf(radius) and width < common.particles:
        return None
    stepping = takes_a_step(own, radius, common)
    inbox = (
        _checked(asked.value(), 2 * common.sizes.region, common).post(len(own)).deliver(questions)
    )
    copies = each(
        _exact_copies, own, inbox, numbers,
        width=width, radius=radius if stepping else None, plan=plan, common=common,
    )  # fmt: skip
    return _halos(copies, common, common.sizes.region - common.sizes.partition), stepping


def _halos(copies: Parts, common: Common, most: float = math.inf) -> Halos:
    copies, counted = keep(copies, traffic(copies, len(copies)))
    return Halos(copies, _checked(counted.value(), most, common).post(len(copies)))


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
        f"search='exact' cannot be divided for these rows in {common.columns} columns: a partition "
        f"of {common.sizes.partition:,} has more rows as neighbours than a worker can hold. "
        f"{cure}, or raise memory_limit."
    )


def nearest_in(region: Region, width: int, common: Common, own_only: bool = False) -> Neighbours:
    """Return the table of the nearest. It is narrower if the region has too few particles."""
    with common.tools() as tools:
        return download(region.finder(tools, common, own_only).nearest(min(width, len(region.row))))


def _near(
    plan: Boxes, points: HostArray, home: int, reach: HostArray, common: Common
) -> tuple[HostArray, HostArray]:
    try:
        return plan.near(points, home, reach, 4 * common.sizes.region)
    except OverflowError:
        raise _too_wide(common) from None


def _bounds(own: Rows, number: int, width: int, plan: Boxes, common: Common) -> _Bounds:
    region = Region.of(own, None, common)
    other, distance = nearest_in(region, width, common)
    if other.shape[1] < width:
        missing = (0, 0), (0, width - other.shape[1])
        other, distance = np.pad(other, missing), np.pad(distance, missing, constant_values=np.inf)
    reach = distance[:, -1].astype(np.float64)
    index, to = _near(plan, own.points, number, reach, common)
    question = _Question(own.points[index], reach[index], np.full(len(to), number, np.int32))
    return _Bounds(to, question, radius_series(region, Neighbours(other, distance), common))


def _questions(bounds: _Bounds) -> Mail:
    return Mail(bounds.to, bounds.content)


def _series(bounds: _Bounds) -> list[Ordered]:
    return bounds.series


def _exact_copies(
    own: Rows,
    asked: _Question,
    number: int,
    width: int,
    radius: float | None,
    plan: Boxes,
    common: Common,
) -> Copies:
    count, pairs = len(own.row), [np.empty(0, np.int64)]
    if radius is not None:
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
    return Copies(to.astype(np.int32), index)


def takes_a_step(own: Parts, radius: float, common: Common) -> bool:
    """Say whether a step is wanted and affordable, by the pairs within the radius in a sample."""
    affordable = affordable_pairs(common.particles, common.settings)
    if not common.settings.max_iter or common.particles**2 <= affordable:
        return common.settings.max_iter > 0
    share = math.sqrt(_SAMPLE_PAIRS / affordable)
    sample = fold(joined, each(_drawn, own, share=share))
    power = 1 if common.settings.metric == "manhattan" else 2
    pairs = each(_count_pairs, sample, radius=radius, power=power).value()
    return bool(common.particles + pairs / share**2 <= affordable)


def _drawn(own: Rows, share: float) -> HostArray:
    return own.points[lots(own.row) < share]


def _count_pairs(points: HostArray, radius: float, power: int) -> int:
    from scipy.spatial import KDTree  # slow to load

    tree = KDTree(points)
    return int(tree.count_neighbors(tree, radius, p=power)) - len(points)
