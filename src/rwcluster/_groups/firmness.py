"""How firmly each particle, or a new row near it, belongs to its cluster."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.build import Groups
from .._graph.spacing import Spacing, Units, log_length
from .._runtime.arrays import beside, bounded, namespace, take
from .._runtime.typing import Array, HostArray


class Firmness(NamedTuple):
    """Three tables with a row for each particle, and two for each of their groups."""

    group: Array
    excess: Array  # the log of the volume that it has, over that of a typical one in its cluster
    core: Array  # the distance within which a new row is as good as the particle
    dimension: Array
    share: Array  # of the group's ties that stay inside its cluster

    def probability(self, excess: Array, group: Array) -> Array:
        xp = namespace(excess)
        odds = xp.exp(bounded(excess, None, 80.0) - constants.OUTLYING)
        return take(self.share, group) / (1 + odds)

    def excess_near(self, particle: Array, distance: Array) -> Array:
        """Return the excess of new rows, at this distance from their nearest particle."""
        xp, core = namespace(distance), take(self.core, particle)
        further = bounded(log_length(distance / xp.astype(core, distance.dtype), 1.0), 0.0)
        dimension = take(self.dimension, take(self.group, particle))
        return take(self.excess, particle) + dimension * xp.astype(further, xp.float32)


def measure_firmness(
    spacing: Spacing,
    units: Units,
    group: Array,
    means: Spacing,
    cluster: HostArray,
    body: HostArray,
) -> Firmness:
    """Compare particles with the `body` of their group's `cluster`. The rest is background."""
    xp, rows = namespace(group), means.rows * body

    def typical(values: HostArray) -> HostArray:
        return (np.bincount(cluster, rows * values) / np.bincount(cluster, rows).clip(1e-300))[
            cluster
        ]

    # A row can leave a curve sideways, and 2**d rows are needed to fill d dimensions.
    dimension = 1 / units.flatness(typical(means.scale - means.core))
    dimension = dimension.clip(None, np.log2(means.rows.sum())).clip(2)
    level = np.where(body, typical(means.sparsity + means.core), -np.inf)
    dimension, level, share = (
        beside(group, v.astype(np.float32)) for v in (dimension, level, body)
    )
    own = xp.astype(spacing.sparsity + spacing.core, xp.float32)
    excess = (own - take(level, group)) * take(dimension / 2, group)
    return Firmness(group, excess, xp.exp(spacing.core) * units.typical, dimension, share)


def inner_share(groups: Groups, cluster: HostArray) -> HostArray:
    a, b, strength = groups.borders[:3]
    across = np.flatnonzero(cluster[a] != cluster[b])
    outer = np.bincount(np.r_[a[across], b[across]], np.tile(strength[across], 2), len(groups))
    # A particle gives out its mass in ties, and gets about as much back.
    return (1 - outer / (2 * groups.spacing.mass)).clip(0.1, 1).astype(np.float32)
