"""The merges, which turn a graph or the clumps of a walk into a hierarchy."""

import numpy as np

from .._graph.build import Cloud, Graph, group_means, survey
from .._prepare.particles import Particles, PrepareSteps
from .._runtime.arrays import beside, invert, namespace, take
from .._runtime.backend import to_host
from .._runtime.segments import segment_min, segment_sum
from .._runtime.typing import Array
from .._settings import Settings
from .centroid import centroid_tree
from .firmness import Firmness, inner_share, measure_firmness
from .hierarchy import Hierarchy, graph_hierarchy, keeping_clumps
from .tree import Tree


def merge_graph(
    graph: Graph, rank: Array, clump: Array | None, settings: Settings
) -> tuple[Hierarchy, Firmness]:
    """Merge by the graph, and keep each `clump` whole if there are any."""
    groups, least = graph.groups, float(settings.min_cluster_size)
    hierarchy, background = graph_hierarchy(graph, least, bool(settings.noise))
    assert hierarchy.tree is not None
    natural = hierarchy.tree.cut(hierarchy.counts[0])
    firmness = measure_firmness(
        graph.spacing, groups.units, graph.group, groups.spacing, natural, ~background
    )
    chosen = hierarchy.tree.cut(min(settings.n_clusters or hierarchy.counts[0], len(groups)))
    firmness = firmness._replace(share=beside(rank, inner_share(groups, chosen) * ~background))
    if clump is not None:
        hierarchy = keeping_clumps(hierarchy, clump, graph.spacing.sparsity, rank)
    return hierarchy, firmness


def merge_clumps(
    particles: Particles,
    cloud: Cloud,
    clump: Array,
    positions: Array,
    settings: Settings,
    steps: PrepareSteps,
) -> tuple[Hierarchy, Firmness]:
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
    spacing, units, _, pile = survey(cloud, settings.min_cluster_size)
    means = group_means(spacing, pile is not None, cluster, clusters, cloud.threads)
    each = np.arange(clusters)
    return hierarchy, measure_firmness(spacing, units, cluster, means, each, each >= 0)


def merge_one(particles: Particles, settings: Settings) -> tuple[Hierarchy, Firmness]:
    """A single particle is a cluster."""
    tree = Tree.chains(np.zeros(1, np.int32)) if settings.merge else None
    one = beside(particles.rank, np.ones(1, np.float32))
    return Hierarchy(particles.rank, tree, (1,)), Firmness(particles.rank, -50 * one, one, one, one)
