"""Redrawing a tree's ragged borders: a group goes to the cluster that it is most tied to."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.borders import Borders
from .._runtime.jit import helper, kernel
from .._runtime.typing import HostArray
from .agglomerate import TIER
from .tree import Tree


class _Links(NamedTuple):
    """Each group's ties, which are ``starts[i]:starts[i + 1]``."""

    starts: HostArray
    other: HostArray
    strength: HostArray


def count_pieces(tree: Tree) -> int:
    """Return how many clusters are left when only gaps remain between them."""
    return tree.leaves - int(np.argmax(np.append(tree.cost, TIER) > TIER / 2))


def settle(tree: Tree, borders: Borders, weight: HostArray, mass: HostArray, least: float) -> Tree:
    """Return the tree after votes at ever coarser cuts. No group crosses a gap."""
    pieces, most = count_pieces(tree), 1 + int((tree.cost > -TIER / 2).sum())
    counts = [pieces + 2**j for j in range(constants.VOTED_LEVELS) if pieces + 2**j <= most]
    if not counts:
        return tree
    piece = tree.cut(pieces)
    links = _links(borders, piece[borders.a] == piece[borders.b], tree.leaves)
    # A group that moves is hung on the leaf of its strongest neighbour, so the cuts stay nested.
    home = np.arange(tree.leaves, dtype=np.int32)
    for count in reversed(counts):
        cluster = tree.cut(count)[home]
        scratch = np.zeros((2, count)), np.zeros((3, tree.leaves), np.int32)
        _vote(links, mass, constants.SWEEPS, cluster, home, *scratch)
    cell = tree.cut(counts[-1])[home]
    _adopt(links, np.bincount(cell, weight)[cell] < least, home, np.empty_like(home))
    used = np.bincount(home, minlength=tree.leaves) > 0
    zone = (np.cumsum(used) - 1)[home]
    return Tree.chains(zone).under(tree.pruned(used), zone)


def nearest_kept(borders: Borders, kept: HostArray) -> HostArray:
    """Return for each group of a connected graph a kept one, the fewest ties away."""
    home = np.arange(len(kept), dtype=np.int32)
    links = _links(borders, np.ones(len(borders.a), bool), len(kept))
    _adopt(links, ~kept, home, np.empty_like(home))
    return home


def _links(borders: Borders, used: HostArray, count: int) -> _Links:
    room = 2 * int(used.sum())
    links = _Links(np.zeros(count + 2, np.int64), np.empty(room, np.int32), np.empty(room))
    _fill_links(borders.a, borders.b, borders.strength, used, links)
    return links


@kernel
def _fill_links(
    a: HostArray, b: HostArray, strength: HostArray, used: HostArray, links: _Links
) -> None:
    for edge in range(a.size):
        links.starts[a[edge] + 2] += used[edge]
        links.starts[b[edge] + 2] += used[edge]
    for i in range(1, links.starts.size):
        links.starts[i] += links.starts[i - 1]
    for edge in range(a.size):
        for side in range(2 * used[edge]):
            own, other = (a[edge], b[edge]) if side else (b[edge], a[edge])
            at = links.starts[own + 1]
            links.other[at], links.strength[at], links.starts[own + 1] = (
                other,
                strength[edge],
                at + 1,
            )


@helper
def _favourite(links: _Links, i: int, cluster: HostArray, sums: HostArray) -> int:
    """Return the strongest neighbour in the cluster that a group prefers, or -1 for its own."""
    tie, chance, total = sums[0], sums[1], 0.0
    for edge in range(links.starts[i], links.starts[i + 1]):
        tie[cluster[links.other[edge]]] += links.strength[edge]
        total += links.strength[edge]
    # Equal but for rounding is no reason to move.
    best = tie[cluster[i]] - total * (chance[cluster[i]] - 1e-5)
    strongest, chosen = 0.0, -1
    for edge in range(links.starts[i], links.starts[i + 1]):
        to = cluster[links.other[edge]]
        score = tie[to] - total * chance[to]
        if score > best or (chosen >= 0 and score == best and links.strength[edge] > strongest):
            best, strongest, chosen = score, links.strength[edge], links.other[edge]
    for edge in range(links.starts[i], links.starts[i + 1]):
        tie[cluster[links.other[edge]]] = 0.0
    return chosen


@kernel
def _vote(
    links: _Links,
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
        for edge in range(links.starts[i], links.starts[i + 1]):
            outer += links.strength[edge] * (cluster[np.uint32(links.other[edge])] != cluster[i])
        across, restless[i] = across + outer, outer > 0
        sums[1, cluster[i]] += 2 * mass[i]
    for own in range(sums.shape[1]):
        whole, squares = whole + sums[1, own], squares + sums[1, own] ** 2
    # The ties that cross borders fall on each cluster by its size. Discounting that share keeps
    # large clusters from eating small ones where neighbours are mostly noise.
    for own in range(sums.shape[1]):
        sums[1, own] *= across / max(whole * whole - squares, 1e-300)
    for _ in range(sweeps):
        for i in range(cluster.size):
            to = _favourite(links, i, cluster, sums) if restless[i] else -1
            next_cluster[i], next_home[i], restless[i] = cluster[to] if to >= 0 else -1, home[to], 0
        for i in range(cluster.size):
            if next_cluster[i] >= 0:
                cluster[i], home[i] = next_cluster[i], next_home[i]
                for edge in range(links.starts[i], links.starts[i + 1]):
                    restless[links.other[edge]] = 1


@kernel
def _adopt(links: _Links, orphan: HostArray, home: HostArray, found: HostArray) -> None:
    """Give orphans the home of their strongest neighbour that has one, wave after wave."""
    adopted = True
    while adopted:
        adopted = False
        for i in range(home.size):
            found[i], strongest = -1, 0.0
            for edge in range(links.starts[i], links.starts[i + 1] if orphan[i] else 0):
                if not orphan[links.other[edge]] and links.strength[edge] > strongest:
                    found[i], strongest = home[links.other[edge]], links.strength[edge]
        for i in range(home.size):
            if found[i] >= 0:
                home[i], orphan[i], adopted = found[i], False, True
