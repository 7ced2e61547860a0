"""From the graph of groups to a tree, with the chosen clusters as one of its cuts."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.borders import Borders
from .._graph.build import Groups
from .._runtime.segments import segment_sum
from .._runtime.typing import HostArray
from .agglomerate import TIER, agglomerate
from .choose import choose_splits, suggest_counts
from .evidence import examine, weigh
from .gaps import GapRule, pooled, statistics
from .strays import calm_strays
from .tree import Tree
from .vote import count_pieces, settle


class Arrangement(NamedTuple):
    tree: Tree
    counts: tuple[int, ...]  # of clusters, the best supported first
    piece: HostArray  # of each group; only gaps lie between pieces


def arrange(groups: Groups, min_cluster_size: float) -> Arrangement:
    if len(groups) == 1:
        return Arrangement(Tree.chains(np.zeros(1, np.int32)), (1,), np.zeros(1, np.int32))
    groups = calm_strays(groups, min_cluster_size)
    rule, spacing = GapRule.of(min_cluster_size, groups.units.span), groups.spacing
    growth = np.asarray((spacing.scale - spacing.core) @ spacing.rows / spacing.rows.sum())
    flatness = min(round(float(groups.units.flatness(growth)), 3), 0.5)
    prices = constants.PRICES._replace(larger=1 - constants.SURFACE * flatness)
    tree = agglomerate(statistics(groups), groups.borders, rule, prices)
    tree = settle(tree, groups.borders, groups.weight, spacing.mass, rule.least)

    pieces = count_pieces(tree)
    piece = tree.cut(pieces)
    joins = examine(tree, groups, rule, piece)
    evidence = weigh(joins.signs)
    split = choose_splits(tree, joins, evidence, tree.leaves - pieces)
    if _only_piles(groups, rule):
        split = np.logical_and.accumulate(joins.allowed[::-1])[::-1]
    tree, order = tree.with_last(split)

    natural = 1 + int(split.sum())
    lower = order[: tree.leaves - natural]
    finer = evidence[lower][::-1][np.logical_and.accumulate(joins.allowed[lower][::-1])]
    tree, coarser = _rejoin(tree, natural, groups, rule, prices)
    return Arrangement(tree, suggest_counts(coarser, finer), piece)


def _only_piles(groups: Groups, rule: GapRule) -> bool:
    """A few rows that each weigh as much as a cluster have no spacing but their own, of zero."""
    few = groups.spacing.rows.sum() <= constants.NEAREST
    return bool(few and np.median(groups.weight) >= rule.least)


def _rejoin(
    tree: Tree, count: int, groups: Groups, rule: GapRule, prices: constants.Prices
) -> tuple[Tree, HostArray]:
    """Join the clusters anew, so that asking for fewer gives up small ones before large ones.

    Also return the heights of those joins, from the top down.
    """
    cluster, below = tree.cut(count), tree.leaves - count
    lower = Tree(tree.leaves, tree.children[:below], _rising(tree.cost[:below]))
    if count == 1:
        return lower, np.empty(0)
    table = pooled(groups, lambda rows: segment_sum(rows, cluster, count))
    a, b = cluster[groups.borders.a], cluster[groups.borders.b]
    across = np.flatnonzero(a != b)
    borders = Borders(a[across], b[across], *(values[across] for values in groups.borders[2:]))
    prices = prices._replace(smaller=constants.SMALL_CLUSTERS)
    upper = agglomerate(table, borders, rule._replace(chance=constants.CLEAR_GAP), prices)
    height = _rising(upper.cost)
    height += max(lower.cost.max(initial=-np.inf) + 0.5 - height[0], 0)
    return lower.under(Tree(count, upper.children, height), cluster), height[::-1]


def _rising(cost: HostArray) -> HostArray:
    """Turn costs into values that rise, with a step at each tier."""
    tier = np.rint(np.where(np.isfinite(cost), cost, 0) / TIER)
    return np.minimum.accumulate((cost - tier * (TIER - 1))[::-1])[::-1].copy()
