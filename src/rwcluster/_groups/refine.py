"""Redrawing a tree's ragged borders: a group goes to the cluster with most of its edge weight."""

import math

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.borders import Borders
from .._graph.build import Groups
from .._runtime.jit import helper, kernel
from .adjacency import Adjacency
from .agglomerate import TIER
from .piles import lone_piles
from .tree import Tree


def count_components(tree: Tree) -> int:
    """Return how many clusters are left when only gaps remain between them."""
    return tree.leaves - int(np.argmax(np.append(tree.cost, TIER) > TIER / 2))


def refine_borders(tree: Tree, groups: Groups, graph: Adjacency, min_weight: float) -> Tree:
    """Return the tree after a `_vote` in each of several cuts, from fine to coarse.

    The cuts have 1, 2, 4, ... more clusters than the gaps alone would leave, and there are up to
    VOTED_LEVELS of them. No group crosses a gap. A group that has moved is attached by a
    placeholder.
    """
    components, most = count_components(tree), 1 + int((tree.cost > -TIER / 2).sum())
    counts = [components + 2**j for j in range(constants.VOTED_LEVELS) if components + 2**j <= most]
    if not counts or tree.leaves <= constants.NEAREST:  # then all are neighbours of all
        return tree
    # Near copies are not outvoted by their many long edges. Nor is a lone pile, whose edges all
    # lead out of it though its copies are each other's nearest.
    limit = groups.spacing.log_core + math.log(constants.CLOSE)
    limit[lone_piles(groups, min_weight)] = -np.inf
    graph = graph.within(tree.cut(components), groups.borders.log_reachability, limit)
    # A group's anchor is the leaf whose place in the tree it shares, at first its own. A group that
    # moves takes the anchor of a neighbour in its new cluster, so the cuts stay nested.
    anchor, finest = np.arange(tree.leaves, dtype=np.uint32), tree.cut(counts[-1]).view(np.uint32)
    marks = np.ones((4, tree.leaves), np.uint32)
    for count in reversed(counts):
        cluster = tree.cut(count).view(np.uint32) if count < counts[-1] else finest
        sums = np.zeros((2, count))
        _vote(graph, groups.spacing.mass, cluster.take(anchor), anchor, *sums, *marks)
    # Dissolve the clusters that the votes have left light. The groups of one anchor are a zone.
    cluster = finest.take(anchor)
    _propagate(graph, np.bincount(cluster, groups.weight).take(cluster) < min_weight, anchor)
    used = np.bincount(anchor, minlength=tree.leaves) > 0
    zone = (np.cumsum(used) - 1).take(anchor)
    return Tree.chains(zone).under(tree.pruned(used), zone)


def nearest_kept(borders: Borders, kept: HostArray) -> HostArray:
    """Return for each group of a connected graph a kept one, the fewest edges away."""
    anchor = np.arange(len(kept), dtype=np.uint32)
    _propagate(Adjacency.of(borders, len(kept)), ~kept, anchor)
    return anchor.view(np.int32)


@helper
def _preferred_neighbour(
    graph: Adjacency, i: int, cluster: HostArray, votes: HostArray, chance: HostArray
) -> int:
    """Return the strongest neighbour in the cluster that a group prefers, or else the group."""
    (starts, other, weight, _), own, total, inner = graph, cluster[i], 0.0, 0.0
    edges = range(starts[i], starts[i + 1])
    for edge in edges:
        total += weight[edge]
        inner += weight[edge] * (cluster[other[edge]] == own)
    # Equal but for rounding is no reason to move.
    best, strongest, chosen = inner - total * (chance[own] - 1e-5), 0.0, i
    if total - inner < best:  # not even all the others together could win
        return chosen
    for edge in edges:
        votes[cluster[other[edge]]] += weight[edge]
    for edge in edges:
        to = cluster[other[edge]]
        score = votes[to] - total * chance[to]
        if score > best or (chosen != i and score == best and weight[edge] > strongest):
            best, strongest, chosen = score, weight[edge], other[edge]
    for edge in edges:
        votes[cluster[other[edge]]] = 0.0
    return chosen


@kernel
def _vote(
    graph: Adjacency,
    mass: HostArray,
    cluster: HostArray,
    anchor: HostArray,
    votes: HostArray,
    chance: HostArray,
    bordering: HostArray,
    waiting: HostArray,
    next_cluster: HostArray,
    next_anchor: HostArray,
) -> None:
    """Move each group to the cluster that its edges vote for, by updating `cluster` and `anchor`.

    Group i gives cluster c the score ``(weight of i's edges into c) - chance[c] (weight of all i's
    edges)``. If another cluster scores more than its own, it moves to the best, and takes the
    anchor of its strongest neighbour there. In each of SWEEPS sweeps all waiting groups choose, and
    then all move. Only the neighbours of those that moved wait for the next sweep.

    `votes` and `chance` have shape (clusters,), and come as zeros. The other arrays have shape
    (groups,), and the last three are scratch space. `bordering` carries over to the coarser cuts.
    It is 0 for a group with no edge to another cluster, 1 for one that may have such an edge, and 2
    for one that is `waiting`.
    """
    starts, other, weight, _ = graph
    # List the groups that touch another cluster. For now `chance` sums each cluster's size V,
    # which is twice its mass: about the weight of its groups' edges.
    across, whole, squares, count = 0.0, 0.0, 0.0, 0
    for i in range(len(cluster)):
        chance[cluster[i]] += 2 * mass[i]
        if bordering[i]:
            outer = 0.0
            for edge in range(starts[i], starts[i + 1]):
                outer += weight[edge] * (cluster[other[edge]] != cluster[i])
            across, bordering[i], waiting[count] = across + outer, 2 * (outer > 0), i
            count += outer > 0
    for own in range(len(chance)):
        whole, squares = whole + chance[own], squares + chance[own] ** 2
    # The edges that cross borders fall on each cluster by its size. Discounting that share keeps
    # large clusters from eating small ones where neighbours are mostly noise. From here on,
    # `chance` is that share: ``V across / (sum(V)**2 - sum(V**2))``.
    for own in range(len(chance)):
        chance[own] *= across / max(whole * whole - squares, 1e-300)
    for _ in range(constants.SWEEPS):
        # Choose. The groups that will move are packed at the front of `waiting`.
        moving = 0
        for n in range(count):
            i = waiting[n]
            to, bordering[i] = _preferred_neighbour(graph, i, cluster, votes, chance), 1
            waiting[moving], next_cluster[moving], next_anchor[moving] = i, cluster[to], anchor[to]
            moving += to != i
        # Move. `waiting` is about to be refilled, so `next_anchor` now lists the moved groups.
        for n in range(moving):
            i = waiting[n]
            cluster[i], anchor[i], next_anchor[n] = next_cluster[n], next_anchor[n], i
        # Their neighbours vote in the next sweep.
        count = 0
        for n in range(moving):
            for edge in range(starts[next_anchor[n]], starts[next_anchor[n] + 1]):
                if bordering[other[edge]] != 2:
                    bordering[other[edge]], waiting[count] = 2, other[edge]
                    count += 1


def _propagate(graph: Adjacency, unassigned: HostArray, anchor: HostArray) -> None:
    """Give orphans the anchor of their strongest neighbour that has one, wave after wave."""
    if unassigned.any():
        _propagate_all(graph, unassigned, anchor, np.empty(len(anchor), np.int64))


@kernel
def _propagate_all(
    graph: Adjacency, unassigned: HostArray, anchor: HostArray, found: HostArray
) -> None:
    changed = True
    while changed:
        changed = False
        for i in range(len(anchor)):
            found[i], strongest = -1, 0.0
            for edge in range(graph.starts[i], graph.starts[i + 1] if unassigned[i] else 0):
                if not unassigned[graph.other[edge]] and graph.weight[edge] > strongest:
                    found[i], strongest = anchor[graph.other[edge]], graph.weight[edge]
        for i in range(len(anchor)):
            if found[i] >= 0:
                anchor[i], unassigned[i], changed = found[i], False, True
