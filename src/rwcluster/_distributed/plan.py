"""Planning the partitions from a sample: boxes in few columns, and overlapping cells in many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import arange_like
from .._arrays.typing import HostArray
from .._neighbours.routing import Projection, Router, router_for
from .._runtime.threads import library_threads
from .common import Common, Tools, download
from .records import joined
from .sizes import Sizes
from .survey import Sample, Survey
from .tasks import Parts, each, fold

SAMPLE_ROWS, LEAST_SAMPLE = 512, 2**14  # for each partition, and in all
_CENTRES, _FEWEST_CENTRES = 16, 4  # for each cell; fewer and larger ones fill a wide halo better
_SLACK = 1 + 1e-5  # more than rounding can add to a distance
_COPIES = 3  # the most of one row, in halos as large as their cells


class Route(NamedTuple):
    home: HostArray  # each row's partition
    copies: HostArray  # (rows, any): the partitions whose halo it is in, or -1


class Boxes(NamedTuple):
    """The leaves of a k-d tree. A point at or above a node's threshold goes to its second child."""

    axis: HostArray
    threshold: HostArray
    children: HostArray  # a leaf's are itself
    partition: HostArray  # of each node, or -1
    low: HostArray  # (partitions, columns)
    high: HostArray

    @property
    def partitions(self) -> int:
        return len(self.low)

    def route(self, points: HostArray, tools: Tools) -> Route:
        node, offset = np.zeros(len(points), np.int64), np.arange(len(points)) * points.shape[1]
        while (home := self.partition.take(node)).min(initial=0) < 0:
            right = points.take(offset + self.axis.take(node)) >= self.threshold.take(node)
            node = self.children.take(2 * node + right)
        return Route(home, np.empty((len(points), 0), np.int32))

    def reaches_out(self, points: HostArray, home: int, reach: HostArray) -> HostArray:
        """Return a mask of the points in the box `home` that have one of its faces within reach."""
        reach, out = reach * _SLACK, np.zeros(len(points), bool)
        for faces in (self.low[home], self.high[home]):
            for axis in np.flatnonzero(np.isfinite(faces)):
                out |= np.abs(points[:, axis] - faces[axis]) <= reach
        return out

    def near(
        self, points: HostArray, home: int, reach: HostArray, most: float = np.inf
    ) -> tuple[HostArray, HostArray]:
        """Return each pair of a point in the box `home` and another box within the point's reach.

        It raises OverflowError past the `most` pairs.
        """
        (index,), reach = np.nonzero(self.reaches_out(points, home, reach)), reach * _SLACK
        node = np.zeros_like(index)
        while (inner := self.partition[node] < 0).any():
            beyond = points[index, self.axis[node]] - self.threshold[node]
            sides = np.column_stack([beyond <= reach[index], inner & (beyond >= -reach[index])])
            pair, side = np.nonzero(sides | np.outer(~inner, [True, False]))
            index, node = index[pair], self.children[node[pair], side]
            if len(index) > most + len(points):
                raise OverflowError
        box, squares = self.partition[node], np.zeros(len(index))
        for axis in np.unique(self.axis[self.partition < 0]):
            value = points[index, axis]
            gap = np.maximum(self.low[box, axis] - value, value - self.high[box, axis])
            squares += gap.clip(0) ** 2
        kept = (box != home) & (np.sqrt(squares) <= reach[index])
        return index[kept], box[kept]


class Cells(NamedTuple):
    """A row's home is the partition of its nearest centre. Those of its next nearest get copies."""

    projection: Projection
    centres: HostArray
    partition: HostArray  # of each centre
    limit: HostArray  # of each partition: the highest `_Probes.ratio` that it takes a copy at
    most_copies: int  # of one row

    @property
    def partitions(self) -> int:
        return len(self.limit)

    def route(self, points: HostArray, tools: Tools) -> Route:
        if not len(points):
            return Route(np.empty(0, np.int32), np.empty((0, self.most_copies), np.int32))
        with library_threads(1):
            sketch = tools.put(self.projection).project(tools.put(points), tools.resources.threads)
            probes = _Probes.of(sketch, tools.put(self.centres), tools)
        partition, foreign = probes.partitions(self.partition)
        wanted = foreign & (probes.ratio <= self.limit[partition])
        order = np.argsort(~wanted, axis=1, kind="stable")[:, : self.most_copies]
        return Route(partition[:, 0], np.take_along_axis(np.where(wanted, partition, -1), order, 1))


Plan = Boxes | Cells


class _Probes(NamedTuple):
    centre: HostArray  # (rows, probes), the nearest first
    ratio: HostArray  # the distance to it, over that to the nearest

    @classmethod
    def of(cls, sketch: HostArray, centres: HostArray, tools: Tools) -> "_Probes":
        steps = tools.engine.search
        centre = Router(centres, steps, tools.resources).closest(sketch, constants.PROBES)
        distance = steps.pair_distances(
            sketch, arange_like(sketch, sketch.shape[0]), centres, centre
        )
        order = np.argsort(distance := to_host(distance), axis=1, kind="stable")
        centre, distance = (np.take_along_axis(v, order, 1) for v in (to_host(centre), distance))
        return cls(centre, distance / distance[:, :1].clip(1e-20))

    def partitions(self, of_centre: HostArray) -> tuple[HostArray, HostArray]:
        """Return the partition of each probe, and a mask of the first in each but the home."""
        partition = of_centre[self.centre]
        new = np.zeros(partition.shape, bool)
        for probe in range(1, partition.shape[1]):
            new[:, probe] = (partition[:, :probe] != partition[:, probe, None]).all(axis=1)
        return partition, new


def make_plan(surveys: Parts, whole: Survey, common: Common) -> Parts:
    """Return the one `Plan`, given the survey of each block and of all."""
    projection = None
    if common.sizes.overlapping and len(whole.sample.lot):
        projection = each(_projection, [whole.sample.points], common=common)
    sample = fold(joined, each(_entered, surveys, projection=projection, common=common))
    return each(_plan, sample, rows=whole.kept, projection=projection, common=common)


def _projection(rows: HostArray, common: Common) -> Projection:
    with library_threads(1):
        points = common.frame.enter(rows, common.dtype, 1)
        return Projection.of(points, np.random.default_rng(common.settings.random_state))


def _entered(survey: Survey, projection: Projection | None, common: Common) -> Sample:
    rows, lot = survey.sample
    # One row more, since the sample of a block may be empty.
    some = rows if len(rows) else np.ones_like(survey.extremes[:1])
    points = common.frame.enter(some, common.dtype, 1)
    with library_threads(1):
        points = points if projection is None else projection.project(points, 1)
    return Sample(points[: len(rows)], lot)


def _plan(sample: Sample, rows: int, projection: Projection | None, common: Common) -> Plan:
    size, points = common.sizes.partition, np.ascontiguousarray(sample.first().points)
    if rows <= size or len(points) < 2:
        return _boxes(np.zeros((1, common.columns)), np.ones(1), size)
    with common.tools() as tools, library_threads(1):
        first, kind = download(tools.engine.prepare.distinct_rows(tools.put(points), 1))
        # Each block sends a repeated row only once.
        each_stands_for = rows / len(points)
        load = (np.bincount(kind) * each_stands_for).clip(None, max(each_stands_for, rows / size))
        if projection is None:
            return _boxes(points[first], load, size)
        if load.sum() <= size or len(first) < 4 * constants.PROBES:
            return _boxes(np.zeros((1, common.columns)), np.ones(1), size)
        return _cells(points[first], load, common.sizes, projection, tools)


class _Split(NamedTuple):
    axis: int
    threshold: float
    children: tuple[int, int]
    members: HostArray | None  # of a leaf


def _leaves(nodes: list[_Split]) -> list[int]:
    """Return the leaves from left to right, which keeps near ones together."""
    found, waiting = [], [0]
    while waiting:
        if nodes[node := waiting.pop()].members is None:
            waiting += reversed(nodes[node].children)
        else:
            found.append(node)
    return found


def _bisect(
    load: HostArray, size: int, along: Callable[[HostArray], tuple[int, HostArray]]
) -> list[_Split]:
    """Halve the points until each part has an even share of the load, of at most `size`.

    `along` gives some points' places along the direction in which to halve them, and its number.
    """
    share = load.sum() / np.ceil(load.sum() / size - 1e-9)
    waiting, nodes = [np.arange(len(load))], []
    for node, members in enumerate(waiting):
        if (parts := round(load[members].sum() / share)) > 1:
            axis, place = along(members)
            order = np.argsort(place, kind="stable")
            members, place = members[order], place[order]
            if len(gaps := 1 + np.flatnonzero(place[1:] > place[:-1])):
                passed = np.cumsum(load[members])
                at = gaps[np.abs(passed[gaps - 1] - passed[-1] * (parts // 2) / parts).argmin()]
                nodes.append(_Split(axis, place[at], (len(waiting), len(waiting) + 1), None))
                waiting += np.split(members, [at])
                continue
        nodes.append(_Split(0, 0.0, (node, node), members))
    return nodes


def _boxes(points: HostArray, load: HostArray, size: int) -> Boxes:
    def along_the_widest(members: HostArray) -> tuple[int, HostArray]:
        least, low, high, most = np.quantile(points[members], [0, 0.1, 0.9, 1], axis=0)
        axis = int(np.lexsort((most - least, high - low))[-1])
        return axis, points[members, axis]

    nodes = _bisect(load, size, along_the_widest)
    leaf, partition = _leaves(nodes), np.full(len(nodes), -1, np.int32)
    partition[leaf] = np.arange(len(leaf))
    low, high = (np.full((len(nodes), points.shape[1]), end) for end in (-np.inf, np.inf))
    for number in np.flatnonzero(partition < 0):
        axis, threshold, (left, right), _ = nodes[number]
        low[[left, right]], high[[left, right]] = low[number], high[number]
        high[left, axis] = low[right, axis] = threshold
    axes, thresholds, children, _ = zip(*nodes, strict=True)
    splits = np.array(axes), np.array(thresholds, np.float64), np.array(children)
    return Boxes(*splits, partition, low[leaf], high[leaf])


def _cells(
    sketch: HostArray, load: HostArray, sizes: Sizes, projection: Projection, tools: Tools
) -> Cells:
    # One half places the centres, and the other measures them as the rest of the rows will.
    half, total, size = len(sketch) // 2, load.sum(), sizes.partition
    each_has = max(_CENTRES * size / sizes.overlap, _FEWEST_CENTRES)
    count = max(constants.PROBES, min(int(each_has * np.ceil(total / size)), half // 4))
    centres = router_for(
        tools.put(sketch[:half]), count, tools.engine.search, tools.resources
    ).centres
    probes = _Probes.of(tools.put(sketch[half:]), centres, tools)
    centres, load = to_host(centres), load[half:] * total / load[half:].sum()
    of_centre = np.bincount(probes.centre[:, 0], load, count)

    def along_the_longest(members: HostArray) -> tuple[int, HostArray]:
        own, weight = centres[members].astype(np.float64), of_centre[members]
        own -= np.average(own, axis=0, weights=weight)
        return 0, own @ np.linalg.eigh(own.T * weight @ own)[1][:, -1]

    nodes = _bisect(of_centre, size, along_the_longest)
    partition, number = np.zeros(count, np.int32), 0
    for members in (nodes[leaf].members for leaf in _leaves(nodes)):
        if of_centre[members].any():  # the others have next to no rows
            partition[members], number = number, number + 1
    near, foreign = probes.partitions(partition)
    row, probe = np.nonzero(foreign)
    order = np.lexsort((probes.ratio[row, probe], near[row, probe]))
    row, probe = row[order], probe[order]
    passed, to = np.cumsum(load[row]), near[row, probe]
    over = passed - np.r_[0, passed][np.searchsorted(to, to)] > sizes.overlap
    limit = np.full(number, np.inf)
    np.minimum.at(limit, to[over], probes.ratio[row, probe][over])
    copies = min(int(_COPIES * sizes.overlap / size), constants.PROBES - 1)
    return Cells(projection, centres, partition, limit, copies)
