"""Choosing the boundaries of the partitions from a sample.

A `Plan` tells which partition owns any point. It is `Boxes` for an exact search, and overlapping
`Cells` for an approximate one in many columns. A sampled point's *load* is the number of rows of
the input that it stands for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import arange_like
from .._arrays.typing import HostArray
from .._neighbours.routing import Projection, Router, router_for
from .._runtime.threads import library_threads
from .context import Device, FitContext, download
from .records import joined
from .sizes import Sizes
from .summary import Sample, Summary
from .tasks import Parts, each, fold

SAMPLE_ROWS, MIN_SAMPLE = 512, 2**14  # for each partition, and in all
_CENTRES, _MIN_CENTRES = 16, 4  # for each cell; fewer and larger ones fill a wide halo better
_SLACK = 1 + 1e-5  # more than rounding can add to a distance
_COPIES = 3  # the most of one row, in halos as large as their cells


class Route(NamedTuple):
    """Where a plan sends some rows."""

    owner: HostArray  # (rows,): each row's partition
    halos: HostArray  # (rows, any): the partitions whose halo gets a copy of it, padded with -1


class Boxes(NamedTuple):
    """Partitions that are the leaves of a k-d tree. Node 0 is the root."""

    axis: HostArray  # (nodes,): the column that a node splits
    threshold: HostArray  # (nodes,): a point at or above it goes to the second child
    children: HostArray  # (nodes, 2); both children of a leaf are the leaf itself
    partition: HostArray  # (nodes,): a leaf's partition, or -1 for an inner node
    low: HostArray  # (partitions, columns): the corners of each box, which may be infinite
    high: HostArray

    @property
    def partitions(self) -> int:
        """The number of boxes."""
        return len(self.low)

    def route(self, points: HostArray, device: Device) -> Route:
        """Find each point's box. It gives no halos, since `exact_halos` chooses those later."""
        node, offset = np.zeros(len(points), np.int64), np.arange(len(points)) * points.shape[1]
        while (owner := self.partition.take(node)).min(initial=0) < 0:
            right = points.take(offset + self.axis.take(node)) >= self.threshold.take(node)
            node = self.children.take(2 * node + right)
        return Route(owner, np.empty((len(points), 0), np.int32))

    def near_boundary(self, points: HostArray, owner: int, bound: HostArray) -> HostArray:
        """Return a mask of the points in box `owner` that are within `bound` of one of its faces.

        `points` has shape (rows, columns), and `bound` holds one distance for each.
        """
        bound, near = bound * _SLACK, np.zeros(len(points), bool)
        for faces in (self.low[owner], self.high[owner]):
            for axis in np.flatnonzero(np.isfinite(faces)):
                near |= np.abs(points[:, axis] - faces[axis]) <= bound
        return near

    def boxes_within(
        self, points: HostArray, owner: int, bound: HostArray, max_pairs: float = np.inf
    ) -> tuple[HostArray, HostArray]:
        """Pair the points in box `owner` with all other boxes within their distance `bound`.

        It returns the point's index and the box of each pair, or raises OverflowError if there seem
        to be more than `max_pairs`. The distance from x to a box is the Euclidean norm of
        ``max(low - x, x - high, 0)``, which is also a lower bound for the Manhattan metric.
        """
        (index,), bound = np.nonzero(self.near_boundary(points, owner, bound)), bound * _SLACK
        node = np.zeros_like(index)
        while (inner := self.partition[node] < 0).any():
            beyond = points[index, self.axis[node]] - self.threshold[node]
            sides = np.column_stack([beyond <= bound[index], inner & (beyond >= -bound[index])])
            pair, side = np.nonzero(sides | np.outer(~inner, [True, False]))
            index, node = index[pair], self.children[node[pair], side]
            if len(index) > max_pairs + len(points):
                raise OverflowError
        box, squares = self.partition[node], np.zeros(len(index))
        for axis in np.unique(self.axis[self.partition < 0]):
            value = points[index, axis]
            gap = np.maximum(self.low[box, axis] - value, value - self.high[box, axis])
            squares += gap.clip(0) ** 2
        kept = (box != owner) & (np.sqrt(squares) <= bound[index])
        return index[kept], box[kept]


class Cells(NamedTuple):
    """Partitions that each consist of some k-means centres, as in an inverted-file index.

    The partition of a row's nearest centre owns the row. The partition of another near centre gets
    a copy for its halo, if the row is not much further from that centre than from the nearest.
    """

    projection: Projection
    centres: HostArray  # (centres, projected columns)
    partition: HostArray  # (centres,)
    max_ratio: HostArray  # (partitions,): the highest `_Probes.ratio` at which a halo takes a copy
    max_copies: int  # of one row

    @property
    def partitions(self) -> int:
        """The number of cells."""
        return len(self.max_ratio)

    def route(self, points: HostArray, device: Device) -> Route:
        """Find each point's cell, and up to `max_copies` halos for it, the nearest first."""
        if not len(points):
            return Route(np.empty(0, np.int32), np.empty((0, self.max_copies), np.int32))
        with library_threads(1):
            projection, centres = device.put((self.projection, self.centres))
            sketch = projection.project(device.put(points), device.resources.threads)
            probes = _Probes.of(sketch, centres, device)
        partition, foreign = probes.partitions(self.partition)
        wanted = foreign & (probes.ratio <= self.max_ratio[partition])
        order = np.argsort(~wanted, axis=1, kind="stable")[:, : self.max_copies]
        return Route(partition[:, 0], np.take_along_axis(np.where(wanted, partition, -1), order, 1))


Plan = Boxes | Cells


class _Probes(NamedTuple):
    """The few centres that are nearest to each row."""

    centre: HostArray  # (rows, probes), the nearest first
    ratio: HostArray  # (rows, probes): the distance to the centre over the distance to the nearest

    @classmethod
    def of(cls, sketch: HostArray, centres: HostArray, device: Device) -> "_Probes":
        """Search the `centres` for the projected rows `sketch`. Both are on the device."""
        steps, rows = device.engine.search, arange_like(sketch, sketch.shape[0])
        centre = Router(centres, steps, device.resources).closest(sketch, constants.PROBES)
        centre, distance = download((centre, steps.pair_distances(sketch, rows, centres, centre)))
        order = np.argsort(distance, axis=1, kind="stable")
        centre, distance = (np.take_along_axis(values, order, 1) for values in (centre, distance))
        return cls(centre, distance / distance[:, :1].clip(1e-20))

    def partitions(self, of_centre: HostArray) -> tuple[HostArray, HostArray]:
        """Return the partition of each probe, and a mask, both of shape (rows, probes).

        The mask marks a row's first probe in each partition other than its owner.
        """
        partition = of_centre[self.centre]
        new = np.zeros(partition.shape, bool)
        for probe in range(1, partition.shape[1]):
            new[:, probe] = (partition[:, :probe] != partition[:, probe, None]).all(axis=1)
        return partition, new


def make_plan(summaries: Parts, whole: Summary, context: FitContext) -> Parts:
    """Return the single `Plan`, given a `Summary` per block and that of the `whole` input."""
    projection = None
    if context.sizes.overlapping and len(whole.sample.points):
        projection = each(_projection, [whole.sample.points], context=context)
    sample = fold(joined, each(_projected, summaries, projection=projection, context=context))
    return each(_plan, sample, rows=whole.kept, projection=projection, context=context)


def _projection(rows: HostArray, context: FitContext) -> Projection:
    """Fit the leading principal axes to some of the caller's rows."""
    with library_threads(1):
        points = context.frame.enter(rows, context.dtype, 1)
        return Projection.of(points, np.random.default_rng(context.settings.random_state))


def _projected(summary: Summary, projection: Projection | None, context: FitContext) -> Sample:
    """Return a block's sample in the particles' frame, and projected if there is a projection."""
    rows, hashes = summary.sample
    # An empty sample gets a dummy row, so that the result has the right type and columns.
    some = rows if len(rows) else np.ones_like(summary.extremes[:1])
    points = context.frame.enter(some, context.dtype, 1)
    with library_threads(1):
        points = points if projection is None else projection.project(points, 1)
    return Sample(points[: len(rows)], hashes)


def _plan(sample: Sample, rows: int, projection: Projection | None, context: FitContext) -> Plan:
    """Plan the partitions of an input with so many `rows`. A small input gets a single box."""
    size, points = context.sizes.partition, np.ascontiguousarray(sample.first().points)
    if rows > size and len(points) > 1:
        with context.device() as device, library_threads(1):
            first, inverse = download(device.engine.prepare.distinct_rows(device.put(points), 1))
            # Each block sends a repeated row only once, which caps the load of a point.
            each_load = rows / len(points)
            load = (np.bincount(inverse) * each_load).clip(None, max(each_load, rows / size))
            if projection is None:
                return _boxes(points[first], load, size)
            if load.sum() > size and len(first) >= 4 * constants.PROBES:
                return _cells(points[first], load, context.sizes, projection, device)
    return _boxes(np.zeros((1, context.columns)), np.ones(1), size)


class _Node(NamedTuple):
    """A node of the tree that `_bisect` builds. See `Boxes` for the first three fields."""

    axis: int
    threshold: float
    children: tuple[int, int]
    members: HostArray | None  # the points of a leaf; None for an inner node


def _leaves(nodes: list[_Node]) -> list[int]:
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
) -> list[_Node]:
    """Split the points recursively into ``ceil(sum(load) / size)`` leaves of about equal load.

    Given the indices of some points, `along` returns the axis on which to split them and their
    coordinates on it. Points with the same coordinate are never separated.
    """
    leaf_load = load.sum() / np.ceil(load.sum() / size - 1e-9)
    waiting, nodes = [np.arange(len(load))], []
    for node, members in enumerate(waiting):
        if (parts := round(load[members].sum() / leaf_load)) > 1:
            axis, place = along(members)
            order = np.argsort(place, kind="stable")
            members, place = members[order], place[order]
            if len(gaps := 1 + np.flatnonzero(place[1:] > place[:-1])):
                below = np.cumsum(load[members])
                at = gaps[np.abs(below[gaps - 1] - below[-1] * (parts // 2) / parts).argmin()]
                nodes.append(_Node(axis, place[at], (len(waiting), len(waiting) + 1), None))
                waiting += np.split(members, [at])
                continue
        nodes.append(_Node(0, 0.0, (node, node), members))
    return nodes


def _boxes(points: HostArray, load: HostArray, size: int) -> Boxes:
    """Build a k-d tree over distinct `points`, with a load of up to about `size` in each box."""

    def along_the_widest(members: HostArray) -> tuple[int, HostArray]:
        """Take the column with the widest range from its 10th to its 90th percentile."""
        lowest, low, high, highest = np.quantile(points[members], [0, 0.1, 0.9, 1], axis=0)
        axis = int(np.lexsort((highest - lowest, high - low))[-1])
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
    sketch: HostArray, load: HostArray, sizes: Sizes, projection: Projection, device: Device
) -> Cells:
    """Place centres by k-means, divide them into partitions of equal load, and size the halos.

    `sketch` holds distinct projected points in random order. Its first half places the centres. The
    second half estimates their loads, which the points that placed them would misjudge.
    """
    half, total, size = len(sketch) // 2, load.sum(), sizes.partition
    per_cell = max(_CENTRES * size / sizes.overlap, _MIN_CENTRES)
    count = max(constants.PROBES, min(int(per_cell * np.ceil(total / size)), half // 4))
    router = router_for(device.put(sketch[:half]), count, device.engine.search, device.resources)
    probes = _Probes.of(device.put(sketch[half:]), router.centres, device)
    centres, load = to_host(router.centres), load[half:] * total / load[half:].sum()
    centre_load = np.bincount(probes.centre[:, 0], load, count)

    def along_the_longest(members: HostArray) -> tuple[int, HostArray]:
        """Take the first principal axis of these centres, each weighted by its load."""
        own, weight = centres[members].astype(np.float64), centre_load[members]
        own -= np.average(own, axis=0, weights=weight)
        return 0, own @ np.linalg.eigh(own.T * weight @ own).eigenvectors[:, -1]

    nodes = _bisect(centre_load, size, along_the_longest)
    partition, number = np.zeros(count, np.int32), 0
    for members in (nodes[leaf].members for leaf in _leaves(nodes)):
        if centre_load[members].any():  # the others have next to no rows
            partition[members], number = number, number + 1
    # Each halo takes the copies with the lowest ratios, until their load passes `sizes.overlap`.
    near, foreign = probes.partitions(partition)
    row, probe = np.nonzero(foreign)
    order = np.lexsort((probes.ratio[row, probe], near[row, probe]))
    row, probe = row[order], probe[order]
    cumulative, to = np.cumsum(load[row]), near[row, probe]
    over = cumulative - np.r_[0, cumulative][np.searchsorted(to, to)] > sizes.overlap
    max_ratio = np.full(number, np.inf)
    np.minimum.at(max_ratio, to[over], probes.ratio[row, probe][over])
    max_copies = min(int(_COPIES * sizes.overlap / size), constants.PROBES - 1)
    return Cells(projection, centres, partition, max_ratio, max_copies)
