"""Clustering the groups of one graph: their tree, and which of them are noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .cluster_tree import ClusterTree, build_cluster_tree
from .group_graph import GroupGraph
from .noise import find_noise, without
from .refine import nearest_kept
from .tree import Tree


class GroupClustering(NamedTuple):
    cluster_tree: ClusterTree
    noise: HostArray  # (groups,): a mask
    groups: Groups  # with their weights capped
    # Takes each group's cluster in any cut. Returns the share of the walks that agree on each.
    agreement: Callable[[HostArray], HostArray | float] = lambda cluster: 1.0

    def graph(self, cluster: HostArray) -> GroupGraph:
        """Return what a model keeps, given each group's cluster in the cut that it reports."""
        trust = ~self.noise * self.agreement(cluster)
        return GroupGraph.of(self.groups, self.cluster_tree.edges, trust)


def with_noise_attached(groups: Groups, noise: HostArray, others: ClusterTree) -> ClusterTree:
    """Extend a tree of the other groups, by hanging each of `noise` on a near one."""
    zone = (np.cumsum(~noise) - 1)[nearest_kept(groups.borders, ~noise)]
    edges = others.edges._replace(ends=np.flatnonzero(~noise)[others.edges.ends])
    return ClusterTree(Tree.chains(zone).under(others.tree, zone), others.counts, edges)


def _kept_apart(groups: Groups, first: ClusterTree, noise: HostArray) -> HostArray:
    """Return the parts of the groups that a second pass has to hold apart.

    Beside the wide gaps that noise leaves, the first pass's splits would look narrow. They are kept
    unless a side is mostly noise, since what is left of that may be the rim of the other side.
    """
    cluster, (ends, apart) = first.automatic_cut(), first.edges
    solid = np.bincount(cluster, groups.weight * (0.5 - noise)) > 0
    kept = (apart >= constants.KEPT_SPLIT) & solid[cluster[ends]].all(axis=1)
    kept &= np.not_equal(*cluster[ends].T)
    return forest.components(ends[~kept, 0], ends[~kept, 1], len(groups))


def cluster_groups(
    groups: Groups, min_size: float, with_noise: bool, threads: int = 1
) -> GroupClustering:
    """Build the tree of the groups, in which a cluster has to weigh at least `min_size`.

    If noise is wanted, a first pass gives the clusters that the noise model needs. A second pass
    then builds the tree without the noise.
    """
    groups = groups.capped(min_size)
    # Light clusters are to become noise, so the first pass has to be able to split them off.
    first_min_size = min(min_size, constants.CORE_NEIGHBOUR + 1) if with_noise else min_size
    tree, noise = build_cluster_tree(groups, first_min_size, threads), np.zeros(len(groups), bool)
    if with_noise and len(groups) > 1:
        noise = find_noise(groups, tree.automatic_cut(), min_size)
    if noise.any():
        part = _kept_apart(groups, tree, noise)
        rest = build_cluster_tree(without(groups, noise, part), min_size, threads)
        tree = with_noise_attached(groups, noise, rest)
    elif first_min_size < min_size:
        tree = build_cluster_tree(groups, min_size, threads)
    return GroupClustering(tree, noise, groups)
