"""What each particle's nearest say of the data around it."""

import math
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import bounded, column_of, in_blocks, median, namespace, take
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import Array, HostArray
from .._neighbours.table import Neighbours

MOST_GROWTH = 3.0  # of the log distance over the first few neighbours; more is a copy of the row


class Spacing(NamedTuple):
    """One value for each particle, or each group. Lengths are logs, in units of a typical scale."""

    rows: Array  # 1 for a particle, or its share of a pile of nearly equal rows
    mass: Array  # its weight, but no more than its neighbours have on average
    log_core: Array  # the core distance, to its fourth nearest
    log_scale: Array  # the distance to its twelfth nearest
    inverse_dimension: Array  # Levina and Bickel's estimate, from the four nearest alone
    log_sparsity: Array  # `log_scale`, less what its mass makes up for

    @property
    def averaged(self) -> tuple[Array, Array, Array, Array]:
        """The fields that a group averages over its rows. It sums the other two."""
        return self.log_core, self.log_scale, self.inverse_dimension, self.log_sparsity


class Units(NamedTuple):
    typical: float  # the length whose log is 0
    span: float  # by how much `log_scale` exceeds `log_core` along a line

    def inverse_dimension(self, growth: HostArray) -> HostArray:
        """Return one over the intrinsic dimension, from the mean of ``log_scale - log_core``.

        In d dimensions, ``E[log r_(k+1) - log r_k] = 1 / (k d)`` for the k-th nearest row.
        """
        return np.minimum(np.maximum(growth / self.span, 1 / constants.HIGHEST_DIMENSION), 1)


class GlobalStats(NamedTuple):
    """What a partition has to be told of all particles, since it sees only some."""

    particles: int
    scale: float  # the median
    log_core: float  # the median
    mass: float = 1.0  # the mean of `capped_mass`
    growth: float = 0.0  # the mean of `Spacing.inverse_dimension`


def core_neighbour(min_cluster_size: float) -> int:
    """Return how many of a row's nearest are sure to be in its own cluster."""
    return max(math.ceil(min(min_cluster_size - 1, constants.CORE_NEIGHBOUR)), 1)


def core_column(min_cluster_size: float, width: int) -> int:
    """Return the column of the table that gives the core distance."""
    return int(min(core_neighbour(min_cluster_size), width - 1))


def scale_neighbour(count: int, width: int) -> int:
    """Return the column of the table that gives the scale, among `count` particles."""
    return min(constants.SCALE_NEIGHBOUR, math.isqrt(count) + 1, width - 1)


def local_scale(
    distance: Array, core: int, overall: GlobalStats | None, threads: int = 1
) -> tuple[Array, Units]:
    count, width = overall.particles if overall else distance.shape[0], distance.shape[1]
    scale = column_of(distance, scale_neighbour(count, width), threads)
    typical = (overall.scale if overall else median(scale)) or 1.0
    # A graph that the caller gives may list fewer neighbours.
    last = min(constants.SCALE_NEIGHBOUR, width - 1) if width < count else constants.SCALE_NEIGHBOUR
    return bounded(scale, 1e-12 * typical), Units(typical, sum(1 / k for k in range(core, last)))


def log_length(length: Array, typical: float) -> Array:
    # Rounding makes equal lengths equal in any units.
    xp = namespace(length)
    ratio = xp.astype(bounded(length / typical, 1e-12, 1e30), xp.float32)
    return xp.log(xp.astype(ratio, length.dtype))


def log_spacings(
    nearest: Neighbours, scale: Array, typical: float, core: int, threads: int
) -> tuple[Array, Array, Array]:
    """Return the `log_core`, `log_scale` and `inverse_dimension` of `Spacing`."""
    distance = nearest.distance
    columns = [min(k, distance.shape[1] - 1) for k in range(1, constants.CORE_NEIGHBOUR + 1)]

    def growth_of(rows: slice) -> Array:
        *near, far = (log_length(distance[rows, column], typical) for column in columns)
        return bounded(far - sum(near[1:], near[0]) / len(near), None, MOST_GROWTH)

    def logs(lengths: Array) -> Array:
        return in_blocks(lambda rows: log_length(lengths[rows], typical), lengths, threads)

    growth = in_blocks(growth_of, distance[:, : columns[-1] + 1], threads)
    return logs(distance[:, core]), logs(scale), growth


def capped_mass(nearest: Neighbours, weight: Array) -> Array:
    """A lone heavy row is a pile, and says nothing of the density around it."""
    xp = namespace(weight)
    return xp.minimum(weight, xp.mean(take(weight, nearest.other[:, 1:]), axis=1))


def weigh_spacing(
    nearest: Neighbours,
    weight: Array | None,
    logs: tuple[Array, Array, Array],
    overall: GlobalStats | None,
) -> Spacing:
    """Complete what `log_spacings` gave. `weight` is None if all particles weigh 1."""
    xp, (near, scale, growth) = namespace(nearest.other), logs
    ones = xp.ones_like(growth)
    if weight is None:
        return Spacing(ones, ones, near, scale, growth, scale)
    mass = capped_mass(nearest, xp.astype(weight, scale.dtype))
    mass = mass / (overall.mass if overall else xp.mean(mass))
    usual = xp.full_like(growth[:1], overall.growth) if overall else xp.mean(growth)
    sparsity = scale - xp.log(mass) * bounded(usual, 1 / constants.MOST_DIMENSION, 0.5)
    return Spacing(ones, mass, near, scale, growth, sparsity)


def hub_discount(nearest: Neighbours) -> Array:
    """Return ``min(1, HUB_IN_DEGREE / f)`` for each particle, which is the nearest of f others.

    A hub, such as an empty document, is near everything, so being near it says nothing.
    """
    xp, distance = namespace(nearest.other), nearest.distance[:, 1]
    in_degree = segment_sum(xp.ones_like(distance), nearest.other[:, 1], distance.shape[0])
    discount = constants.HUB_IN_DEGREE / bounded(in_degree, constants.HUB_IN_DEGREE)
    return xp.astype(discount, distance.dtype)


def kernel_widths(nearest: Neighbours, scale: Array, threads: int) -> Array:
    """Return `scale`, but the step between the rows where they lie at even steps along a curve.

    There a row's two nearest are equally far, and its third is clearly further. Chance leaves no
    holes in such a curve, so it needs no long edges, which would reach the next curve.
    """
    xp, (other, distance) = namespace(scale), nearest
    if other.shape[1] <= constants.EVEN_RUN:
        return scale
    step, factor = distance[:, 2], constants.EVEN_STEP

    def is_even(rows: slice) -> Array:
        return (step[rows] < factor * distance[rows, 1]) & (distance[rows, 3] > factor * step[rows])

    even = xp.astype(in_blocks(is_even, distance, threads), xp.int8)
    run = take(other, xp.nonzero(even)[0], threads)[:, : constants.EVEN_RUN]
    run = take(run, xp.nonzero(xp.sum(take(even, run), axis=1) >= constants.EVEN_RUN - 1)[0])
    return narrowed(nearest, scale, run)


def narrowed(nearest: Neighbours, scale: Array, run: Array) -> Array:
    """Lower the `scale` of the particles in each row of `run` to the step of its first one."""
    if not run.shape[0]:
        return scale
    xp, distance = namespace(scale), nearest.distance
    steps = xp.broadcast_to(take(distance[:, 2], run[:, :1]), run.shape)
    steps = xp.maximum(steps, take(distance[:, 1], run))
    found = segment_min(xp.reshape(steps, (-1,)), xp.reshape(run, (-1,)), scale.shape[0], xp.inf)
    return xp.minimum(scale, found)
