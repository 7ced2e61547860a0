"""The neighbour graph that the graph merge works on, and its contraction to groups of nodes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._engines.cpu.order import median
from .._runtime import lanes
from .._runtime.jit import kernel
from .._runtime.lanes import WIDTH
from .._runtime.threads import over_range, run, spans
from .._runtime.typing import HostArray

NEAREST = WIDTH  # a particle and its fifteen nearest
_SCALE_NEIGHBOUR = 12
_WALKED_SHARE = 0.3  # of an edge's length that is taken from the end of the walk
_SHARPNESS = 2.0
FAINT = 1e-4  # the strength that a long edge keeps, over its squared length


@dataclass(frozen=True)
class Graph:
    """Directed edges ``start[i]:stop[i]`` from each node i, which is a group of particles."""

    start: HostArray
    stop: HostArray
    other: HostArray  # int32
    strength: HostArray  # float32
    size: HostArray  # weight, where the mean particle has 1
    sparsity: HostArray  # the mean log of its particles' local scales, where a typical one has 0

    def __len__(self) -> int:
        return len(self.size)

    def contract(self, group: HostArray, threads: int) -> "Graph":
        """Return the graph between groups of nodes, with the strengths summed."""
        count = int(group.max()) + 1
        size, sparsity = np.zeros(count), np.zeros(count)
        head, following = np.full(count, -1, np.int32), np.empty(len(self), np.int32)
        room = np.zeros(count + 1, np.int64)
        nodes = self.start, self.stop, self.size, self.sparsity
        _list_members(group, *nodes, head, following, room, size, sparsity)
        start, stop = np.empty(count, np.int64), np.empty(count, np.int64)
        # Room for every edge; the pages that stay unwritten are never really taken.
        other, strength = np.empty(room[-1], np.int32), np.empty(room[-1], np.float32)

        def gather(span: tuple[int, int]) -> None:
            _gather_edges(
                *span, self.start, self.stop, self.other, self.strength, group, head, following,
                room[span[0]], np.zeros(count), start, stop, other, strength,
            )  # fmt: skip

        run(gather, spans(0, count, threads, max(1024, count // 64)), threads)
        return Graph(start, stop, other, strength, size, sparsity / size)

    def undirected(self) -> sparse.csr_array:
        """Return the strengths as a symmetric float64 matrix."""
        lengths = self.stop - self.start
        ends = np.r_[0, np.cumsum(lengths)]
        edge = np.repeat(self.start - ends[:-1], lengths) + np.arange(ends[-1])
        entries = self.strength[edge].astype(np.float64), self.other[edge], ends
        matrix = sparse.csr_array(entries, shape=(len(self), len(self)))
        return matrix + matrix.T


@dataclass(frozen=True)
class Groups:
    """The small, connected graph on which the hierarchy is built."""

    matrix: sparse.csr_array
    size: HostArray
    sparsity: HostArray
    centre: HostArray
    stray: float  # a cluster under this size is not worth keeping
    dimension: float


def neighbour_graph(
    index: HostArray, distance: HostArray, walked: HostArray | None, weight: HostArray, threads: int
) -> tuple[Graph, float, float]:
    """Weigh each particle's edges to its nearest, by length against the local scale.

    Return the graph, the typical local scale and the data's own dimension.
    """
    index, distance = np.ascontiguousarray(index), np.ascontiguousarray(distance)
    count, width = index.shape
    scale = distance[:, min(_SCALE_NEIGHBOUR, math.isqrt(count) + 1, width - 1)].copy()
    typical = median(scale) or 1.0
    np.clip(scale, 1e-12 * typical, None, out=scale)
    size = weight / weight.mean()
    root_size = np.sqrt(size)
    strength = np.empty((count, width), np.float32)
    sparsity = np.empty(count)
    share = 0.0 if walked is None else _WALKED_SHARE
    walked = np.empty((count, 0)) if walked is None else walked

    inner = min((width - 1) // 4 + 1, width - 1)

    def weigh(first: int, last: int) -> float:
        _weigh_edges(
            first, last, index, distance, walked, share, scale, root_size,
            np.ones((5, WIDTH)), strength,
        )  # fmt: skip
        # Rounding makes equal scales equal in any units.
        relative = (scale[first:last] / typical).clip(None, 1e30).astype(np.float32)
        sparsity[first:last] = np.log(relative)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = distance[first:last, -1] / distance[first:last, inner]
        return np.log(np.fmin(ratio, 1e3)).sum()

    # The faster the nearest distances grow, the lower the dimension.
    growth = sum(over_range(weigh, count, threads)) / count
    dimension = (1 / np.arange(inner, width - 1)).sum() / max(growth, 1e-3) if width > 3 else 1.0
    start = np.arange(0, (count + 1) * width, width)
    graph = Graph(start[:-1], start[1:], index.ravel(), strength.ravel(), size, sparsity)
    return graph, typical, round(min(max(float(dimension), 1.0), 10.0), 6)


@kernel
def _weigh_edges(
    first: int,
    last: int,
    index: HostArray,
    distance: HostArray,
    walked: HostArray,
    walked_share: float,
    scale: HostArray,
    root_size: HostArray,
    scratch: HostArray,
    strength: HostArray,
) -> None:
    width, columns, one = index.shape[1], walked.shape[1], lanes.splat(1.0)
    for i in range(first, last):
        for column in range(width):
            j, squares = np.int64(index[i, column]), 0.0
            for axis in range(columns):
                offset = lanes.item(walked, j * columns + axis) - lanes.item(
                    walked, i * columns + axis
                )
                squares += offset * offset
            scratch[0, column], scratch[1, column] = distance[i, column], squares
            scratch[2, column] = lanes.item(scale, i) * lanes.item(scale, j)
            scratch[3, column] = (
                0.0 if j == i else lanes.item(root_size, i) * lanes.item(root_size, j)
            )
        after = lanes.multiply(lanes.sqrt(lanes.load(scratch, WIDTH)), lanes.splat(walked_share))
        length = lanes.multiply_add(lanes.load(scratch, 0), lanes.splat(1 - walked_share), after)
        stretch = lanes.divide(lanes.multiply(length, length), lanes.load(scratch, 2 * WIDTH))
        stretch = lanes.where_below(stretch, lanes.splat(1e12), stretch, lanes.splat(1e12))
        near = lanes.exp(lanes.multiply(stretch, lanes.splat(-_SHARPNESS)))
        near = lanes.add(near, lanes.divide(lanes.splat(FAINT), lanes.add(one, stretch)))
        lanes.store(scratch, 4 * WIDTH, lanes.multiply(near, lanes.load(scratch, 3 * WIDTH)))
        for column in range(width):
            strength[i, column] = scratch[4, column]


@kernel
def _list_members(
    group: HostArray,
    start: HostArray,
    stop: HostArray,
    node_size: HostArray,
    node_sparsity: HostArray,
    head: HostArray,
    following: HostArray,
    room: HostArray,
    size: HostArray,
    sparsity: HostArray,
) -> None:
    for node in range(group.size - 1, -1, -1):
        own = np.uint32(group[node])
        following[node], head[own] = head[own], node
        room[own + 1] += stop[node] - start[node]
        size[own] += node_size[node]
        sparsity[own] += node_size[node] * node_sparsity[node]
    for i in range(head.size):
        room[i + 1] += room[i]


@kernel
def _gather_edges(
    first: int,
    last: int,
    node_start: HostArray,
    node_stop: HostArray,
    node_other: HostArray,
    node_strength: HostArray,
    group: HostArray,
    head: HostArray,
    following: HostArray,
    used: int,
    total: HostArray,
    start: HostArray,
    stop: HostArray,
    other: HostArray,
    strength: HostArray,
) -> None:
    for own in range(first, last):
        start[own], node = used, head[own]
        total[own] = 1.0  # so that it is never listed
        while node >= 0:
            for edge in range(np.uint64(node_start[node]), np.uint64(node_stop[node])):
                to = np.uint32(group[np.uint32(node_other[edge])])
                other[np.uint64(used)] = to
                used += total[to] == 0
                total[to] += node_strength[edge]
            node = following[node]
        stop[own], total[own] = used, 0.0
        for edge in range(start[own], used):
            strength[edge], total[other[edge]] = total[other[edge]], 0.0
