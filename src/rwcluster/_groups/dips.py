"""Whether the rows thin out on the line between the centres of a join's two sides.

In many dimensions noise decides who is whose neighbour, but a centre averages the noise away.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.build import Groups
from .._neighbours.distances import squares_between
from .._runtime import lanes
from .._runtime.arrays import invert
from .._runtime.jit import helper, kernel
from .._runtime.lanes import WIDTH
from .._runtime.typing import HostArray
from .tree import Tree

_STEPS = 10  # from one centre to the other; the density is also taken one step beyond each
_PLACE, _SUM, _VARIANCE, _SPARSITY = range(4)


class _Line(NamedTuple):
    """The groups, laid in a row so that those under each node are ``start:start + size``."""

    start: HostArray
    size: HostArray
    mass: HostArray
    sparsity: HostArray
    centre: HostArray


def body_mass(groups: Groups, piece: HostArray) -> HostArray:
    """Return the masses, less those of strays so far out that they would drag a centre along."""
    spacing = groups.spacing
    usual = np.bincount(piece, spacing.rows * spacing.scale) / np.bincount(piece, spacing.rows)
    beyond = (spacing.scale - usual[piece] - math.log(constants.REPEAT)).clip(0, 300)
    return spacing.mass * np.exp(-2 * beyond)


def measure_dips(tree: Tree, groups: Groups, joins: HostArray, mass: HostArray) -> HostArray:
    """Return two scores for each of these joins, in standard errors.

    One says how many fewer rows the dip has than the lower peak, and the other how much sparser
    their neighbours are.
    """
    size = tree.accumulate(np.ones(tree.leaves)).astype(np.int64)
    start = np.zeros_like(size)
    _lay_out(tree.children, size, start)
    order = invert(start[: tree.leaves])
    values = mass, groups.spacing.sparsity, groups.centre
    line = _Line(start, size, *(column[order] for column in values))
    scores = np.zeros((len(joins), 2))
    scratch = np.empty((2, groups.centre.shape[1])), np.empty(tree.leaves), np.empty((4, WIDTH))
    _measure(tree.children[joins], line, constants.DIP_WIDTH, *scratch, scores)
    return scores


@kernel
def _lay_out(children: HostArray, size: HostArray, start: HostArray) -> None:
    for join in range(children.shape[0] - 1, -1, -1):
        left, right = children[join, 0], children[join, 1]
        start[left] = start[size.size - children.shape[0] + join]
        start[right] = start[left] + size[left]


@helper
def _average(line: _Line, node: int, mean: HostArray) -> float:
    total = 0.0
    for axis in range(mean.size):
        mean[axis] = 0.0
    for i in range(line.start[node], line.start[node] + line.size[node]):
        total += line.mass[i]
        for axis in range(mean.size):
            mean[axis] += line.mass[i] * line.centre[i, axis]
    for axis in range(mean.size):
        mean[axis] /= total
    return total


@helper
def _project(
    line: _Line, node: int, side: int, total: float, means: HostArray, along: HostArray
) -> tuple[float, float]:
    """Place a side's groups on the line, each as if it had no part in its own side's centre."""
    first = second = 0.0
    for i in range(line.start[node], line.start[node] + line.size[node]):
        own = squares_between(line.centre, i, means, side) / max(1 - line.mass[i] / total, 0.5) ** 2
        along[i] = (own - squares_between(line.centre, i, means, 1 - side)) * (1 - 2 * side)
        first += line.mass[i] * along[i] / total
        second += line.mass[i] * along[i] * along[i] / total
    return first, math.sqrt(max(second - first * first, 0.0))


@helper
def _smooth(
    line: _Line, first: int, last: int, along: HostArray, width: float, profile: HostArray
) -> None:
    place, total = lanes.load(profile, _PLACE * WIDTH), lanes.splat(0.0)
    variance = sparsity = total
    for i in range(first, last):
        offset = lanes.multiply(lanes.subtract(place, lanes.splat(along[i])), lanes.splat(width))
        near = lanes.exp(lanes.multiply(lanes.multiply(offset, offset), lanes.splat(-0.5)))
        near = lanes.multiply(near, lanes.splat(line.mass[i]))
        total = lanes.add(total, near)
        variance = lanes.multiply_add(near, near, variance)
        sparsity = lanes.multiply_add(near, lanes.splat(line.sparsity[i]), sparsity)
    lanes.store(profile, _SUM * WIDTH, lanes.add(total, lanes.splat(1e-9)))
    lanes.store(profile, _VARIANCE * WIDTH, lanes.add(variance, lanes.splat(1e-9)))
    lanes.store(profile, _SPARSITY * WIDTH, sparsity)


@helper
def _deepest(profile: HostArray) -> tuple[float, float]:
    count, variance = profile[_SUM], profile[_VARIANCE]
    best, thinner = -np.inf, 0.0
    for dip in range(2, _STEPS + 1):
        left, right = 0, dip + 1
        for at in range(_STEPS + 3):
            left = at if at < dip and count[at] > count[left] else left
            right = at if at > dip and count[at] > count[right] else right
        peak = left if count[left] < count[right] else right
        score = (count[peak] - count[dip]) / math.sqrt(variance[peak] + variance[dip])
        if score > best:
            here, there = profile[_SPARSITY, left], profile[_SPARSITY, right]
            peaks = max(here / count[left], there / count[right])
            error = math.sqrt(variance[dip] / count[dip] ** 2 + variance[peak] / count[peak] ** 2)
            best, thinner = score, (profile[_SPARSITY, dip] / count[dip] - peaks) / error
            thinner = np.inf if count[dip] < 1 else thinner
    return best, thinner


@kernel
def _measure(
    children: HostArray,
    line: _Line,
    width: float,
    means: HostArray,
    along: HostArray,
    profile: HostArray,
    scores: HostArray,
) -> None:
    for join in range(children.shape[0]):
        a, b = children[join, 0], children[join, 1]
        masses = _average(line, a, means[0]), _average(line, b, means[1])
        here, spread = _project(line, a, 0, masses[0], means, along)
        there, other_spread = _project(line, b, 1, masses[1], means, along)
        scores[join, 0] = -np.inf
        if there > here:
            step = (there - here) / _STEPS
            for at in range(WIDTH):
                profile[_PLACE, at] = here + (at - 1) * step
            sharpness = 1 / max(width * min(spread, other_spread), step)
            _smooth(line, line.start[a], line.start[b] + line.size[b], along, sharpness, profile)
            scores[join, 0], scores[join, 1] = _deepest(profile)
