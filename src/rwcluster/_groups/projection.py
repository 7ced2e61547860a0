"""The groups of a join's two sides, projected on the line between the sides' centres.

In many dimensions noise decides who is whose neighbour, but a centre averages the noise away.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._runtime.jit import kernel, summing_helper
from .._runtime.threads import run
from .tree import Tree

STEPS = 10  # bins from one centre to the other
MARGIN = 4  # bins beyond each centre
BINS = STEPS + 2 * MARGIN + 1
_MOST_GROUPS = 512  # of one side; more are sampled evenly, which bounds the cost of a deep tree
_RUN = 16  # candidates in a row for one thread, so that threads seldom write to one cache line
_SHARED_WORK = 8000  # less is done before another thread would wake


class LineProjection(NamedTuple):
    """The projection of each candidate's two sides.

    A place on the line is 0 at the lighter side's centre, and 1 at the heavier side's.
    """

    log_distance: HostArray  # (candidates,): between the centres; the unit of the other lengths
    moments: HostArray  # (candidates, 2, 5): sums of mass times the place to the powers 0 to 4
    scatter: HostArray  # (candidates, 2): the mean squared distance of a side from its centre
    # (candidates, 3, BINS): sums of mass, of mass times log sparsity, and of mass squared
    histogram: HostArray


class _Leaves(NamedTuple):
    """In an order in which those under each node are ``start:start + size``."""

    start: HostArray
    size: HostArray
    mass: HostArray
    log_sparsity: HostArray
    group: HostArray
    centre: HostArray  # of each group


def project(tree: Tree, sides: HostArray, groups: Groups, threads: int) -> LineProjection:
    """Project the groups under each pair of nodes in `sides`, which has shape (candidates, 2)."""
    spacing, part, centre = groups.spacing, groups.component, groups.centre
    # Outliers that lie so far out that they would drag a centre along lose their mass.
    usual = np.bincount(part, spacing.rows * spacing.log_scale) / np.bincount(part, spacing.rows)
    beyond = spacing.log_scale - usual.take(part) - math.log(constants.REPEAT)
    mass = spacing.mass * np.exp(-4 * np.minimum(np.maximum(beyond, 0), 100))
    (start, size), count = tree.layout, len(sides)
    order = np.empty(tree.leaves, np.uint32)
    order[start[: tree.leaves]] = np.arange(tree.leaves, dtype=np.uint32)
    leaves = _Leaves(start, size, mass.take(order), spacing.log_sparsity.take(order), order, centre)
    # Statistics combine whole columns, so the candidates are the last axis in memory.
    shapes = (count,), (5, 2, count), (2, count), (BINS, 3, count)
    line = LineProjection(*map(np.empty, shapes))
    sides = np.ascontiguousarray(sides)

    def work(first: int) -> None:
        scratch = np.empty((2, centre.shape[1])), np.empty(tree.leaves), np.empty((BINS, 3))
        _project(first, parts * _RUN, sides, leaves, *scratch, line)

    parts = threads if count * (centre.shape[1] + 8) > _SHARED_WORK else 1
    run(work, range(0, parts * _RUN, _RUN), threads)
    return LineProjection(*(values.T for values in line))


@summing_helper
def _squares_to(centre: HostArray, group: int, means: HostArray) -> tuple[float, float]:
    """Return a group's squared distance from each of the two means."""
    first = second = 0.0
    for axis in range(means.shape[1]):
        one, other = centre[group, axis] - means[0, axis], centre[group, axis] - means[1, axis]
        first, second = first + one * one, second + other * other
    return first, second


@kernel
def _project(
    offset: int,
    period: int,
    sides: HostArray,
    leaves: _Leaves,
    means: HostArray,
    place: HostArray,
    bins: HostArray,
    line: LineProjection,
) -> None:
    """Fill `line` for one run of `sides` in each `period`, since the large ones all come last."""
    (start, size, mass, log_sparsity, group, centre), moments = leaves, line.moments
    for pair in range(len(sides)):
        if not offset <= pair % period < offset + _RUN:
            continue
        for side in range(2):
            node, total = sides[pair, side], 0.0
            for axis in range(means.shape[1]):
                means[side, axis] = 0.0
            for i in range(start[node], start[node] + size[node], 1 + size[node] // _MOST_GROUPS):
                own, weight = group[i], mass[i]
                total += weight
                for axis in range(means.shape[1]):
                    means[side, axis] += weight * centre[own, axis]
            for axis in range(means.shape[1]):
                means[side, axis] /= total
            moments[0, side, pair] = total
        squared = max(_squares_to(means, 0, means)[1], 1e-280)
        line.log_distance[pair], unit = math.log(squared) / 2, 1 / squared
        for side in range(2):
            node, inverse, scatter, total = sides[pair, side], 1 / moments[0, side, pair], 0.0, 0.0
            for i in range(start[node], start[node] + size[node], 1 + size[node] // _MOST_GROUPS):
                first, second = _squares_to(centre, group[i], means)
                near, far = (second * unit, first * unit) if side else (first * unit, second * unit)
                scatter += mass[i] * inverse * near
                # As if the group had no part in its own side's centre, which it would draw near.
                near /= max(1 - mass[i] * inverse, 0.5) ** 2
                place[i] = min(max(0.5 + (near - far) * (0.5 - side), -1e3), 1e3)
                total += mass[i] * place[i]
            line.scatter[side, pair], moments[1, side, pair] = scatter, total
        low = moments[1, 0, pair] / moments[0, 0, pair]
        steps = STEPS / max(moments[1, 1, pair] / moments[0, 1, pair] - low, 0.01)
        for slot in range(BINS):
            bins[slot, 0] = bins[slot, 1] = bins[slot, 2] = 0.0
        for side in range(2):
            node, second, third, fourth = sides[pair, side], 0.0, 0.0, 0.0
            stride = 1 + size[node] // _MOST_GROUPS
            for i in range(start[node], start[node] + size[node], stride):
                where, weight = place[i], stride * mass[i]
                power = weight * where * where
                second, third = second + power, third + power * where
                fourth += power * where * where
                at = (where - low) * steps + MARGIN
                if 0 <= at < BINS - 1:  # shared between two bins, so that rounding moves nothing
                    for slot in (int(at), int(at) + 1):
                        share = weight * (1 - abs(at - slot))
                        bins[slot, 0] += share
                        bins[slot, 1] += share * log_sparsity[i]
                        bins[slot, 2] += share * weight
            moments[0, side, pair] *= stride
            moments[1, side, pair] *= stride
            moments[2, side, pair], moments[3, side, pair] = second, third
            moments[4, side, pair] = fourth
        for slot in range(BINS):
            for kind in range(3):
                line.histogram[slot, kind, pair] = bins[slot, kind]
