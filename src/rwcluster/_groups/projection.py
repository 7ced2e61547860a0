"""The groups of a join's two sides, projected on the line between the sides' centres.

In many dimensions noise decides who is whose neighbour, but a centre averages the noise away.
"""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._neighbours.distances import squares_between
from .._runtime.jit import kernel
from .tree import Tree

STEPS = 10  # bins from one centre to the other
MARGIN = 4  # bins beyond each centre
BINS = STEPS + 2 * MARGIN + 1
_MOST_GROUPS = 512  # of one side; more are sampled evenly, which bounds the cost of a deep tree


class Projection(NamedTuple):
    """A row for each join. Places are in units of the distance between the centres."""

    log_distance: HostArray  # that unit
    moments: HostArray  # (joins, side, 5): sums of mass times the place to the powers 0 to 4
    scatter: HostArray  # (joins, side): the mean squared distance of a side from its centre
    histogram: (
        HostArray  # (joins, 3, BINS): sums of mass, of mass times log sparsity, of mass squared
    )


class _Leaves(NamedTuple):
    """In an order in which those under each node are ``start:start + size``."""

    start: HostArray
    size: HostArray
    mass: HostArray
    log_sparsity: HostArray
    centre: HostArray


def project(tree: Tree, sides: HostArray, groups: Groups) -> Projection:
    """Project the groups under each pair of nodes in `sides`."""
    spacing, part, centre = groups.spacing, groups.component, groups.centre
    # Outliers that lie so far out that they would drag a centre along lose their mass.
    usual = np.bincount(part, spacing.rows * spacing.log_scale) / np.bincount(part, spacing.rows)
    beyond = (spacing.log_scale - usual[part] - np.log(constants.REPEAT)).clip(0, 100)
    mass, log_sparsity = spacing.mass * np.exp(-4 * beyond), spacing.log_sparsity
    size = tree.accumulate(np.ones(tree.leaves)).astype(np.int64)
    start = np.zeros_like(size)
    _lay_out(tree.children, size, start)
    order, count = invert(start[: tree.leaves]), len(sides)
    leaves = _Leaves(start, size, mass[order], log_sparsity[order], centre[order])
    shapes = (count,), (count, 2, 5), (count, 2), (count, 3, BINS)
    found = Projection(*map(np.zeros, shapes))
    _project(sides, leaves, np.empty((2, centre.shape[1])), np.empty(tree.leaves), found)
    return found


@kernel
def _lay_out(children: HostArray, size: HostArray, start: HostArray) -> None:
    for join in range(children.shape[0] - 1, -1, -1):
        left, right = children[join, 0], children[join, 1]
        start[left] = start[size.size - children.shape[0] + join]
        start[right] = start[left] + size[left]


@kernel
def _project(
    sides: HostArray, leaves: _Leaves, means: HostArray, place: HostArray, found: Projection
) -> None:
    start, size, mass, log_sparsity, centre = leaves
    for join in range(sides.shape[0]):
        for side in range(2):
            node, total = sides[join, side], 0.0
            for axis in range(means.shape[1]):
                means[side, axis] = 0.0
            for i in range(start[node], start[node] + size[node], 1 + size[node] // _MOST_GROUPS):
                total += mass[i]
                for axis in range(means.shape[1]):
                    means[side, axis] += mass[i] * centre[i, axis]
            for axis in range(means.shape[1]):
                means[side, axis] /= total
            found.moments[join, side, 0] = total
        squared = max(squares_between(means, 0, means, 1), 1e-280)
        found.log_distance[join] = np.log(squared) / 2
        for side in range(2):
            node, total = sides[join, side], found.moments[join, side, 0]
            for i in range(start[node], start[node] + size[node], 1 + size[node] // _MOST_GROUPS):
                own = squares_between(centre, i, means, side) / squared
                found.scatter[join, side] += mass[i] / total * own
                # As if the group had no part in its own side's centre, which it would draw near.
                own /= max(1 - mass[i] / total, 0.5) ** 2
                other = squares_between(centre, i, means, 1 - side) / squared
                place[i] = min(max(0.5 + (own - other) * (0.5 - side), -1e3), 1e3)
                found.moments[join, side, 1] += mass[i] * place[i]
        first = found.moments[join, 0, 1] / found.moments[join, 0, 0]
        width = max(found.moments[join, 1, 1] / found.moments[join, 1, 0] - first, 0.01)
        for side in range(2):
            node = sides[join, side]
            stride = 1 + size[node] // _MOST_GROUPS
            for i in range(start[node], start[node] + size[node], stride):
                power = mass[i] * place[i]
                for exponent in range(2, 5):
                    power *= place[i]
                    found.moments[join, side, exponent] += power
                at = (place[i] - first) / width * STEPS + MARGIN
                if 0 <= at < BINS - 1:  # shared between two bins, so that rounding moves nothing
                    for slot in range(int(at), int(at) + 2):
                        share = stride * mass[i] * (1 - abs(at - slot))
                        found.histogram[join, 0, slot] += share
                        found.histogram[join, 1, slot] += share * log_sparsity[i]
                        found.histogram[join, 2, slot] += share * stride * mass[i]
            for exponent in range(5):
                found.moments[join, side, exponent] *= stride
