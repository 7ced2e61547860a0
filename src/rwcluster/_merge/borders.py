"""Redrawing the borders between clusters, which greedy joins leave ragged.

The tree's top is kept as a tree over *cells*, and nodes only move from cell to cell. So all cuts
stay nested, and none depends on the number of clusters that was asked for.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._runtime.jit import kernel
from .._runtime.typing import HostArray
from .graph import Groups
from .tree import Tree, group_sums

_ROUNDS = 10
_CLEAN_CUT = 1e-4


class Borders:
    """Moves nodes between cells, in place, where that does not make the cut worse."""

    def __init__(self, groups: Groups, cell: HostArray) -> None:
        self._matrix = matrix = groups.matrix
        self._centre, self._size, self._cell = groups.centre, groups.size, cell
        self._dimension = groups.dimension
        self._edges = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data
        self._cell_centres = self._means(cell)
        self._values = np.zeros(len(cell))  # 0 outside the split in hand

    def _means(self, group: HostArray) -> HostArray:
        sizes = np.maximum(np.bincount(group, self._size), 1e-300)
        return group_sums(group, self._centre, self._size) / sizes[:, None]

    def settle(self, cluster_of_cell: HostArray) -> None:
        """Redraw all borders of one cut, by the neighbours' votes and the clusters' centres."""
        nodes, count = np.arange(len(self._cell)), int(cluster_of_cell.max()) + 1
        totals = self._matrix.sum(axis=1)

        def tally(side: HostArray) -> sparse.csr_array:
            return self._matrix @ sparse.csr_array(
                (np.ones(len(side)), side, np.r_[nodes, len(side)])
            )

        def cut(side: HostArray) -> float:
            return _normalised_cut(
                side, count, totals - tally(side)[nodes, side], totals + self._size
            )

        def vote(side: HostArray) -> HostArray:
            for _ in range(_ROUNDS):
                earlier, side = side, self._vote(side, tally(side))
                if (side == earlier).all():
                    break
            return side

        # Edges tell less as the dimension grows, so a cut may then be worse for better centres.
        self._redraw(nodes, cluster_of_cell, vote, cut, 1 + max(0.0, 1 - 2.5 / self._dimension))

    def _vote(self, side: HostArray, votes: sparse.csr_array) -> HostArray:
        """Weigh each border node's votes by a round Gaussian at each side's centre."""
        means = self._means(side)
        scatter = np.average(
            np.square(self._centre - means[side]), axis=0, weights=self._size
        ).mean()
        border = np.flatnonzero(np.diff(votes.indptr) > 1)
        if not scatter or not len(border):
            return side
        with np.errstate(divide="ignore"):
            score = np.log(votes[border].toarray())
        score -= cdist(self._centre[border], means, "sqeuclidean") / (2 * scatter)
        side = side.copy()
        side[border] = score.round(6).argmax(axis=1)
        return side

    def smooth_splits(self, top: Tree) -> None:
        """Redraw the border of each split of `top`, from the root down."""
        start, stop = top.spans()
        place = start[: top.leaves]
        for left, right in top.children[::-1]:
            within = (place >= start[left]) & (place < stop[right])
            self._smooth(np.where(within, place >= start[right], -1))

    def _smooth(self, side_of_cell: HostArray) -> None:
        """Let two sides diffuse along the edges, and split them again halfway between."""
        nodes = np.flatnonzero((side_of_cell >= 0)[self._cell])
        size = self._size[nodes]

        def pulled(values: HostArray) -> HostArray:
            self._values[nodes] = values
            sums = np.empty(len(nodes))
            _multiply_rows(*self._edges, nodes, self._values, sums)
            return sums

        def cut(side: HostArray) -> float:
            return _normalised_cut(side, 2, np.abs(pulled(side) - side * totals), totals + size)

        def diffuse(side: HostArray) -> HostArray:
            rate = 0.8 / np.maximum(totals, 1e-300)
            values, kept = side, 1 - rate * totals
            for _ in range(_ROUNDS):
                values = kept * values + rate * pulled(values)
            halfway = (np.bincount(side, size * values) / np.bincount(side, size)).mean()
            return (values > halfway + 1e-9).astype(np.int64)

        totals = pulled(np.ones(len(nodes)))
        self._redraw(nodes, side_of_cell, diffuse, cut, 1 - 1e-9)
        self._values[nodes] = 0

    def _redraw(
        self,
        nodes: HostArray,
        side_of_cell: HostArray,
        rule: Callable[[HostArray], HostArray],
        cut: Callable[[HostArray], float],
        tolerance: float,
    ) -> None:
        """Apply a rule, and move each node that changes sides to the nearest cell there."""
        side = side_of_cell[self._cell[nodes]]
        if not _CLEAN_CUT < (before := cut(side)) < np.inf:
            return
        new = rule(side)
        if cut(new) < before * tolerance:
            moved = np.flatnonzero(new != side)
            occupied = np.bincount(self._cell, minlength=len(side_of_cell)) > 0
            allowed = occupied & (side_of_cell == new[moved, None])
            squares = cdist(self._centre[nodes[moved]], self._cell_centres, "sqeuclidean")
            squares = np.where(allowed, squares, np.inf)
            nearest = squares <= squares.min(axis=1, keepdims=True) * (1 + 1e-9)
            self._cell[nodes[moved]] = nearest.argmax(axis=1)


def _normalised_cut(side: HostArray, count: int, leaving: HostArray, volume: HostArray) -> float:
    """Sum, over the sides, the share of their volume that leaves them."""
    volumes = np.bincount(side, volume, count)
    return float((np.bincount(side, leaving, count) / volumes).sum()) if volumes.all() else np.inf


@kernel
def _multiply_rows(
    ends: HostArray,
    other: HostArray,
    strength: HostArray,
    rows: HostArray,
    values: HostArray,
    sums: HostArray,
) -> None:
    for n in range(rows.size):
        total = 0.0
        for edge in range(ends[rows[n]], ends[rows[n] + 1]):
            total += strength[edge] * values[other[edge]]
        sums[n] = total
