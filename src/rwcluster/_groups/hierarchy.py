"""The hierarchy that a fit ends with: a tree on the host, over groups of particles anywhere."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, in_blocks, invert, namespace, take
from .._arrays.segments import segment_argmin
from .._arrays.typing import Array, HostArray
from .._prepare.particles import Particles
from .levels import counts_around
from .rebuild import rebuilt
from .tree import Tree


@dataclass(frozen=True)
class Hierarchy:
    leaf: Array  # of each particle
    tree: Tree | None  # None keeps the leaves
    counts: tuple[int, ...]  # of clusters, the best supported first
    divisible: bool = False  # a cut may go on inside the leaves
    clump: Array | None = None  # of each particle, if a cut is to keep those whole while it can

    @property
    def most_clusters(self) -> int:
        if self.divisible:
            return int(self.leaf.shape[0])
        return self.counts[0] if self.tree is None else self.tree.leaves

    def cut(self, count: int, particles: Particles) -> Array:
        """Return each particle's cluster."""
        if self.tree is None:
            return self.leaf
        if count <= self.tree.leaves:
            return take(asarray_like(self.leaf, self.tree.cut(count)), self.leaf)
        return asarray_like(self.leaf, self.complete(particles).cut(count))

    def restricted(self, source: Array) -> "Hierarchy":
        """Return the hierarchy over new particles, each in the leaf of its `source` among these."""
        leaf, number = _renumbered(take(self.leaf, source))
        clump = None if self.clump is None else _renumbered(take(self.clump, source))[0]
        if (tree := self.tree) is None:
            return Hierarchy(leaf, None, (len(number),))
        used = np.bincount(number, minlength=tree.leaves) > 0
        counts = dict.fromkeys(len(np.unique(tree.cut(count)[used])) for count in self.counts)
        return Hierarchy(leaf, tree.pruned(used), tuple(counts), self.divisible, clump)

    def with_clusters(self, cluster: HostArray, weight: HostArray) -> "Hierarchy":
        """Return the most similar hierarchy that has these clusters as its automatic cut.

        Both arrays have shape (particles,), and `cluster` runs from 0 with none unused.
        """
        assert self.tree is not None
        tree, leaf = rebuilt(self.tree, to_host(self.leaf), cluster, weight)
        others = [count for count in self.counts if count <= tree.leaves]
        counts = counts_around(int(cluster.max()) + 1, others)
        return Hierarchy(asarray_like(self.leaf, leaf), tree, counts, self.divisible)

    def complete(self, particles: Particles) -> Tree:
        """Return the tree over all particles. Few uses need it, so it is built on demand."""
        assert self.tree is not None
        tree, zone = self.tree, to_host(self.leaf)
        of_rank = to_host(particles.of_rank)
        if self.clump is not None:
            clump = to_host(self.clump)
            # Numbered in the caller's row order, as no engine's own order is.
            lowest = np.unique(clump[of_rank], return_index=True)[1]
            of_clump = zone[of_rank[np.sort(lowest)]]
            tree = Tree.chains(of_clump).under(tree, of_clump)
            zone = invert(np.argsort(lowest))[clump]
        # Inside a small group, the distance from its first row is order enough.
        points = to_host(particles.points)
        first = of_rank[np.unique(zone[of_rank], return_index=True)[1]][zone]
        place = in_blocks(
            lambda rows: np.linalg.norm(points[rows] - points[first[rows]], axis=1), points
        )
        return Tree.chains(zone, place).under(tree, zone)


def _renumbered(label: Array) -> tuple[Array, HostArray]:
    """Return labels that run from 0 with none unused, and the old label of each new one."""
    used = np.bincount(to_host(label)) > 0
    new = asarray_like(label, (np.cumsum(used) - 1).astype(np.int32))
    return take(new, label), np.flatnonzero(used)


def keeping_clumps(
    hierarchy: Hierarchy, clump: Array, log_sparsity: Array, rank: Array
) -> Hierarchy:
    """Move each clump as a whole to the leaf of its densest particle."""
    count = int(namespace(clump).max(clump)) + 1
    densest = take(invert(rank), segment_argmin(log_sparsity, clump, count, rank))
    return replace(hierarchy.restricted(take(densest, clump)), clump=clump)
