"""Stage 5: one task clusters the groups, and each partition finds its particles' memberships.

The workers store a *code* for each row in place of a label. A particle of group g has the code 2 g,
or 2 g + 1 if it is an outlier and noise is wanted. Every cut of the tree gives all particles with
one code the same label, so another cut needs only a new lookup table.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._graph.spacing import Units
from .._groups.clustering import Clustering, Cut
from .._groups.group_clustering import cluster_groups
from .._groups.group_graph import GroupGraph
from .._groups.hierarchy import Hierarchy
from .._groups.membership import Levels, Membership, measure_levels
from .._groups.tree import Tree
from .._prepare.particles import Particles
from .._settings import Settings
from .context import FitContext
from .graph import DistributedGraph, Grouped
from .records import Sums, add_sums, rows_of
from .regions import Region
from .tasks import Parts, each, fold, inline_field, keep

NOISE_CODE = -1  # of a new row that is noise, though its nearest particle is not


class Assignment(NamedTuple):
    """Where some rows or particles belong, whatever the cut. Both have shape (rows,)."""

    code: HostArray
    probability: HostArray  # how firmly the row is in its cluster


class _ClusteredGroups(NamedTuple):
    """The result of the one task that clusters the groups."""

    tree: Tree  # whose leaves are the groups
    counts: tuple[int, ...]  # the suggested numbers of clusters, the best first
    levels: Levels
    share: HostArray  # (groups,): how firmly the group is in its cluster; 0 for noise
    graph: GroupGraph | None  # None for a single particle


@dataclass(frozen=True)
class Codebook:
    """Turns codes into labels, on the client."""

    code: HostArray  # (codes,): those that occur, ascending
    clustering: Clustering  # in which each code is one particle, at the mean of its rows

    def cut(self, count: int | None, particles: int) -> tuple[Cut, HostArray]:
        """Cut the tree into `count` clusters, and also return the label of every code.

        That table has shape (2 groups + 1,). Its last entry is -1, the label of `NOISE_CODE`.
        """
        groups = self.clustering.hierarchy.most_clusters
        if count is not None and groups < min(count, particles):
            raise ValueError(
                f"n_clusters={count} is too many: backend='dask' cannot split the {groups:,} small "
                "groups that it first gathered the rows into. Ask for fewer, or fit on one machine."
            )
        graph, cluster = self.clustering.graph, self._clusters(count)
        support = np.ones(1) if graph is None else graph.edges.support(cluster)[cluster]
        cut = self.clustering.cut(count, support.astype(np.float32)[self.code // 2])
        label = np.full(2 * groups + 1, -1)
        label[self.code] = cut.label
        return cut, label

    def share(self, count: int | None) -> HostArray:
        """Return how firmly each group is in its cluster, among `count` clusters."""
        graph = self.clustering.graph
        return np.ones(1, np.float32) if graph is None else graph.share(self._clusters(count))

    def _clusters(self, count: int | None) -> HostArray:
        tree, counts = self.clustering.hierarchy.tree, self.clustering.hierarchy.counts
        assert tree is not None
        return tree.cut(min(count or counts[0], tree.leaves))

    def reweighted(self, sums: Sums) -> "Codebook":
        """Let other rows' weights and weighted points, summed by code, order and centre clusters.

        A code that none of them has keeps a trace of its own, since a new row may yet get it.
        """
        particles, known = self.clustering.particles, np.isin(sums.key, self.code)
        weight = 1e-9 * particles.weight
        points, own = (
            particles.points * weight[:, None],
            np.searchsorted(self.code, sums.key[known]),
        )
        weight[own] += sums.values[0][known]
        points[own] += sums.values[1][known]
        particles = replace(particles, points=points / weight[:, None], weight=weight)
        return replace(self, clustering=replace(self.clustering, particles=particles))


def cluster_graph(
    graph: DistributedGraph | None, regions: Parts, context: FitContext
) -> tuple[Parts, Codebook]:
    """Cluster the graph. Return per partition the `Membership` of its region, and the codebook.

    `graph` is None if there is only one particle.
    """
    if graph is None:
        clustered = each(_one_cluster, [None])
        memberships = each(Membership.of_one, inline_field("rank", regions))
    else:
        clustered = each(_build_tree, graph.groups, graph.totals, settings=context.settings)
        memberships = each(_membership, graph.grouped, clustered=clustered, units=graph.units)
    noise = bool(context.settings.noise)
    if graph is None or noise:
        sums = fold(add_sums, each(_sums_by_code, regions, memberships, noise=noise), at_once=8)
    else:
        sums = each(_sums_without_noise, graph.totals)
    memberships, clustered, sums = keep(
        memberships, clustered, sums, remark=context.remark("choosing the clusters")
    )
    return memberships, _codebook(sums.value(), clustered.value(), context)


def _build_tree(groups: Groups, totals: Sums, settings: Settings) -> _ClusteredGroups:
    """Build the tree of the groups, as a fit without Dask does, and measure its clusters."""
    clustering = cluster_groups(groups, float(settings.min_cluster_size), bool(settings.noise))
    (tree, counts, _), body = clustering.cluster_tree, ~clustering.noise
    levels = measure_levels(
        groups.units, groups.spacing, tree.cut(counts[0]), body, lambda: totals.values.squares
    )
    chosen = tree.cut(min(settings.n_clusters or counts[0], len(groups)))
    graph = clustering.graph(chosen)
    return _ClusteredGroups(tree, counts, levels, graph.share(chosen), graph)


def _one_cluster(_: None) -> _ClusteredGroups:
    """Return the result for a single particle, which is one group and one certain cluster."""
    one = np.ones(1)
    return _ClusteredGroups(Tree.chains(np.zeros(1, np.int32)), (1,), Levels(one, one), one, None)


def _membership(grouped: Grouped, clustered: _ClusteredGroups, units: Units) -> Membership:
    """Compare the density at each particle of a region with what is typical of its cluster."""
    return clustered.levels.membership(*grouped, units, clustered.share)


def assignment_of(membership: Membership, noise: bool) -> Assignment:
    """Return the code and the probability of each particle of a region."""
    outlying = (membership.excess > constants.OUTLYING) & noise
    probability = membership.probability(membership.excess, membership.group)
    return Assignment(2 * membership.group + outlying, probability)


def _sums_by_code(region: Region, membership: Membership, noise: bool) -> Sums:
    """Sum the weights and the weighted points of a region's own particles, by their code."""
    code = assignment_of(membership, noise).code
    code, points, weight = rows_of((code, region.points, region.weight), region.own)
    return Sums.by(code, (np.ones(len(code)), points), weight)


def _sums_without_noise(totals: Sums) -> Sums:
    """Take those sums from the groups' `Totals`, which spares a pass if no code is an outlier's."""
    return Sums(2 * totals.key, (totals.values.weight, totals.values.weighted_points))


def _codebook(sums: Sums, clustered: _ClusteredGroups, context: FitContext) -> Codebook:
    """Make each code one particle, so that `Clustering.cut` orders and centres the clusters."""
    (weight, points), (group, outlying) = sums.values, np.divmod(sums.key.astype(np.int32), 2)
    rank, unused = np.arange(len(group), dtype=np.int32), np.empty(0)
    particles = Particles(points / weight[:, None], weight, rank, rank, context.frame)
    membership = Membership(group, np.where(outlying, np.inf, 0), unused, unused, unused)
    hierarchy = Hierarchy(group, clustered.tree, clustered.counts)
    noise, graph = bool(context.settings.noise), clustered.graph
    return Codebook(
        sums.key, Clustering(particles, hierarchy, membership, noise, rank, graph=graph)
    )
