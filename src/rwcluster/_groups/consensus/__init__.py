"""Several RW2 walks on resampled rows, combined into one result on the groups of all rows."""

import numpy as np

from ..._arrays.typing import HostArray
from ..._graph.build import Graph
from ..._walk.result import WalkResult
from ..group_clustering import GroupClustering, cluster_groups, with_noise_attached
from ..noise import without
from ..options import MergeOptions
from .combine import agreement, combine
from .resample import run_replicates


def consensus(walk: WalkResult, graph: Graph, options: MergeOptions) -> GroupClustering:
    min_size = float(options.settings.min_cluster_size)
    groups = graph.groups.capped(min_size)
    if len(groups) == 1:
        return cluster_groups(groups, min_size, False)
    replicates = run_replicates(walk, graph, options)
    noise = np.mean([replicate.noise for replicate in replicates], axis=0) > 0.5
    noise &= ~noise.all()
    if noise.any():
        others = [replicate._replace(leaf=replicate.leaf[~noise]) for replicate in replicates]
        rest = combine(without(groups, noise), others, min_size)
        tree = with_noise_attached(groups, noise, rest)
    else:
        tree = combine(groups, replicates, min_size)

    def agreed(cluster: HostArray) -> HostArray:
        count = int(cluster.max()) + 1
        asked = None if count == tree.counts[0] else count
        return agreement(replicates, cluster, asked, groups.weight)

    return GroupClustering(tree, noise, groups, agreed)
