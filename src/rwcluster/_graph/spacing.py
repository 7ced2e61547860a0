"""What each particle's nearest say of the data around it."""

import math
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import bounded, column_of, in_blocks, median, namespace, take
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import Array, HostArray
from .._neighbours.table import Neighbours

MOST_GROWTH = 3.0  # caps `Spacing.inverse_dimension`; more means that a neighbour is a near copy


class Spacing(NamedTuple):
    """The density around each particle or each group. Fields have shape (particles,) or (groups,).

    The comments describe a particle. A group has the sums of `rows` and `mass`, and the means of
    the rest over its rows. Lengths are logs, in units of `Units.typical`.

    With r_k the distance to the k-th nearest, `inverse_dimension` is the mean of ``log(r_4 / r_k)``
    over k = 1, 2, 3. It looks closer in than `Units.inverse_dimension`, which is another estimate.
    """

    rows: Array  # how many distinct rows it counts as: 1, or 1 / n in a pile of n particles
    mass: Array  # its `capped_mass` over the mean of that for all particles, times `rows`
    log_core: Array  # the core distance: to its 4th nearest, or a nearer one (`core_column`)
    log_scale: Array  # the scale: the distance to its 12th, or a nearer one (`scale_neighbour`)
    inverse_dimension: Array  # Levina and Bickel's estimate of 1 / d, for intrinsic dimension d
    log_sparsity: Array  # ``log_scale - log(mass) / d``; higher is less dense

    @property
    def averaged(self) -> tuple[Array, Array, Array, Array]:
        """The fields that a group averages over its rows. It sums the other two."""
        return self.log_core, self.log_scale, self.inverse_dimension, self.log_sparsity


class Units(NamedTuple):
    """What the lengths in a `Spacing` are measured against."""

    typical: float  # the median scale, which is the length whose log is 0
    span: float  # the expected ``log_scale - log_core`` of one-dimensional data

    def inverse_dimension(self, growth: HostArray) -> HostArray:
        """Estimate 1 / d as ``growth / span``, where `growth` is a mean ``log_scale - log_core``.

        In d dimensions, ``E[log r_(k+1) - log r_k] = 1 / (k d)`` for the k-th nearest row. This
        estimate uses the neighbours from the core distance out to the scale, and
        `Spacing.inverse_dimension` the four nearest.
        """
        return np.minimum(np.maximum(growth / self.span, 1 / constants.HIGHEST_DIMENSION), 1)


class GlobalStats(NamedTuple):
    """What a partition has to be told of all particles, since it sees only some."""

    particles: int
    scale: float  # the median
    log_core: float  # the median
    mass: float = 1.0  # the mean of `capped_mass`
    inverse_dimension: float = 0.0  # the mean of `Spacing.inverse_dimension`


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

    def inverse_of(rows: slice) -> Array:
        *near, far = (log_length(distance[rows, column], typical) for column in columns)
        return bounded(far - sum(near[1:], near[0]) / len(near), None, MOST_GROWTH)

    def logs(lengths: Array) -> Array:
        return in_blocks(lambda rows: log_length(lengths[rows], typical), lengths, threads)

    inverse = in_blocks(inverse_of, distance[:, : columns[-1] + 1], threads)
    return logs(distance[:, core]), logs(scale), inverse


def capped_mass(nearest: Neighbours, weight: Array) -> Array:
    """Return each particle's weight, capped by the mean weight of its nearest neighbours.

    A lone heavy particle says nothing of the density around it.
    """
    xp = namespace(weight)
    return xp.minimum(weight, xp.mean(take(weight, nearest.other[:, 1:]), axis=1))


def weigh_spacing(
    nearest: Neighbours,
    weight: Array | None,
    logs: tuple[Array, Array, Array],
    overall: GlobalStats | None,
) -> Spacing:
    """Complete what `log_spacings` gave. `weight` is None if all particles weigh 1."""
    xp, (core, scale, inverse) = namespace(nearest.other), logs
    ones = xp.ones_like(inverse)
    if weight is None:
        return Spacing(ones, ones, core, scale, inverse, scale)
    mass = capped_mass(nearest, xp.astype(weight, scale.dtype))
    mass = mass / (overall.mass if overall else xp.mean(mass))
    # The sparsity uses one d for all particles, between 2 and MOST_DIMENSION.
    usual = xp.full_like(inverse[:1], overall.inverse_dimension) if overall else xp.mean(inverse)
    sparsity = scale - xp.log(mass) * bounded(usual, 1 / constants.MOST_DIMENSION, 0.5)
    return Spacing(ones, mass, core, scale, inverse, sparsity)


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
