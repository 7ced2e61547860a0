"""How firmly each particle, or a new row near it, belongs to its cluster."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, bounded, namespace, take
from .._arrays.segments import segment_sum
from .._arrays.typing import Array, HostArray
from .._graph.borders import Borders
from .._graph.build import Groups
from .._graph.spacing import Spacing, Units, log_length


class Membership(NamedTuple):
    """What gives the probability of each particle, and of a new row whose nearest it is."""

    group: Array  # (particles,): the index into `dimension` and `share`
    excess: Array  # (particles,): log(the volume around it / that typical of its cluster)
    core: Array  # (particles,): the distance within which a new row is as good as the particle
    dimension: Array  # (groups,): the d that turns a log ratio of distances into one of volumes
    share: Array  # (groups,): how surely the group as a whole is in its cluster

    @classmethod
    def of_one(cls, group: Array) -> "Membership":
        """A single particle is surely in its cluster."""
        one = asarray_like(group, np.ones(1, np.float32))
        return cls(group, -50 * one, one, one, one)

    def probability(self, excess: Array, group: Array) -> Array:
        xp = namespace(excess)
        odds = xp.exp(bounded(excess, None, 80.0) - constants.OUTLYING)
        return take(self.share, group) / (odds + 1.0)

    def excess_near(self, particle: Array, distance: Array) -> Array:
        """Return the excess of new rows, at this distance from their nearest particle."""
        xp, core = namespace(distance), take(self.core, particle)
        further = bounded(log_length(distance / xp.astype(core, distance.dtype), 1.0), 0.0)
        dimension = take(self.dimension, take(self.group, particle))
        return take(self.excess, particle) + dimension * xp.astype(further, xp.float32)


class Levels(NamedTuple):
    """For each group, what a particle is compared with."""

    level: HostArray  # (groups,): the mean `own_level` of its cluster; -inf for noise
    dimension: HostArray  # (groups,): that of its cluster

    def membership(
        self, group: Array, own: Array, log_core: Array, units: Units, share: HostArray
    ) -> Membership:
        """Compare each particle's `own_level`, given as `own`, with that of its cluster.

        The excess is ``d (own - level) / 2``. A level is the sum of two log distances, so half of
        it is their mean, and d times that is a log volume. `share` has shape (groups,), and the
        other arrays (particles,).
        """
        tables = asarray_like(group, np.array([self.dimension, self.level, share], np.float32))
        dimension, level, share = (tables[row, :] for row in range(3))
        excess = (own - take(level, group)) * take(dimension / 2, group)
        core = namespace(group).exp(log_core) * units.typical
        return Membership(group, excess, core, dimension, share)


def own_level(spacing: Spacing) -> Array:
    """Return each particle's level, ``log_sparsity + log_core``. Higher is less dense.

    That is twice the mean of two log distances: one to a far neighbour, and one to a near one.
    """
    xp = namespace(spacing.log_core)
    return xp.astype(spacing.log_sparsity + spacing.log_core, xp.float32)


def squared_levels(spacing: Spacing) -> Array:
    """Return each particle's ``rows * level**2``, whose sums give the variance of the levels."""
    own = own_level(spacing)
    return own * own * namespace(own).astype(spacing.rows, own.dtype)


def measure_levels(
    units: Units,
    means: Spacing,
    cluster: HostArray,
    clustered: HostArray,
    squares: Callable[[], HostArray],
) -> Levels:
    """Return for each group the mean level and the dimension of its cluster.

    `means` is the groups' spacing. `cluster` gives each group's cluster, and `clustered` is a mask
    of the groups that are not noise; both have shape (groups,). Noise counts toward no mean.
    `squares` gives each group's sum of `squared_levels`.
    """
    rows, cluster = means.rows * clustered, cluster.astype(np.intp)
    size = bounded(np.bincount(cluster, rows), 1e-300)

    def typical(values: HostArray) -> HostArray:
        return (np.bincount(cluster, rows * values) / size)[cluster]

    level = typical(means.log_sparsity + means.log_core)
    # A row can leave a curve sideways, and 2**d rows are needed to fill d dimensions.
    dimension = 1 / units.inverse_dimension(typical(means.log_scale - means.log_core))
    filled = np.log2(means.rows.sum())
    most = 1 / bounded(typical(means.inverse_dimension), 1 / constants.HIGHEST_DIMENSION)
    dimension = bounded(dimension, 2, max(filled, 2))
    if (most > filled).any():  # then spacings are all alike, and one deviation counts for 1
        deviation = np.sqrt((typical(squares() / means.rows) - level**2).clip(1e-6)) / 2
        dimension = np.where(
            most > filled, np.minimum(1 / deviation, most).clip(dimension), dimension
        )
    return Levels(np.where(clustered, level, -np.inf), dimension)


def measure_membership(
    spacing: Spacing,
    units: Units,
    group: Array,
    means: Spacing,
    cluster: HostArray,
    clustered: HostArray,
) -> Membership:
    """Compare each particle with its cluster. See `measure_levels` for the last three arguments.

    `spacing` and `group` are those of the particles.
    """

    def squares() -> HostArray:
        return to_host(segment_sum(squared_levels(spacing), group, len(clustered)))

    levels = measure_levels(units, means, cluster, clustered, squares)
    return levels.membership(group, own_level(spacing), spacing.log_core, units, clustered)


def inner_share(groups: Groups, cluster: HostArray) -> HostArray:
    """Return how firmly each group is in its cluster, from 0 to 1, with shape (groups,).

    That is the share of its edge weight that stays in its cluster, times the cluster's mean of
    that share, times the cluster's `_prominence`.
    """
    borders, weight = groups.borders, groups.weight
    across = np.flatnonzero(cluster.take(borders.a) != cluster.take(borders.b))
    borders = borders.relabelled(np.arange(len(groups)), across)
    outer = np.bincount(np.r_[borders.a, borders.b], np.tile(borders.cut_weight, 2), len(groups))
    # A particle gives out its mass as edge weight, and gets about as much back.
    outer = outer * _unfilled(groups, cluster) / (2 * groups.spacing.mass)
    whole = np.bincount(cluster, weight * outer) / np.bincount(cluster, weight)
    whole = bounded(1 - whole, 0.1) * _prominence(groups, cluster, borders)
    return (bounded(1 - outer, 0.1) * whole[cluster]).astype(np.float32)


def _unfilled(groups: Groups, cluster: HostArray) -> HostArray:
    """Return the share of each group's outward edges that count.

    All edges of a pile lead out of it. But with w copies, these would be w - 1 of a row's 15
    neighbours, so only (16 - w) / 15 of the edges count. That holds as far as the pile is its whole
    cluster: the cells of a grid are piles too, and their edges show where a cluster ends.
    """
    filled = bounded((groups.weight / groups.spacing.rows - 1) / (constants.NEAREST - 1), 0, 1)
    return 1 - filled * groups.weight / np.bincount(cluster, groups.weight)[cluster]


def _prominence(groups: Groups, cluster: HostArray, across: Borders) -> HostArray:
    """Return about 1/2 for each cluster that is a background to denser ones, and else about 1.

    Let a cluster A be e^c times as dense as B, and their border e^v times as sparse as B. B's depth
    is the greatest ``(A's depth + c) exp(-v**2)``: how far it lies under the densest cluster that
    it reaches without crossing a valley. It gets ``(1 + 1 / (1 + (depth / BACKGROUND)**4)) / 2``.
    """
    spacing, count = groups.spacing, cluster.max() + 1
    if count == 1:
        return np.ones(1)
    sums = np.bincount(cluster, spacing.mass * spacing.log_sparsity)
    level = groups.dimension() * sums / np.bincount(cluster, spacing.mass)
    a, b = cluster[across.a].astype(np.int64), cluster[across.b].astype(np.int64)
    pairs, pair = np.unique(np.r_[a * count + b, b * count + a], return_inverse=True)
    weight, sparsity = (
        np.bincount(pair, np.tile(sums, 2)) for sums in (across.cut_weight, across.sparsity_sum)
    )
    inner, outer = np.divmod(pairs, count)
    valley = bounded(groups.dimension() * sparsity / bounded(weight, 1e-300) - level[outer], 0)
    contact = np.exp(-(valley**2)) * weight / (weight + constants.CLOSE_EDGE)
    contrast, depth = level[outer] - level[inner], np.zeros(count)
    for _ in range(constants.SWEEPS):
        np.maximum.at(depth, outer, (depth[inner] + contrast) * contact)
    return (1 + 1 / (1 + (depth / constants.BACKGROUND) ** 4)) / 2
