"""Clustering the groups of one graph: their tree, and which of them are noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .cluster_tree import ClusterTree, build_cluster_tree
from .membership import inner_share
from .noise import find_noise, without
from .refine import nearest_kept
from .tree import Tree


class GroupClustering(NamedTuple):
    cluster_tree: ClusterTree
    noise: HostArray  # (groups,): a mask
    # Takes each group's cluster in any cut. Returns how firmly each group is in its cluster, with
    # shape (groups,), and each cluster's support, with shape (clusters,). Both run from 0 to 1.
    assess: Callable[[HostArray], tuple[HostArray, HostArray]]


def with_noise_attached(groups: Groups, noise: HostArray, others: ClusterTree) -> ClusterTree:
    """Extend a tree of the other groups, by hanging each of `noise` on a near one."""
    zone = (np.cumsum(~noise) - 1)[nearest_kept(groups.borders, ~noise)]
    edges = others.edges._replace(ends=np.flatnonzero(~noise)[others.edges.ends])
    return ClusterTree(Tree.chains(zone).under(others.tree, zone), others.counts, edges)


def cluster_groups(
    groups: Groups, min_cluster_size: float, with_noise: bool, threads: int = 1
) -> GroupClustering:
    groups = groups.capped(min_cluster_size)
    # A group that is too light for a cluster is noise, so it has to be seen first.
    seen = min(min_cluster_size, constants.CORE_NEIGHBOUR + 1) if with_noise else min_cluster_size
    found, noise = build_cluster_tree(groups, seen, threads), np.zeros(len(groups), bool)
    if with_noise and len(groups) > 1:
        noise = find_noise(groups, found.automatic_cut(), min_cluster_size)
    if noise.any():
        # Beside the wide gaps that noise leaves, the clear splits would look narrow.
        doubtful = found.edges.ends[found.edges.apart < constants.KEPT_SPLIT]
        part = forest.components(doubtful[:, 0], doubtful[:, 1], len(groups))
        rest = build_cluster_tree(without(groups, noise, part), min_cluster_size, threads)
        found = with_noise_attached(groups, noise, rest)
    elif seen < min_cluster_size:
        found = build_cluster_tree(groups, min_cluster_size, threads)
    return GroupClustering(
        found, noise, lambda cut: (inner_share(groups, cut), found.edges.support(cut))
    )
