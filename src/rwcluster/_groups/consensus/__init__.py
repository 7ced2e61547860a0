"""Several RW2 walks on resampled rows, combined into one verdict on the groups of all rows."""

import numpy as np

from ..._arrays.typing import HostArray
from ..._graph.build import Cloud, Graph
from ..._walk.loop import Walker
from ..membership import inner_share
from ..merge import Verdict, around_noise, judge
from ..noise import without
from .combine import agreement, combine
from .resample import hold_walks


def consensus(walker: Walker, graph: Graph) -> Verdict:
    least = float(walker.settings.min_cluster_size)
    groups = graph.groups.capped(least)
    if len(groups) == 1:
        return judge(groups, least, False)
    votes = hold_walks(walker, Cloud.after(walker), graph)
    noise = np.mean([vote.noise for vote in votes], axis=0) > 0.5
    noise &= ~noise.all()
    if noise.any():
        others = [vote._replace(leaf=vote.leaf[~noise]) for vote in votes]
        found = around_noise(groups, noise, combine(without(groups, noise), others, least))
    else:
        found = combine(groups, votes, least)

    def assess(cluster: HostArray) -> tuple[HostArray, HostArray]:
        count = int(cluster.max()) + 1
        agreed = agreement(
            votes, cluster, None if count == found.counts[0] else count, groups.weight
        )
        return inner_share(groups, cluster) * agreed, found.links.support(cluster)

    return Verdict(found, noise, assess)
