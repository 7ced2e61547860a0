"""The statistics from which the join model tells if the two sides of a join belong together.

Each gives a row for each candidate. A pair of columns is for the lighter side and the heavier one.
d is the intrinsic dimension, so d times a difference of log distances is a log ratio of densities.
Logs and asinh only bring the values into a range that a network handles well.
"""

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from . import line_statistics
from .joins import Joins
from .network import Columns, Statistics, named
from .piles import copies, log_spread, over_spread, tied_share
from .summary import INVERSE_DIMENSION, LOG_CORE, LOG_SCALE, LOG_SPARSITY, MASS, ROWS, WEIGHT


def size(j: Joins) -> Columns:
    """log(rows) of each side; log(both sides' share of all weight); log(min(all rows, 100))."""
    share = j.whole[:, WEIGHT] / j.candidates.weight[-1]
    few = np.full_like(share, min(j.groups.spacing.rows.sum(), 100))
    return np.log([*j.sides[..., ROWS].T, share, few]).T


def piles(j: Joins) -> Columns:
    """Each side's log(weight of a row / the mean); its heaviest group's share - an even one.

    Both are high if much of a side's weight is in piles, since a pile counts as one row.
    """
    tree, sides, weight = j.candidates.tree, j.candidates.sides, j.sides[..., WEIGHT]
    heavy = weight / j.sides[..., ROWS] * j.groups.spacing.rows.sum() / j.candidates.weight[-1]
    heaviest = tree.accumulate(j.groups.weight, largest=True).take(sides.T)
    return *np.log(heavy).T, *(heaviest / weight.T - 1 / tree.layout[1].take(sides.T))


def repeats(j: Joins) -> Columns:
    """Whether the sides are piles that lie apart. All are 0 if no row has copies.

    With c copies of a row, and the spread s of the data, these are means by weight: log(c) in each
    side, and in all; ``(1 - 1 / c) core distance / s`` likewise. Then come ``(1 - 1 / c)
    distance between the sides' centres / s``; the mean log(c) by distinct rows; and `tied_share`.
    """
    groups, candidates, count = j.groups, j.candidates, copies(j.groups)
    if count.max() <= 1:
        return np.zeros((len(j.whole), 9))
    spread, piled, rows = log_spread(groups), 1 - 1 / count, groups.spacing.rows
    lone = piled * over_spread(groups.spacing.log_core, spread)
    values = np.column_stack([np.log(count), lone, piled]) * groups.weight[:, None]
    means = candidates.tree.accumulate(values) / candidates.weight[:, None]
    nodes = *candidates.sides.T, np.full(len(j.whole), -1)
    apart = over_spread(j.line.log_distance - np.log(groups.units.typical), spread)
    overall = rows @ np.log(count) / rows.sum(), tied_share(groups)
    return (
        *(means[node, column] for column in range(2) for node in nodes),
        means[candidates.node, 2] * apart,
        *(np.full(len(j.whole), value) for value in overall),
    )


def inverse_dimension(j: Joins) -> Columns:
    """log(1 / d) by neighbours 4 and 12, in both sides and the lighter; by neighbours 1 to 4."""
    growth = [nodes[:, LOG_SCALE] - nodes[:, LOG_CORE] for nodes in (j.whole, j.sides[:, 0])]
    far = j.groups.units.inverse_dimension(np.array(growth))
    return *np.log(far), np.log(np.maximum(j.whole[:, INVERSE_DIMENSION], 0.01))


def gap(j: Joins) -> Columns:
    """log(`gap_evidence`); log(mutual reachability / larger mean core distance), and d times it."""
    join = j.candidates.join
    wider = j.border.log_reachability[join] - np.maximum(*j.sides[..., LOG_CORE].T)
    return np.log(j.border.gap[join] + 0.1), np.arcsinh(3 * wider), np.arcsinh(j.dimension * wider)


def wider_gaps(j: Joins) -> Columns:
    """How much greater the log mutual reachability is at the parent, and at the widest join."""
    reach = j.border.log_reachability
    own = reach[j.candidates.join]
    return np.arcsinh(reach[j.parent] - own), np.arcsinh(own.max() - own)


def _edges(j: Joins) -> HostArray:
    """Every join's cut weight, as a number of close edges."""
    return j.border.cut_weight / constants.CLOSE_EDGE + 0.5


def cut_weight(j: Joins) -> Columns:
    """log(cut); log(cut / m**(1 - 1 / d)), which sets it by the surface of the smaller mass m."""
    cut, mass = np.log(_edges(j)[j.candidates.join]), j.smaller_mass[j.candidates.join]
    return cut, cut - (1 - 1 / j.dimension) * np.log(np.maximum(mass, 1))


def relative_cut_weight(j: Joins) -> Columns:
    """log(mean cut of the joins inside each side / this cut). They count by smaller mass cubed."""
    tree, mass, cut = j.candidates.tree, j.smaller_mass, _edges(j)
    sums, cubed = np.zeros((2 * tree.leaves - 1, 2)), mass * mass * mass
    sums[tree.leaves :, 0], sums[tree.leaves :, 1] = cubed * cut, cubed
    total, cubed = tree.accumulate(sums).T.take(j.candidates.sides.T, axis=1)
    own = cut[j.candidates.join]
    return np.arcsinh(np.log((total + 1e-30 * own) / (cubed + 1e-30) / own)).T


def modularity_ratio(j: Joins) -> Columns:
    """log(cut * all mass / (one side's mass * the other's))."""
    cut = j.border.cut_weight[j.candidates.join]
    return np.log(cut * j.groups.spacing.mass.sum() / np.multiply(*j.sides[..., MASS].T) + 1e-4)


def _in_context(j: Joins, values: HostArray) -> HostArray:
    """Return the join's own value, its parent's, and the mean over the tree's large joins."""
    own, weight = values[j.candidates.join], j.smaller_mass * np.sqrt(j.smaller_mass)
    return np.array([own, values[j.parent], np.full_like(own, weight @ values / weight.sum())]).T


def conductance(j: Joins) -> Columns:
    """log(cut / the smaller mass), in context."""
    return _in_context(j, np.log(j.border.cut_weight / j.smaller_mass + 1e-4))


def valley(j: Joins) -> Columns:
    """log(density of the sparser side / density on the border), in context."""
    return np.arcsinh(2 * j.dimension[:, None] * _in_context(j, j.border.valley_depth))


def persistence(j: Joins) -> Columns:
    """log(density of the lower peak / density of the highest saddle), after each smoothing."""
    lower = np.maximum(*j.peak.take(j.candidates.sides.T, axis=0)).T
    depth = j.border.saddle.T.take(j.candidates.join, axis=1) - lower
    return np.arcsinh(4 * j.dimension * depth).T


def density_spread(j: Joins) -> Columns:
    """log(variance of the log density) in both sides: by the core distance, and each smoothing."""
    spacing, candidates = j.groups.spacing, j.candidates
    values = np.array([spacing.log_core, *j.smooth.T])
    weighed = values * spacing.rows
    sums = candidates.tree.accumulate(np.concatenate([weighed, weighed * values]).T)
    sums = np.ascontiguousarray(sums.take(candidates.node, axis=0).T) / j.whole[:, ROWS]
    mean, squares = sums[: len(values)], sums[len(values) :]
    return np.log(np.maximum(squares - mean**2, 0) * j.dimension**2 + 1e-3).T


def density_contrast(j: Joins) -> Columns:
    """Log ratios of densities: each side's peak / its mean; heavier / lighter; all rows / both."""
    spacing, core = j.groups.spacing, j.sides[..., LOG_CORE]
    peaked = j.sides[..., LOG_SPARSITY].T - j.peak[:, 1][j.candidates.sides.T]
    overall = j.whole[:, LOG_SPARSITY] - spacing.rows @ spacing.log_sparsity / spacing.rows.sum()
    return np.arcsinh(j.dimension * np.array([*peaked, core[:, 0] - core[:, 1], overall])).T


ON_THE_GRAPH = (
    size, piles, repeats, inverse_dimension, gap, wider_gaps, cut_weight, relative_cut_weight,
    modularity_ratio, conductance, valley, persistence, density_spread, density_contrast,
)  # fmt: skip


def join_statistics(joins: Joins) -> Statistics:
    line = named(line_statistics.ON_THE_LINE, line_statistics.Line.of(joins))
    # A neighbour graph comes with no coordinates, and so has no line.
    known = np.full(len(joins.whole), float(joins.groups.centre.size > 0))
    line = line if joins.groups.centre.size else dict.fromkeys(line, known)
    return named(ON_THE_GRAPH, joins) | line | {"coordinates": known}
