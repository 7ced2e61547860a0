"""The hierarchies that a fit can end with, and the steps of the graph merge."""

import math
from dataclasses import dataclass

import numpy as np

from .._particles import Particles
from .._typing import HostArray
from .agglomerate import agglomerate
from .borders import Borders
from .bridges import Pairwise, connect
from .centroid import centroid_tree
from .choose import choose_count
from .coarsen import coarsen
from .graph import Graph, local_dimension, neighbour_graph
from .tree import Tree, group_sums, number_by_rank

_CELLS = 1.5  # times the root of the number of groups


@dataclass(frozen=True)
class Hierarchy:
    """A tree over groups of particles. With a graph it can go on down to single particles."""

    group: HostArray  # of each particle
    tree: Tree
    natural_count: int
    clump: HostArray
    graph: Graph | None = None

    @property
    def most_clusters(self) -> int:
        return self.tree.leaves if self.graph is None else len(self.group)

    def cut(self, count: int) -> HostArray:
        """Return each particle's cluster."""
        if count <= self.tree.leaves:
            return self.tree.cut(count)[self.group]
        return self.complete().cut(count)

    def complete(self) -> Tree:
        """Return the tree over all particles. Few uses need it, so it is built on demand."""
        tree, zone = self.tree, self.group
        if self.graph is not None:
            clumps = self.graph.contract(self.clump, 1)
            zone = np.empty(len(clumps), np.int32)
            zone[self.clump] = self.group
            tree = _within(clumps, zone).under(tree, zone)
            return _within(self.graph, self.clump).under(tree, self.clump)
        return bundle(zone).under(tree, zone)


def _within(graph: Graph, zone: HostArray) -> Tree:
    return agglomerate(graph.undirected(), graph.size, graph.sparsity, 1.5, zone)


def bundle(zone: HostArray) -> Tree:
    """Return a forest that joins the leaves of each zone one by one, at no cost."""
    order = np.argsort(zone, kind="stable")
    joins = np.r_[False, zone[order[1:]] == zone[order[:-1]]]
    so_far = np.where(joins, len(zone) + np.cumsum(joins) - 1, order)
    children = np.c_[so_far[:-1], order[1:]][joins[1:]]
    return Tree(len(zone), children, np.full(len(children), -np.inf))


def centroid_hierarchy(
    particles: Particles, clump: HostArray, positions: HostArray, threads: int
) -> Hierarchy:
    clump = number_by_rank(clump, particles.rank)
    tree = centroid_tree(clump, positions, particles.weight, threads)
    return Hierarchy(clump, tree, tree.leaves, clump)


def graph_hierarchy(
    particles: Particles,
    clump: HostArray,
    nearest: tuple[HostArray, HostArray],
    walked: HostArray | None,
    pairwise: Pairwise,
    threads: int,
) -> Hierarchy:
    """Run the graph merge; docs/model.md describes its steps."""
    graph, typical_scale = neighbour_graph(*nearest, walked, particles.weight, threads)
    dimension = local_dimension(nearest[1])
    coarse, groups = coarsen(graph, clump, threads)

    # From here on the groups are in the caller's row order, which settles ties.
    lowest = np.full(len(groups), len(particles), np.int32)
    np.minimum.at(lowest, coarse, particles.rank)
    order = np.argsort(lowest)
    size, sparsity = groups.size[order], groups.sparsity[order]
    centre = group_sums(coarse, particles.points, graph.size)[order] / size[:, None]
    matrix = groups.undirected()[order][:, order]
    matrix = connect(matrix, centre, typical_scale * np.exp(sparsity), pairwise)

    stray = max(min(math.sqrt(len(particles)) / 2, 16), len(particles) / 2000)
    tree = agglomerate(matrix, size, sparsity, stray)
    cells = min(round(_CELLS * math.sqrt(len(size))), len(size) // 4)
    if cells > 1:
        cell = tree.cut(cells)
        top = tree.top(cell)
        borders = Borders(matrix, centre, size, cell)
        natural = choose_count(tree, matrix, size, sparsity, dimension)
        borders.settle(top.cut(min(max(natural, 2), cells)), dimension)
        borders.smooth_splits(top)
        top, cell = top.pruned(cell)
        tree = agglomerate(matrix, size, sparsity, stray, cell).under(top, cell)
    count = choose_count(tree, matrix, size, sparsity, dimension)
    return Hierarchy(np.argsort(order).astype(np.int32)[coarse], tree, count, clump, graph)
