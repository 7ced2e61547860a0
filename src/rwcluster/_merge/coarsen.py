"""Grouping the clumps of a large input, in parallel rounds, until few enough remain."""

import numpy as np

from .._runtime import forest
from .._runtime.hashing import mix_in_kernel as mix
from .._runtime.jit import kernel
from .._runtime.threads import over_range
from .._runtime.typing import HostArray
from .graph import Graph

MOST_GROUPS = 2**13


def coarsen(graph: Graph, clump: HostArray, threads: int) -> tuple[HostArray, Graph]:
    """Return each particle's group, and the graph between groups. No clump is divided."""
    if clump.max() < MOST_GROUPS:
        return clump, graph.contract(clump, threads)
    small = 1.5 * graph.size.sum() / MOST_GROUPS
    # In the first round the particles choose for their clumps, which spares one large graph.
    size = np.bincount(clump, graph.size)
    group = _join_round(graph, clump, size, small, threads)
    graph = graph.contract(group, threads)
    while len(graph) > MOST_GROUPS:
        joined = _join_round(graph, forest.singletons(len(graph)), graph.size, small, threads)
        if joined.max() > 0.95 * len(graph):  # what is left is large or on its own
            break
        group, graph = joined[group], graph.contract(joined, threads)
    return group, graph


def _join_round(
    graph: Graph, group: HostArray, size: HostArray, small: float, threads: int
) -> HostArray:
    """Join each small group along its best edge. Large ones choose nothing, so no two meet."""
    partner, pull = np.empty(len(graph), np.int32), np.empty(len(graph))
    edges = graph.start, graph.stop, graph.other, graph.strength
    over_range(_best_edges, len(graph), threads, *edges, group, size, small, partner, pull)
    choice = forest.singletons(len(size))
    _choose(group, partner, pull, np.zeros(len(size)), choice)
    parent = forest.singletons(len(size))
    forest.unite_pairs(parent, parent.copy(), choice)
    return forest.number_sets(parent)[group]


@kernel
def _best_edges(
    first: int,
    last: int,
    start: HostArray,
    stop: HostArray,
    other: HostArray,
    strength: HostArray,
    group: HostArray,
    size: HostArray,
    small: float,
    partner: HostArray,
    pull: HostArray,
) -> None:
    for node in range(first, last):
        own = group[node]
        best, most = own, 0.0
        if size[own] < small:
            for edge in range(np.uint64(start[node]), np.uint64(stop[node])):
                to = group[np.uint32(other[edge])]
                # Favouring small partners keeps the groups even.
                score = strength[edge] ** 2 / size[np.uint32(to)] if to != own else 0.0
                # On a lattice all would break a tie alike, and join into long stripes.
                if score == most and score > 0 and mix(mix(node) ^ to) > mix(mix(node) ^ best):
                    best = to
                best, most = (to, score) if score > most else (best, most)
        partner[node], pull[node] = best, most


@kernel
def _choose(
    group: HostArray, partner: HostArray, pull: HostArray, most: HostArray, choice: HostArray
) -> None:
    for node in range(group.size):
        if pull[node] > most[group[node]]:
            most[group[node]], choice[group[node]] = pull[node], partner[node]
