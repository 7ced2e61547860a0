"""Redrawing the borders between clusters, which greedy joins leave ragged.

The tree's top is kept as a tree over *cells*, and nodes only move from cell to cell. So all cuts
stay nested, and none depends on the number of clusters that was asked for.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._jit import helper, kernel
from .._typing import HostArray
from .tree import Tree, group_sums

_SMOOTHINGS = 10
_VOTES = 8
_CENTRE_PULL = 1.0
_TOLERANCE = 1.0


class Network(NamedTuple):
    """A symmetric graph, with the place and size of each node."""

    ends: HostArray
    other: HostArray
    strength: HostArray
    centre: HostArray
    size: HostArray

    @classmethod
    def of(cls, matrix: sparse.csr_array, centre: HostArray, size: HostArray) -> "Network":
        ends, other = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
        return cls(ends, other, matrix.data, centre, size)


class Borders:
    """Moves nodes between cells, in place."""

    def __init__(self, network: Network, cell: HostArray, dimension: float) -> None:
        self._network, self._cell = network, cell
        count, size = int(cell.max()) + 1, network.size
        self._members = np.bincount(cell)
        self._centres = group_sums(cell, network.centre, size) / np.bincount(cell, size)[:, None]
        self._side = np.full(len(cell), -1)
        self._spare = np.zeros((3, len(cell)))
        self._sides = np.zeros((3, count))
        self._means = np.zeros_like(self._centres)
        # Edges tell less as the dimension grows, so a cut may then be worse for better centres.
        self._tolerance = 1 + _TOLERANCE * max(0.0, 1 - 2.5 / dimension)

    def redraw_splits(self, top: Tree) -> None:
        """Redraw the border of each split of `top`, from the root down."""
        start, stop = top.spans()
        place = start[: top.leaves]
        for left, right in top.children[::-1]:
            within = (place >= start[left]) & (place < stop[right])
            self.redraw(np.where(within, place >= start[right], -1))

    def redraw(self, side_of_cell: HostArray) -> None:
        """Redraw the borders between the sides numbered from 0; cells at -1 take no part."""
        network, side = self._network, self._side
        nodes = np.flatnonzero((side_of_cell >= 0)[self._cell])
        count = int(side_of_cell.max()) + 1
        sides, means = self._sides[:, :count].copy(), self._means[:count]
        side[nodes] = best = side_of_cell[self._cell[nodes]]
        least = _normalised_cut(network, nodes, side, sides)
        if least > 1e-4:
            if count == 2:
                _smooth(network, nodes, side, _SMOOTHINGS, self._spare)
                if (cut := _normalised_cut(network, nodes, side, sides)) < least:
                    best, least = side[nodes], cut
                side[nodes] = best
            _vote(network, nodes, side, _VOTES, _CENTRE_PULL, sides, means, self._spare[0])
            if _normalised_cut(network, nodes, side, sides) < least * self._tolerance:
                best = side[nodes]
            _rehouse(network, nodes, best, side_of_cell, self._centres, self._members, self._cell)
        side[nodes] = -1


@helper
def _squared_distance(a: HostArray, i: int, b: HostArray, j: int) -> float:
    total = 0.0
    for axis in range(a.shape[1]):
        total += (a[i, axis] - b[j, axis]) ** 2
    return total


@kernel
def _normalised_cut(network: Network, nodes: HostArray, side: HostArray, sides: HostArray) -> float:
    """Sum, over the sides, the share of their edges' strength that leaves them."""
    for own in range(sides.shape[1]):
        sides[0, own] = sides[1, own] = 0.0
    for i in nodes:
        leaving = total = 0.0
        for edge in range(network.ends[i], network.ends[i + 1]):
            there = side[network.other[edge]]
            strength = network.strength[edge] if there >= 0 else 0.0
            leaving += strength if there != side[i] else 0.0
            total += strength
        sides[0, side[i]] += leaving
        sides[1, side[i]] += total + network.size[i]
    cut = 0.0
    for own in range(sides.shape[1]):
        cut += sides[0, own] / sides[1, own] if sides[1, own] else np.inf
    return cut


@kernel
def _smooth(
    network: Network, nodes: HostArray, side: HostArray, rounds: int, spare: HostArray
) -> None:
    """Let the two sides diffuse along the edges, and split them again halfway between."""
    for i in nodes:
        spare[0, i] = side[i]
    for turn in range(rounds):
        old = turn & 1
        for i in nodes:
            pulled = total = 0.0
            for edge in range(network.ends[i], network.ends[i + 1]):
                j = network.other[edge]
                strength = network.strength[edge] if side[j] >= 0 else 0.0
                pulled += strength * spare[old, j]
                total += strength
            mean = pulled / total if total else spare[old, i]
            spare[1 - old, i] = 0.8 * mean + 0.2 * spare[old, i]
    low = high = low_size = high_size = 0.0
    for i in nodes:
        share = side[i] * network.size[i]
        high, high_size = high + share * spare[rounds & 1, i], high_size + share
        share = network.size[i] - share
        low, low_size = low + share * spare[rounds & 1, i], low_size + share
    for i in nodes:
        side[i] = spare[rounds & 1, i] > (low / low_size + high / high_size) / 2


@kernel
def _vote(
    network: Network,
    nodes: HostArray,
    side: HostArray,
    rounds: int,
    pull: float,
    sides: HostArray,
    means: HostArray,
    chosen: HostArray,
) -> None:
    """Give each node the side that its neighbours' votes and the sides' centres favour."""
    columns = means.shape[1]
    for _ in range(rounds):
        for own in range(means.shape[0]):
            sides[0, own] = sides[1, own] = 0.0
            for axis in range(columns):
                means[own, axis] = 0.0
        for i in nodes:
            sides[0, side[i]] += network.size[i]
            share = network.size[i] / sides[0, side[i]]
            for axis in range(columns):
                means[side[i], axis] += share * (network.centre[i, axis] - means[side[i], axis])
        scatter = total = 0.0
        for i in nodes:
            scatter += network.size[i] * _squared_distance(network.centre, i, means, side[i])
            total += network.size[i]
        rate = pull * columns * total / (2 * scatter) if scatter else 0.0
        for i in nodes:
            chosen[i], mixed = side[i], False
            for edge in range(network.ends[i], network.ends[i + 1]):
                there = side[network.other[edge]]
                mixed |= (there >= 0) & (there != side[i])
            if not mixed:
                continue
            for edge in range(network.ends[i], network.ends[i + 1]):
                if side[network.other[edge]] >= 0:
                    sides[1, side[network.other[edge]]] += network.strength[edge]
            best = -np.inf
            for own in range(means.shape[0]):
                if sides[1, own]:
                    score = np.log(sides[1, own])
                    score -= rate * _squared_distance(network.centre, i, means, own)
                    if score > best + 1e-6:
                        best, chosen[i] = score, own
                    sides[1, own] = 0.0
        settled = True
        for i in nodes:
            settled &= side[i] == chosen[i]
            side[i] = chosen[i]
        if settled:
            break


@kernel
def _rehouse(
    network: Network,
    nodes: HostArray,
    side: HostArray,
    side_of_cell: HostArray,
    centres: HostArray,
    members: HostArray,
    cell: HostArray,
) -> None:
    """Move each node that changed sides to the nearest cell there."""
    for n in range(nodes.size):
        i = nodes[n]
        if side[n] == side_of_cell[cell[i]]:
            continue
        members[cell[i]] -= 1
        least = np.inf
        for other in range(side_of_cell.size):
            if side_of_cell[other] == side[n] and members[other]:
                squares = _squared_distance(network.centre, i, centres, other)
                if squares < least * (1 - 1e-9):
                    least, cell[i] = squares, other
        members[cell[i]] += 1
