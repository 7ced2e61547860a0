"""An even background between dense clusters, which is no cluster itself."""

import math

import numpy as np

from .. import _constants as constants
from .._graph.borders import Borders
from .._graph.bridges import spanning_pairs, with_bridges
from .._graph.build import Groups
from .._graph.spacing import Spacing
from .._runtime import forest
from .._runtime.typing import HostArray


def find_background(
    groups: Groups, piece: HostArray, cluster: HostArray, least: float
) -> HostArray:
    """Return a mask of the groups that are background. No gap lies inside a `piece`.

    `cluster` is what was found with the background in place.
    """
    (a, b), spacing = groups.borders[:2], groups.spacing
    growth = np.bincount(piece, spacing.rows * (spacing.scale - spacing.core))
    dimension = 1 / groups.units.flatness(growth / np.bincount(piece, spacing.rows))
    # The log of the volume that a row has. In more dimensions an even spread is mostly edge.
    level = _smoothed(groups, dimension.clip(None, 3)[piece])
    edge, seed = np.full((2, len(dimension)), np.inf)
    size, order = np.bincount(piece), np.argsort(piece, kind="stable")
    ends = size.cumsum()
    for i in np.flatnonzero(size > 2 * constants.NEAREST):
        inside = order[ends[i] - size[i] : ends[i]]
        edge[i], seed[i] = _thresholds(level[inside], spacing.mass[inside])
    # What is only a little denser may be chance, and counts if it leads on to something denser.
    dense, inner = level < edge[piece], piece[a] == piece[b]
    linked = inner & dense[a] & dense[b]
    part = forest.pieces(a[linked], b[linked], len(groups))
    body = (
        np.bincount(part, groups.weight * (level < seed[piece]))
        >= max(least, constants.SCALE_NEIGHBOUR)
    )[part]
    # A background reaches right up to the clusters. A sparse cluster nearby does not.
    touching = inner & (body[a] != body[b])
    touching &= groups.borders.reach <= np.maximum(spacing.core[a], spacing.core[b])
    surrounds = np.bincount(piece[a], touching, len(size)) >= constants.CORE_NEIGHBOUR
    # And it has no clusters of its own.
    own = (np.bincount(cluster, body) == 0)[cluster]
    featureless = np.bincount(piece, groups.weight * own) < np.bincount(piece, groups.weight) / 2
    return ~body & (surrounds & featureless)[piece]


def _smoothed(groups: Groups, factor: HostArray) -> HostArray:
    """Average over the ties. One across an edge counts as if it were no edge."""
    a, b, strength = groups.borders[:3]
    ends, others, strength = np.r_[a, b], np.r_[b, a], np.r_[strength, strength]
    level, width = groups.spacing.sparsity * factor, constants.BACKGROUND
    pull = np.bincount(
        ends, strength * (level[others] - level[ends]).clip(-width, width), len(level)
    )
    return level + pull / (groups.spacing.mass + np.bincount(ends, strength, len(level)))


def _thresholds(level: HostArray, mass: HostArray) -> tuple[float, float]:
    """Return the levels where a background ends and where clusters are sure, or infinities.

    Most of the volume belongs to the sparsest rows. In a tail there are ever more rows at denser
    levels, but a background has a heap of them at one.
    """
    width, order = constants.BACKGROUND, np.argsort(level)
    level, mass = level[order], mass[order]
    passed = np.cumsum(mass)

    def quantile(share: float, weight: HostArray) -> float:
        return float(level[np.searchsorted(np.cumsum(weight), share * weight.sum() * (1 - 1e-9))])

    # A few strays would have all the volume.
    highest = level[np.searchsorted(passed, passed[-1] - constants.NEAREST)]
    middle = quantile(0.7, mass * np.exp(level.clip(None, highest) - highest))
    offset = (level - middle) / width
    heap, next_to_it = mass[np.abs(offset) < 1].sum(), mass[np.abs(offset + 2) <= 1].sum()
    if heap < max(next_to_it, 2 * constants.NEAREST) or level[0] >= middle - constants.CONTRAST:
        return math.inf, math.inf
    around = mass * (offset > -2)  # a wider heap has a longer tail, which is no cluster
    spread = quantile(0.75, around) - quantile(0.25, around)
    typical = quantile(0.5, mass * (level < middle - constants.CONTRAST))
    edge = middle - max((middle - typical) / 2, width)
    return edge, min(edge, middle - max(constants.CONTRAST, 4 * spread))


def without(groups: Groups, dropped: HostArray) -> Groups:
    """Return the graph among the other groups, made one again."""
    kept, borders = ~dropped, groups.borders
    number = (np.cumsum(kept) - 1).astype(np.int32)
    a, b, *values = (column[kept[borders.a] & kept[borders.b]] for column in borders)
    borders = Borders(number[a], number[b], *values)
    spacing, centre = Spacing(*(column[kept] for column in groups.spacing)), groups.centre[kept]
    a, b = spanning_pairs(borders, centre)
    # What background parts is apart, however near.
    gap = np.log(np.linalg.norm(centre[a] - centre[b], axis=1).clip(1e-300) / groups.units.typical)
    gap = np.maximum(gap, np.maximum(spacing.core[a], spacing.core[b]) + math.log(constants.REPEAT))
    borders = with_bridges(borders, a, b, gap, spacing)
    return Groups(groups.weight[kept], spacing, centre, borders, groups.units)
