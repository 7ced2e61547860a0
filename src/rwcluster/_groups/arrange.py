"""From the graph of groups to a tree, with the chosen clusters as one of its cuts."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.build import Groups
from .._runtime.typing import HostArray
from .agglomerate import TIER, agglomerate
from .choose import choose_splits, suggest_counts
from .evidence import examine, weigh
from .gaps import GapRule, statistics
from .tree import Tree
from .vote import count_pieces, settle


class Arrangement(NamedTuple):
    tree: Tree
    counts: tuple[int, ...]  # of clusters, the best supported first
    pieces: int  # the clusters that are left when only gaps remain between them


def arrange(groups: Groups, min_cluster_size: float) -> Arrangement:
    if len(groups) == 1:
        return Arrangement(Tree.chains(np.zeros(1, np.int32)), (1,), 1)
    rule = GapRule.of(min_cluster_size, groups.units.span)
    tree = agglomerate(statistics(groups), groups.borders, rule)
    tree = settle(tree, groups.borders, groups.weight, groups.spacing.mass, rule.least)
    pieces = count_pieces(tree)
    inner = tree.leaves - pieces
    joins = examine(tree, groups, rule, inner)
    evidence = weigh(joins.signs)
    split = choose_splits(tree, joins, evidence, inner)
    if _only_piles(groups, rule):
        split = joins.allowed & (
            np.arange(len(split)) > np.flatnonzero(~joins.allowed).max(initial=-1)
        )
    tree, order = tree.with_last(split)
    natural = 1 + int(split.sum())

    # Any gap outweighs any neck, and a wider gap a narrower one.
    support = evidence.clip(None, 2)
    support[inner:] = 3 + joins.reach[inner:] - joins.reach[inner:].min(initial=np.inf)
    allowed = np.logical_and.accumulate(joins.allowed[order][::-1])
    counts = suggest_counts(support[order][::-1][allowed], natural)
    return Arrangement(
        Tree(tree.leaves, tree.children, _heights(tree.cost, natural)), counts, pieces
    )


def _only_piles(groups: Groups, rule: GapRule) -> bool:
    """A few rows that each weigh as much as a cluster have no spacing but their own, of zero."""
    few = groups.spacing.rows.sum() <= constants.NEAREST
    return bool(few and np.median(groups.weight) >= rule.least)


def _heights(cost: HostArray, natural: int) -> HostArray:
    """Turn costs into values that rise, with a step at each tier and at the chosen cut."""
    paid = cost[np.isfinite(cost)]
    cost = np.concatenate([np.full(len(cost) - len(paid), -np.inf), paid])
    cost[len(cost) - len(paid) :] -= np.rint(paid / TIER) * (TIER - 1)
    top = len(cost) + 1 - natural
    below, above = (np.minimum.accumulate(part[::-1])[::-1] for part in (cost[:top], cost[top:]))
    if len(below) and len(above) and np.isfinite(above[0]):
        above = above + max(below[-1] + 0.5 - above[0], 0)
    return np.concatenate([below, above])
