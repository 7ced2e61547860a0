"""The hierarchy that a fit ends with."""

from dataclasses import dataclass

import numpy as np

from .._prepare.particles import Particles, invert
from .._runtime.typing import HostArray
from .agglomerate import agglomerate
from .centroid import centroid_tree
from .graph import Graph
from .tree import Tree, order_by_rank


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
    clump = invert(order_by_rank(clump, particles.rank))[clump]
    tree = centroid_tree(clump, positions, particles.weight, threads)
    return Hierarchy(clump, tree, tree.leaves, clump)
