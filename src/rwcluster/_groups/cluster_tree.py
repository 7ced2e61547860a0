"""From the graph of groups to a tree, with the chosen clusters as one of its cuts."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.segments import segment_sum
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .adjacency import Adjacency
from .agglomerate import TIER, agglomerate
from .choose import best_cut, split_priority
from .join_model import log_odds_together
from .joins import Candidates, Joins, measure_joins
from .levels import suggest_counts
from .odds import expit
from .refine import refine_borders
from .summary import LOG_CORE, MASS, ROWS, WEIGHT, GapTest, summarise
from .tree import Tree


class JoinEdges(NamedTuple):
    """Joins as the edges of a spanning tree over the groups."""

    ends: HostArray  # (joins, 2): a group in each side; see `Tree.links`
    apart: HostArray  # (joins,): the probability that a candidate's sides are distinct, or else 0

    def support(self, cluster: HostArray) -> HostArray:
        """Return for each cluster the least probability that it is distinct from another."""
        ends, support = cluster[self.ends], np.ones(cluster.max() + 1)
        across = ends[:, 0] != ends[:, 1]
        np.minimum.at(support, ends[across], self.apart[across, None])
        return support


class ClusterTree(NamedTuple):
    tree: Tree
    counts: tuple[int, ...]  # of clusters, the best supported first
    edges: JoinEdges

    def automatic_cut(self) -> HostArray:
        """Return each group's cluster at the best supported count, with shape (groups,)."""
        return self.tree.cut(self.counts[0])


def grow_tree(groups: Groups, min_cluster_size: float, threads: int = 1) -> Joins:
    """Join the groups by cost, let those on a border change sides, and measure the joins."""
    min_weight, test = min_cluster_size * constants.ROUNDING, GapTest.of(groups, min_cluster_size)
    graph, formula = Adjacency.of(groups.borders, len(groups)), _join_cost(groups, min_weight)
    tree = agglomerate(summarise(groups), groups.borders, graph, test, formula)
    tree = refine_borders(tree, groups, graph, min_weight)
    return measure_joins(tree, groups, graph, min_cluster_size, threads)


def build_cluster_tree(groups: Groups, min_cluster_size: float, threads: int = 1) -> ClusterTree:
    if len(groups) == 1:
        edges = JoinEdges(np.empty((0, 2), np.int64), np.empty(0))
        return ClusterTree(Tree.chains(np.zeros(1, np.int32)), (1,), edges)
    joins = grow_tree(groups, min_cluster_size, threads)
    candidates, log_odds = joins.candidates, _log_odds(joins, groups, min_cluster_size)
    # Where the model has no doubt left, the wider gap is the better supported.
    wider = joins.border.log_reachability[candidates.join] - joins.sides[..., LOG_CORE].max(axis=1)
    bonus = np.maximum(wider, 0) * (log_odds < -constants.CLEAR)
    return ordered_by_cut(groups, candidates, log_odds, log_odds, bonus)


def _log_odds(joins: Joins, groups: Groups, min_cluster_size: float) -> HostArray:
    """Ask the join model. It sees a larger input than it was trained on as if thinned to that."""
    log_odds, rows = log_odds_together(joins), groups.spacing.rows.sum()
    if rows <= constants.TRAINED_ROWS:
        return log_odds
    thinned = groups.thinned(constants.TRAINED_ROWS / rows)
    graph = Adjacency.of(thinned.borders, len(groups))
    seen = log_odds_together(measure_joins(joins.candidates.tree, thinned, graph, min_cluster_size))
    # Thinning would leave nothing of a small cluster.
    return np.where(joins.sides[:, 0, ROWS] < rows / constants.MOST_GROUPS, log_odds, seen)


def ordered_by_cut(
    groups: Groups, candidates: Candidates, log_odds: HostArray, finer: HostArray, bonus: HostArray
) -> ClusterTree:
    """Reorder a tree's joins, so that its best cut comes between finer and coarser ones.

    The three arrays have shape (candidates,). `log_odds`, that the sides belong together, choose
    the best cut. `finer` are the log odds that order the splits beyond it. `bonus` adds to a
    split's support when other counts are suggested.
    """
    # 1. Choose the best cut. `split` is by candidate; `priority` and `undone` are by join.
    split = best_cut(candidates, log_odds)
    priority = candidates.among_all(split_priority(candidates, finer, split), -np.inf)
    undone, ends = candidates.among_all(split, 0) > 0, candidates.tree.links(candidates.weight)
    edges = JoinEdges(ends, candidates.among_all(expit(-log_odds), 0.0))

    # 2. Make the kept joins again by rising priority, so that a finer cut undoes the highest first.
    kept = np.flatnonzero(~undone)[np.argsort(priority[~undone], kind="stable")]
    tree = Tree.spanning(len(groups), edges.ends[kept], priority[kept])
    automatic, support = len(groups) - len(kept), edges.apart[kept]
    if automatic > 1:
        # 3. Join the clusters of the cut anew. Tiny ones go first, as measured against the largest
        # weight that a well supported split takes off.
        largest = candidates.weight[candidates.sides[log_odds < -constants.CLEAR, 0]].max(initial=0)
        cluster = tree.cut(automatic)
        upper = _join_clusters(groups, cluster, constants.TINY_SHARE * largest)

        # 4. Give each new join the support of the weakest split that it takes back.
        above = np.full(automatic - 1, np.inf)
        closing = upper.lowest_joins(*cluster[edges.ends[undone]].T)
        np.minimum.at(above, closing, (edges.apart + candidates.among_all(bonus, 0.0))[undone])
        support = np.concatenate([support, np.where(above < np.inf, above, above.min())])

        # 5. Put the new joins on top, with costs above those of all the kept ones.
        height = upper.cost + max(tree.cost.max(initial=-np.inf) + 0.5 - upper.cost[0], 0)
        tree = tree.under(Tree(automatic, upper.children, height), cluster)
    return ClusterTree(tree, suggest_counts(tree, groups.weight, support[::-1], automatic), edges)


def _join_cost(groups: Groups, min_weight: float) -> constants.JoinCost:
    inverse = min(groups.inverse_dimension(), 0.5)
    return constants.JoinCost(min_weight, larger=1 - constants.SURFACE * inverse)


def _join_clusters(groups: Groups, cluster: HostArray, tiny: float) -> Tree:
    """Join the clusters anew, so that asking for fewer gives up the smallest first."""
    table = summarise(groups, lambda rows: segment_sum(rows, cluster, cluster.max() + 1))
    # A pile's mass is capped, and it is by its weight that it deserves to stay. One of the cost's
    # two factors of mass cancels the cut weight, so the other is made the weight.
    table[:, MASS] = np.sqrt(table[:, MASS] * table[:, WEIGHT])
    across = np.flatnonzero(cluster.take(groups.borders.a) != cluster.take(groups.borders.b))
    borders = groups.borders.relabelled(cluster, across)
    formula = _join_cost(groups, tiny)._replace(**constants.AMONG_CLUSTERS)
    tree = agglomerate(
        table, borders, Adjacency.of(borders, len(table)), GapTest.of(groups), formula
    )
    height = tree.cost - np.rint(tree.cost / TIER) * (TIER - 1)  # one step for each tier
    return Tree(tree.leaves, tree.children, np.minimum.accumulate(height[::-1])[::-1].copy())
