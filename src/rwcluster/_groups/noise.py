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


def find_background(groups: Groups, piece: HostArray, least: float) -> HostArray:
    """Return a mask of the groups that are background. No gap lies inside a `piece`."""
    (a, b), rows = groups.borders[:2], groups.spacing.rows
    growth = np.bincount(piece, rows * (groups.spacing.scale - groups.spacing.core))
    dimension = 1 / groups.units.flatness(growth / np.bincount(piece, rows))
    level = _smoothed(groups) * dimension[piece]  # the log of the volume that a row has
    edge, seed = np.full((2, len(dimension)), np.inf)
    members = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    for i, inside in enumerate(members):
        if len(inside) > 2 * constants.NEAREST:
            edge[i], seed[i] = _thresholds(level[inside], groups.spacing.mass[inside])
    # What is only a little denser may be chance, and counts if it leads on to something denser.
    dense = level < edge[piece]
    linked = dense[a] & dense[b] & (piece[a] == piece[b])
    part = forest.pieces(a[linked], b[linked], len(groups))
    body = (np.bincount(part, groups.weight * (level < seed[piece])) >= least)[part]
    return ~body & (np.bincount(piece, body) > 0)[piece]


def _smoothed(groups: Groups) -> HostArray:
    a, b, strength = groups.borders[:3]
    ends, others, strength = np.r_[a, b], np.r_[b, a], np.r_[strength, strength]
    sparsity, mass = groups.spacing.sparsity, groups.spacing.mass
    around = np.bincount(ends, strength * sparsity[others], len(groups))
    return (mass * sparsity + around) / (mass + np.bincount(ends, strength, len(groups)))


def _thresholds(level: HostArray, mass: HostArray) -> tuple[float, float]:
    """Return the levels where a background ends and where clusters are sure, or infinities.

    A tail has ever fewer rows at ever sparser levels. A background has a heap of them at one.
    """
    width = constants.BACKGROUND
    order = np.argsort(level)
    level, passed = level[order], np.r_[0, np.cumsum(mass[order])]

    def within(middle: HostArray | float) -> HostArray:
        low, high = np.searchsorted(level, np.array([middle - width, middle + width]))
        return passed[high] - passed[low]

    # The sparsest heap that stands clear of the rows on its dense side.
    steps = np.arange(level[-1], level[0], -width / 4)
    counts = within(steps)
    for at, (middle, count) in enumerate(zip(steps, counts, strict=True)):
        if count >= counts[max(at - 4, 0) : at + 5].max() and count > 2 * constants.NEAREST:
            thinnest = counts[at : at + 13].min()
            if count - thinnest < 3 * math.sqrt(count + thinnest):
                continue
            denser = np.searchsorted(level, middle - 2 * width)
            if not denser:
                break
            typical = level[np.searchsorted(passed, passed[denser] / 2) - 1]
            edge = middle - max((middle - typical) / 2, width)
            return edge, min(edge, middle - 2.5 * width)
    return math.inf, math.inf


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
