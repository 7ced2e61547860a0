"""Several RW2 walks on resampled rows, combined into one result on the groups of all rows."""

import numpy as np

from ..._arrays.typing import HostArray
from ..._graph.build import Geometry, Graph
from ..._walk.loop import Walker
from ..membership import inner_share
from ..merge import GroupClustering, cluster_groups, with_noise_attached
from ..noise import without
from .combine import agreement, combine
from .resample import run_replicates


def consensus(walker: Walker, graph: Graph) -> GroupClustering:
    min_size = float(walker.settings.min_cluster_size)
    groups = graph.groups.capped(min_size)
    if len(groups) == 1:
        return cluster_groups(groups, min_size, False)
    replicates = run_replicates(walker, Geometry.after(walker), graph)
    noise = np.mean([replicate.noise for replicate in replicates], axis=0) > 0.5
    noise &= ~noise.all()
    if noise.any():
        others = [replicate._replace(leaf=replicate.leaf[~noise]) for replicate in replicates]
        found = with_noise_attached(
            groups, noise, combine(without(groups, noise), others, min_size)
        )
    else:
        found = combine(groups, replicates, min_size)

    def assess(cluster: HostArray) -> tuple[HostArray, HostArray]:
        count = int(cluster.max()) + 1
        agreed = agreement(
            replicates, cluster, None if count == found.counts[0] else count, groups.weight
        )
        return inner_share(groups, cluster) * agreed, found.edges.support(cluster)

    return GroupClustering(found, noise, assess)
