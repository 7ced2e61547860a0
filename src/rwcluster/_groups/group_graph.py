"""What a model keeps of the graph of groups, to assess other clusters than those it found."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._graph.borders import Borders
from .._graph.build import Groups
from .._graph.spacing import Spacing, Units
from .cluster_tree import JoinEdges
from .membership import inner_share
from .refine import nearest_kept
from .tree import Tree


class GroupGraph(NamedTuple):
    """Its groups are those of `Membership.group`. A `cluster` argument has shape (groups,)."""

    groups: Groups  # without their centres
    edges: JoinEdges
    trust: HostArray  # (groups,): 0 for noise, and else the share of the walks that agree

    @classmethod
    def of(cls, groups: Groups, edges: JoinEdges, trust: HostArray) -> "GroupGraph":
        return cls(replace(groups, centre=np.empty((len(groups), 0))), edges, trust)

    def share(self, cluster: HostArray) -> HostArray:
        """Return how firmly each group is in its cluster, from 0 to 1. No number may be unused."""
        return (inner_share(self.groups, cluster) * self.trust).astype(np.float32)

    def majority(self, group: HostArray, cluster: HostArray, weight: HostArray) -> HostArray:
        """Return each group's main cluster, given the three arrays for each particle."""
        count = int(cluster.max()) + 1
        pairs, pair = np.unique(group.astype(np.int64) * count + cluster, return_inverse=True)
        own, label = np.divmod(pairs[np.argsort(np.bincount(pair, weight), kind="stable")], count)
        found = np.full(len(self.groups), -1)
        found[own] = label  # the heaviest is written last
        return found[nearest_kept(self.groups.borders, found >= 0)]

    def core_support(self, cluster: HostArray, count: int) -> HostArray:
        """Return the support of `count` clusters whose borders are not those of the tree.

        The densest group of each cluster stands for it. Two such groups are as surely apart as the
        surest of the joins on the way between them. A cluster with no group has the support 0.
        """
        order = np.lexsort((self.groups.spacing.log_sparsity, self.trust == 0))
        present, first = np.unique(cluster[order], return_index=True)
        support, core = np.zeros(count), order[first]
        if len(core) == 1:
            support[present] = count == 1
            return support
        # Noise has no joins, so the tree may be a forest.
        rising = np.argsort(self.edges.apart, kind="stable")
        tree = Tree.spanning(len(cluster), self.edges.ends[rising], self.edges.apart[rising])
        cores = tree.accumulate(np.bincount(core, minlength=tree.leaves))[tree.leaves :]
        lowest = np.r_[np.ones(tree.leaves), np.where(cores > 1, tree.cost, 1.0)]
        parent = tree.parents()
        for _ in range(len(parent).bit_length()):
            lowest, parent = np.minimum(lowest, lowest[parent]), parent[parent]
        support[present] = lowest[core]
        return support

    def record(self) -> dict[str, Any]:
        """Return it as plain values. The borders are most of it, and float32 will do for them."""
        groups, (a, b, *sums) = self.groups, self.groups.borders
        ends = np.array([a, b], np.min_scalar_type(len(groups)))
        return {
            "weight": groups.weight,
            "spacing": np.array(groups.spacing),
            "ends": ends,
            "borders": np.array(sums, np.float32),
            "units": tuple(map(float, groups.units)),
            "component": groups.component,
            "join_ends": self.edges.ends.astype(ends.dtype),
            "apart": self.edges.apart,
            "trust": self.trust,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "GroupGraph":
        weight, (cut_weight, *sums) = record["weight"], record["borders"].astype(np.float64)
        if max(record[name].max(initial=0) for name in ("ends", "join_ends")) >= len(weight):
            raise ValueError("its graph does not fit its groups")  # kernels take indices on trust
        a, b = record["ends"].astype(np.int32)
        groups = Groups(
            weight, Spacing(*record["spacing"]), np.empty((len(weight), 0)),
            Borders(a, b, np.maximum(cut_weight, 1e-300), *sums), Units(*record["units"]),
            record["component"],
        )  # fmt: skip
        edges = JoinEdges(record["join_ends"].astype(np.int64), record["apart"])
        return cls(groups, edges, record["trust"])
