"""The merges, which turn a graph or the clumps of a walk into a hierarchy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, invert, namespace, take
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import Array, HostArray
from .._graph.build import Geometry, Graph, GraphSteps, Groups, estimate_spacing, group_means
from .._prepare.particles import Particles, PrepareSteps
from .._settings import Settings
from .._walk.loop import Walker
from .centroid import centroid_tree
from .cluster_tree import ClusterTree, build_cluster_tree
from .hierarchy import Hierarchy, keeping_clumps
from .membership import Membership, inner_share, measure_membership
from .noise import find_noise, without
from .refine import nearest_kept
from .tree import Tree


class GroupClustering(NamedTuple):
    """What stage 5 makes of the groups."""

    cluster_tree: ClusterTree
    noise: HostArray  # a mask
    # For a partition of the groups: how firmly each is in its cluster, and each cluster's support.
    assess: Callable[[HostArray], tuple[HostArray, HostArray]]


class Merged(NamedTuple):
    hierarchy: Hierarchy
    membership: Membership
    support: Array | None = None  # of each particle's cluster


def merge(
    walker: Walker,
    graph: Graph | None,
    steps: PrepareSteps,
    consensus: Callable[[Walker, Graph], GroupClustering],
) -> Merged:
    """Stage 5. `consensus` judges the groups when there are several walks."""
    particles, settings = walker.particles, walker.settings
    if len(particles) == 1:
        return merge_one(particles, settings)
    if graph is None:
        ended = walker.clumps(), walker.positions
        return merge_clumps(particles, Geometry.after(walker), *ended, settings, steps)
    if settings.n_walks > 1:
        result = consensus(walker, graph)
    else:
        min_size, threads = float(settings.min_cluster_size), walker.resources.threads
        result = cluster_groups(graph.groups, min_size, bool(settings.noise), threads)
    clump = walker.clumps() if walker.walk_lengths and not settings.one_step else None
    return merge_graph(graph, result, particles.rank, clump, settings.n_clusters)


def with_noise_attached(groups: Groups, noise: HostArray, arranged: ClusterTree) -> ClusterTree:
    """Extend an cluster_tree of the other groups, by hanging each of `noise` on a near one."""
    zone = (np.cumsum(~noise) - 1)[nearest_kept(groups.borders, ~noise)]
    edges = arranged.edges._replace(ends=np.flatnonzero(~noise)[arranged.edges.ends])
    return ClusterTree(Tree.chains(zone).under(arranged.tree, zone), arranged.counts, edges)


def cluster_groups(
    groups: Groups, min_cluster_size: float, with_noise: bool, threads: int = 1
) -> GroupClustering:
    groups = groups.capped(min_cluster_size)
    # A group that is too light for a cluster is noise, so it has to be seen first.
    seen = min(min_cluster_size, constants.CORE_NEIGHBOUR + 1) if with_noise else min_cluster_size
    found, noise = build_cluster_tree(groups, seen, threads), np.zeros(len(groups), bool)
    if with_noise and len(groups) > 1:
        noise = find_noise(groups, found.tree.cut(found.counts[0]), min_cluster_size)
    if noise.any():
        # Beside the wide gaps that noise leaves, the clear splits would look narrow.
        doubtful = found.edges.ends[found.edges.apart < constants.KEPT_SPLIT]
        rest = without(
            groups, noise, forest.components(doubtful[:, 0], doubtful[:, 1], len(groups))
        )
        found = with_noise_attached(
            groups, noise, build_cluster_tree(rest, min_cluster_size, threads)
        )
    elif seen < min_cluster_size:
        found = build_cluster_tree(groups, min_cluster_size, threads)
    return GroupClustering(
        found, noise, lambda cut: (inner_share(groups, cut), found.edges.support(cut))
    )


def merge_graph(
    graph: Graph, result: GroupClustering, rank: Array, clump: Array | None, count: int | None
) -> Merged:
    """Bring a result to the particles, and keep each `clump` whole if there are any."""
    groups, (tree, counts, _), clustered = graph.groups, result.cluster_tree, ~result.noise
    automatic = tree.cut(counts[0])
    membership = measure_membership(
        graph.spacing, groups.units, graph.group, groups.spacing, automatic, clustered
    )
    chosen = tree.cut(min(count, len(groups))) if count else automatic
    share, support = result.assess(chosen)
    membership = membership._replace(
        share=asarray_like(rank, (share * clustered).astype(np.float32))
    )
    hierarchy = Hierarchy(graph.group, tree, counts, divisible=True)
    if clump is not None:
        hierarchy = keeping_clumps(hierarchy, clump, graph.spacing.log_sparsity, rank)
    support = take(asarray_like(rank, support[chosen].astype(np.float32)), graph.group)
    return Merged(hierarchy, membership, support)


def merge_clumps(
    particles: Particles,
    geometry: Geometry,
    clump: Array,
    positions: Array,
    settings: Settings,
    steps: PrepareSteps,
) -> Merged:
    """Keep the clumps, or merge them as the paper does."""
    xp = namespace(clump)
    count = int(xp.max(clump)) + 1
    hierarchy, clusters = Hierarchy(clump, None, (count,)), count
    if settings.merge == "centroid":
        # Numbered in the caller's row order, so that ties do not depend on the axes.
        lowest = segment_min(particles.rank, clump, count, len(particles))
        clump = take(invert(xp.astype(xp.argsort(lowest), xp.int32)), clump)
        size = segment_sum(particles.weight, clump, count)
        centres = segment_sum(positions, clump, count, particles.weight) / size[:, None]
        order = to_host(steps.spatial_order(centres, 1))
        size, centres = (np.array(to_host(values), np.float64) for values in (size, centres))
        hierarchy = Hierarchy(clump, centroid_tree(size, centres, order), (count,))
        clusters = min(settings.n_clusters or count, count)
    cluster = hierarchy.cut(clusters, particles)
    spacing, units, _, pile = estimate_spacing(
        geometry.nearest, geometry.weight, settings.min_cluster_size, GraphSteps(), geometry.threads
    )
    means = group_means(spacing, pile is not None, cluster, clusters, geometry.threads)
    each = np.arange(clusters)
    return Merged(hierarchy, measure_membership(spacing, units, cluster, means, each, each >= 0))


def merge_one(particles: Particles, settings: Settings) -> Merged:
    """A single particle is a cluster."""
    tree = Tree.chains(np.zeros(1, np.int32)) if settings.merge else None
    membership = Membership.of_one(particles.rank)
    return Merged(
        Hierarchy(particles.rank, tree, (1,)),
        membership,
        membership.share if settings.merge == "graph" else None,
    )
