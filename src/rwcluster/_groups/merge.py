"""The merges, which turn a graph or the clumps of a walk into a hierarchy."""

from typing import NamedTuple

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, invert, namespace, take
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import Array
from .._graph.build import Graph, GraphSteps, estimate_spacing, group_means
from .._prepare.particles import Particles
from .._settings import Settings
from .._walk.result import WalkResult
from .centroid import centroid_tree
from .consensus import consensus
from .group_clustering import GroupClustering, cluster_groups
from .group_graph import GroupGraph
from .hierarchy import Hierarchy, keeping_clumps
from .membership import Membership, measure_membership
from .options import MergeOptions
from .tree import Tree


class Merged(NamedTuple):
    hierarchy: Hierarchy
    membership: Membership
    support: Array | None = None  # (particles,): that of each one's cluster, if the merge has any
    graph: GroupGraph | None = None


def merge(walk: WalkResult, graph: Graph | None, options: MergeOptions) -> Merged:
    settings, threads = options.settings, options.resources.threads
    if len(walk.particles) == 1:
        return _merge_one(walk.particles, settings)
    if graph is None:
        return _merge_clumps(walk, options)
    if settings.n_walks > 1:
        clustering = consensus(walk, graph, options)
    else:
        min_size = float(settings.min_cluster_size)
        clustering = cluster_groups(graph.groups, min_size, bool(settings.noise), threads)
    return _to_particles(graph, clustering, walk.particles.rank, walk.clump, settings.n_clusters)


def _to_particles(
    graph: Graph, clustering: GroupClustering, rank: Array, clump: Array | None, count: int | None
) -> Merged:
    groups, tree, clustered = graph.groups, clustering.cluster_tree.tree, ~clustering.noise
    automatic = clustering.cluster_tree.automatic_cut()
    membership = measure_membership(
        graph.spacing, groups.units, graph.group, groups.spacing, automatic, clustered
    )
    chosen = tree.cut(min(count, len(groups))) if count else automatic
    kept = clustering.graph(chosen)
    support = kept.edges.support(chosen)
    membership = membership._replace(share=asarray_like(rank, kept.share(chosen)))
    hierarchy = Hierarchy(graph.group, tree, clustering.cluster_tree.counts, divisible=True)
    if clump is not None:
        hierarchy = keeping_clumps(hierarchy, clump, graph.spacing.log_sparsity, rank)
    support = take(asarray_like(rank, support[chosen].astype(np.float32)), graph.group)
    return Merged(hierarchy, membership, support, kept)


def _merge_clumps(walk: WalkResult, options: MergeOptions) -> Merged:
    settings, threads = options.settings, options.resources.threads
    xp, particles, clump = namespace(walk.clump), walk.particles, walk.clump
    count = int(xp.max(clump)) + 1
    hierarchy, clusters = Hierarchy(clump, None, (count,)), count
    if settings.merge == "centroid":
        # Numbered in the caller's row order, so that ties do not depend on the axes.
        lowest = segment_min(particles.rank, clump, count, len(particles))
        clump = take(invert(xp.astype(xp.argsort(lowest), xp.int32)), clump)
        size = segment_sum(particles.weight, clump, count)
        centres = segment_sum(walk.positions, clump, count, particles.weight) / size[:, None]
        order = to_host(options.spatial_order(centres, 1))
        size, centres = (np.array(to_host(values), np.float64) for values in (size, centres))
        hierarchy = Hierarchy(clump, centroid_tree(size, centres, order), (count,))
        clusters = min(settings.n_clusters or count, count)
    cluster = hierarchy.cut(clusters, particles)
    nearest, weight = walk.geometry.nearest, walk.geometry.weight
    estimate = estimate_spacing(nearest, weight, settings.min_cluster_size, GraphSteps(), threads)
    means = group_means(estimate.spacing, estimate.pile is not None, cluster, clusters, threads)
    own = np.arange(clusters)
    membership = measure_membership(estimate.spacing, estimate.units, cluster, means, own, own >= 0)
    return Merged(hierarchy, membership)


def _merge_one(particles: Particles, settings: Settings) -> Merged:
    """A single particle is a cluster."""
    tree = Tree.chains(np.zeros(1, np.int32)) if settings.merge else None
    membership = Membership.of_one(particles.rank)
    support = membership.share if settings.merge == "graph" else None
    return Merged(Hierarchy(particles.rank, tree, (1,)), membership, support)
