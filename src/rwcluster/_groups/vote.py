"""Redrawing a tree's ragged borders: a group goes to the cluster with most of its edge weight."""

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.borders import Borders
from .._runtime.jit import helper, kernel
from .adjacency import Adjacency
from .agglomerate import TIER
from .tree import Tree


def count_components(tree: Tree) -> int:
    """Return how many clusters are left when only gaps remain between them."""
    return tree.leaves - int(np.argmax(np.append(tree.cost, TIER) > TIER / 2))


def settle(tree: Tree, borders: Borders, weight: HostArray, mass: HostArray, least: float) -> Tree:
    """Return the tree after votes at ever coarser cuts. No group crosses a gap."""
    components, most = count_components(tree), 1 + int((tree.cost > -TIER / 2).sum())
    counts = [components + 2**j for j in range(constants.VOTED_LEVELS) if components + 2**j <= most]
    if not counts or tree.leaves <= constants.NEAREST:  # then all are neighbours of all
        return tree
    component = tree.cut(components)
    graph = Adjacency.of(borders, tree.leaves, component[borders.a] == component[borders.b])
    # A group that moves is hung on the leaf of its strongest neighbour, so the cuts stay nested.
    home = np.arange(tree.leaves, dtype=np.int32)
    for count in reversed(counts):
        cluster = tree.cut(count)[home]
        scratch = np.zeros((2, count)), np.zeros((3, tree.leaves), np.int32)
        _vote(graph, mass, constants.SWEEPS, cluster, home, *scratch)
    cell = tree.cut(counts[-1])[home]
    _adopt(graph, np.bincount(cell, weight)[cell] < least, home, np.empty_like(home))
    used = np.bincount(home, minlength=tree.leaves) > 0
    zone = (np.cumsum(used) - 1)[home]
    return Tree.chains(zone).under(tree.pruned(used), zone)


def nearest_kept(borders: Borders, kept: HostArray) -> HostArray:
    """Return for each group of a connected graph a kept one, the fewest edges away."""
    home = np.arange(len(kept), dtype=np.int32)
    graph = Adjacency.of(borders, len(kept))
    _adopt(graph, ~kept, home, np.empty_like(home))
    return home


@helper
def _favourite(graph: Adjacency, i: int, cluster: HostArray, sums: HostArray) -> int:
    """Return the strongest neighbour in the cluster that a group prefers, or -1 for its own."""
    pull, chance, total = sums[0], sums[1], 0.0
    for edge in range(graph.starts[i], graph.starts[i + 1]):
        pull[cluster[graph.other[edge]]] += graph.weight[edge]
        total += graph.weight[edge]
    # Equal but for rounding is no reason to move.
    best = pull[cluster[i]] - total * (chance[cluster[i]] - 1e-5)
    strongest, chosen = 0.0, -1
    for edge in range(graph.starts[i], graph.starts[i + 1]):
        to = cluster[graph.other[edge]]
        score = pull[to] - total * chance[to]
        if score > best or (chosen >= 0 and score == best and graph.weight[edge] > strongest):
            best, strongest, chosen = score, graph.weight[edge], graph.other[edge]
    for edge in range(graph.starts[i], graph.starts[i + 1]):
        pull[cluster[graph.other[edge]]] = 0.0
    return chosen


@kernel
def _vote(
    graph: Adjacency,
    mass: HostArray,
    sweeps: int,
    cluster: HostArray,
    home: HostArray,
    sums: HostArray,
    marks: HostArray,
) -> None:
    restless, next_cluster, next_home = marks[0], marks[1], marks[2]
    across = whole = squares = 0.0
    for i in range(cluster.size):
        outer = 0.0
        for edge in range(graph.starts[i], graph.starts[i + 1]):
            outer += graph.weight[edge] * (cluster[np.uint32(graph.other[edge])] != cluster[i])
        across, restless[i] = across + outer, outer > 0
        sums[1, cluster[i]] += 2 * mass[i]
    for own in range(sums.shape[1]):
        whole, squares = whole + sums[1, own], squares + sums[1, own] ** 2
    # The edges that cross borders fall on each cluster by its size. Discounting that share keeps
    # large clusters from eating small ones where neighbours are mostly noise.
    for own in range(sums.shape[1]):
        sums[1, own] *= across / max(whole * whole - squares, 1e-300)
    for _ in range(sweeps):
        for i in range(cluster.size):
            to = _favourite(graph, i, cluster, sums) if restless[i] else -1
            next_cluster[i], next_home[i], restless[i] = cluster[to] if to >= 0 else -1, home[to], 0
        for i in range(cluster.size):
            if next_cluster[i] >= 0:
                cluster[i], home[i] = next_cluster[i], next_home[i]
                for edge in range(graph.starts[i], graph.starts[i + 1]):
                    restless[graph.other[edge]] = 1


@kernel
def _adopt(graph: Adjacency, orphan: HostArray, home: HostArray, found: HostArray) -> None:
    """Give orphans the home of their strongest neighbour that has one, wave after wave."""
    adopted = True
    while adopted:
        adopted = False
        for i in range(home.size):
            found[i], strongest = -1, 0.0
            for edge in range(graph.starts[i], graph.starts[i + 1] if orphan[i] else 0):
                if not orphan[graph.other[edge]] and graph.weight[edge] > strongest:
                    found[i], strongest = home[graph.other[edge]], graph.weight[edge]
        for i in range(home.size):
            if found[i] >= 0:
                home[i], orphan[i], adopted = found[i], False, True
