"""Stage 5: one task judges the graph, and each partition measures its particles by the verdict.

Labels travel as *kinds*. Kind 2 g is the particles of group g, and 2 g + 1 its outliers if noise is
wanted. Any cut gives all particles of a kind one label, so it needs no pass over the partitions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._graph.spacing import Units
from .._groups.clustering import Clustering, Cut
from .._groups.group_clustering import cluster_groups
from .._groups.hierarchy import Hierarchy
from .._groups.membership import Levels, Membership, measure_levels
from .._groups.tree import Tree
from .._prepare.particles import Particles
from .._settings import Settings
from .common import Common
from .graph import Graphs, Grouped
from .records import Sums, add_sums, rows_of
from .regions import Region
from .tasks import Parts, each, fold, keep

OUTSIDE = -1  # the kind of a new row that is noise, though its nearest particle is not


class Marks(NamedTuple):
    kind: HostArray
    probability: HostArray


class _Verdict(NamedTuple):
    tree: Tree
    counts: tuple[int, ...]
    levels: Levels
    share: HostArray  # of each group
    support: HostArray


@dataclass(frozen=True)
class Kinds:
    """The clustering with each kind as one particle."""

    kind: HostArray  # those that occur
    clustering: Clustering
    support: HostArray

    def cut(self, count: int | None, particles: int) -> tuple[Cut, HostArray]:
        """Return a cut, and the label of every kind."""
        groups = self.clustering.hierarchy.most_clusters
        if count is not None and groups < min(count, particles):
            raise ValueError(
                f"n_clusters={count} is too many: backend='dask' cannot split the {groups:,} small "
                "groups that it first gathered the rows into. Ask for fewer, or fit on one machine."
            )
        cut, label = self.clustering.cut(count, self.support), np.full(2 * groups + 1, -1)
        label[self.kind] = cut.label
        return cut, label


def find_groups(graphs: Graphs | None, regions: Parts, common: Common) -> tuple[Parts, Kinds]:
    """Return the `Membership` of each region's particles, and the kinds."""
    if graphs is None:
        verdict = each(_one_cluster, [None])
        memberships = each(_sure_membership, regions)
    else:
        verdict = each(_judge, graphs.groups, graphs.totals, settings=common.settings)
        memberships = each(_membership, graphs.grouped, verdict=verdict, units=graphs.units)
    noise = bool(common.settings.noise)
    if graphs is None or noise:
        sums = fold(add_sums, each(_sums, regions, memberships, noise=noise), at_once=8)
    else:  # which spares a pass over the points
        sums = each(_sums_of_groups, graphs.totals)
    memberships, verdict, sums = keep(
        memberships, verdict, sums, remark=common.remark("choosing the clusters")
    )
    return memberships, _kinds(sums.value(), verdict.value(), common)


def _judge(groups: Groups, totals: Sums, settings: Settings) -> _Verdict:
    verdict = cluster_groups(groups, float(settings.min_cluster_size), bool(settings.noise))
    (tree, counts, _), body = verdict.cluster_tree, ~verdict.noise
    levels = measure_levels(
        groups.units, groups.spacing, tree.cut(counts[0]), body, lambda: totals.values.squares
    )
    chosen = tree.cut(min(settings.n_clusters or counts[0], len(groups)))
    share, support = verdict.assess(chosen)
    return _Verdict(tree, counts, levels, share * body, support[chosen])


def _one_cluster(_: None) -> _Verdict:
    one = np.ones(1)
    return _Verdict(Tree.chains(np.zeros(1, np.int32)), (1,), Levels(one, one), one, one)


def _sure_membership(region: Region) -> Membership:
    return Membership.of_one(region.rank)


def _membership(grouped: Grouped, verdict: _Verdict, units: Units) -> Membership:
    return verdict.levels.membership(*grouped, units, verdict.share)


def marks_of(membership: Membership, noise: bool) -> Marks:
    outlying = (membership.excess > constants.OUTLYING) & noise
    probability = membership.probability(membership.excess, membership.group)
    return Marks(2 * membership.group + outlying, probability)


def _sums(region: Region, membership: Membership, noise: bool) -> Sums:
    kind, points, weight = rows_of(
        (marks_of(membership, noise).kind, region.points, region.weight), region.own
    )
    return Sums.by(kind, (np.ones(len(kind)), points), weight)


def _sums_of_groups(totals: Sums) -> Sums:
    return Sums(2 * totals.key, (totals.values.weight, totals.values.weighted_points))


def _kinds(sums: Sums, verdict: _Verdict, common: Common) -> Kinds:
    (weight, points), (group, outlying) = sums.values, np.divmod(sums.key.astype(np.int32), 2)
    rank, unused = np.arange(len(group), dtype=np.int32), np.empty(0)
    particles = Particles(points / weight[:, None], weight, rank, rank, common.frame)
    membership = Membership(group, np.where(outlying, np.inf, 0), unused, unused, unused)
    hierarchy = Hierarchy(group, verdict.tree, verdict.counts)
    clustering = Clustering(particles, hierarchy, membership, bool(common.settings.noise), rank)
    return Kinds(sums.key, clustering, verdict.support.astype(np.float32)[group])
