"""Rebuilding a tree around clusters that are not one of its cuts."""

import numpy as np

from .. import _constants as constants
from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .tree import Tree

_REMNANT = 0.25  # of the side that a join had; less is a few rows that have changed cluster


def rebuilt(
    old: Tree, old_leaf: HostArray, cluster: HostArray, weight: HostArray
) -> tuple[Tree, HostArray]:
    """Return a tree that has these clusters as a cut, and each particle's leaf in it.

    The arrays have shape (particles,). Inside a cluster the joins keep their order. The clusters
    then join where their heaviest leaves did.
    """
    # 1. The new leaves are the parts of the old, by cluster and then in a dendrogram's order.
    start = old.layout[0, : old.leaves].astype(np.int64)
    keys = cluster.astype(np.int64) * old.leaves + start[old_leaf]
    keys, leaf = np.unique(keys, return_inverse=True)
    owner, place = np.divmod(keys, old.leaves)
    source, size = invert(start)[place], np.bincount(leaf, weight)
    costs = np.append(old.cost, -np.inf)

    # 2. Joining each to the next of its cluster, in the old order, gives each cluster's old tree.
    (within,) = np.nonzero(owner[1:] == owner[:-1])
    inner, join = _by_old_join(old, source, within, within + 1)
    forest = Tree.spanning(len(keys), inner, costs[join])

    # 3. Join the remnants of other clusters first, or a finer cut would split off only those.
    now, before = forest.accumulate(size), old.accumulate(np.bincount(source, size, old.leaves))
    side = np.append(before[old.children].min(axis=1), 0)[join]
    whole = np.bincount(owner, size)[owner[inner[:, 0]]]
    least = np.minimum(_REMNANT * side, constants.TINY_SHARE * whole)
    remnant = now[forest.children].min(axis=1) < least
    order = np.argsort(~remnant, kind="stable")
    inner, cost = forest.links(now)[order], np.where(remnant, -np.inf, forest.cost)[order]

    # 4. Join the clusters, at costs above all others.
    heaviest = np.argsort(-size, kind="stable")
    heaviest = heaviest[np.unique(owner[heaviest], return_index=True)[1]]
    heaviest = heaviest[np.argsort(place[heaviest], kind="stable")]
    outer, join = _by_old_join(old, source, heaviest[:-1], heaviest[1:])
    top = cost[np.isfinite(cost)].max(initial=0)
    height = np.maximum(costs[join], top) + np.linspace(0.5, 1, len(join))
    tree = Tree.spanning(len(keys), np.vstack([inner, outer]), np.r_[cost, height])
    return tree, leaf.astype(np.int32)


def _by_old_join(
    old: Tree, source: HostArray, a: HostArray, b: HostArray
) -> tuple[HostArray, HostArray]:
    """Sort pairs of new leaves by the join at which their `source` leaves met, and also give that.

    It is -1 for two parts of one old leaf.
    """
    join, apart = np.full(len(a), -1), source[a] != source[b]
    if apart.any():
        join[apart] = old.lowest_joins(source[a[apart]], source[b[apart]])
    order = np.argsort(join, kind="stable")
    return np.column_stack([a, b])[order], join[order]
