"""Faint edges across the gaps of a neighbour graph, so that it is in one piece."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from .._runtime.typing import HostArray
from .graph import FAINT

Pairwise = Callable[[HostArray, HostArray], HostArray]
_SAMPLE = 1024
_FEW_PIECES = 256


def connect(
    matrix: sparse.csr_array, points: HostArray, scale: HostArray, pairwise: Pairwise
) -> sparse.csr_array:
    """Join the pieces where they come closest. `points` and `scale` stand for the nodes."""
    while True:
        count, piece = csgraph.connected_components(matrix, directed=False)
        if count == 1:
            return matrix
        # Local scale does not depend on the axes or the row order, so nor does the sample.
        order = np.lexsort((scale, piece))
        starts = np.searchsorted(piece[order], np.arange(count + 1))
        if count > _FEW_PIECES:
            a, b, gap = _nearest_pieces(order[starts[:-1]], points)
        else:
            a, b, gap = _spanning_gaps(order, starts, points, pairwise)
        stretch = np.minimum(gap / scale[a], 1e6) * np.minimum(gap / scale[b], 1e6)
        strength = (FAINT / (1 + stretch)).astype(np.float32).astype(np.float64)
        bridges = sparse.csr_array((strength, (a, b)), shape=matrix.shape)
        matrix = matrix + bridges + bridges.T


def _nearest_pieces(nodes: HostArray, points: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    gap, near = KDTree(points[nodes]).query(points[nodes], k=6)
    a, b = np.repeat(nodes, 6), nodes[near.ravel()]
    return a[a != b], b[a != b], gap.ravel()[a != b]


def _spanning_gaps(
    order: HostArray, starts: HostArray, points: HostArray, pairwise: Pairwise
) -> tuple[HostArray, HostArray, HostArray]:
    stride = -(-len(order) // _SAMPLE)
    samples = [piece[::stride] for piece in np.split(order, starts[1:-1])]
    nodes = np.concatenate(samples)
    edges = np.cumsum([0, *map(len, samples)])
    distance = pairwise(points[nodes], points[nodes])
    gaps = np.minimum.reduceat(np.minimum.reduceat(distance, edges[:-1], axis=1), edges[:-1])
    # SciPy reads 0, and in a dense matrix anything near it, as no edge.
    spanning = csgraph.minimum_spanning_tree(sparse.csr_array(np.triu(gaps + 1e-300, 1))).tocoo()
    ends = []
    for i, j in zip(spanning.row, spanning.col, strict=True):
        block = distance[edges[i] : edges[i + 1], edges[j] : edges[j + 1]]
        row, column = divmod(int(np.argmax(block <= block.min() * (1 + 1e-9))), block.shape[1])
        ends.append((samples[i][row], samples[j][column]))
    a, b = np.transpose(ends)
    return a, b, spanning.data
