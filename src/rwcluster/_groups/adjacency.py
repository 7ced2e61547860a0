"""The graph of groups as lists of neighbours, and values smoothed over it."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.borders import Borders
from .._runtime.jit import kernel


class Adjacency(NamedTuple):
    """A CSR matrix: the edges of group i are ``starts[i]:starts[i + 1]``.

    Indices are unsigned, which spares kernels the test for negative ones.
    """

    starts: HostArray
    other: HostArray
    weight: HostArray
    border: HostArray  # each edge's place in `Borders`

    @classmethod
    def of(cls, borders: Borders, count: int) -> "Adjacency":
        a, b = (np.ascontiguousarray(v, np.int32).view(np.uint32) for v in (borders.a, borders.b))
        starts, (other, border) = np.zeros(count + 2, np.uint32), np.empty((2, 2 * len(a)), "u4")
        _fill(a, b, starts, other, border)
        return cls(starts[:-1], other, borders.cut_weight.take(border), border)

    def within(self, part: HostArray, length: HostArray, limit: HostArray) -> "Adjacency":
        """Return the graph without the edges between different parts, and without long ones.

        `length` is by border, and an edge is long if that exceeds the `limit` of its own group.
        """
        kept = Adjacency(*map(np.empty_like, self))
        used = _copy_within(self, part, length, limit, kept)
        return Adjacency(kept.starts, kept.other[:used], kept.weight[:used], kept.border[:used])


def smoothed(graph: Adjacency, values: HostArray, mass: HostArray) -> HostArray:
    """Return `values` after each of SMOOTHING_STEPS steps of a random walk, as columns.

    A step replaces a group's value by the mean over itself, which counts by half its mass, and its
    neighbours, which count by the weights of their edges.
    """
    found = np.empty((constants.SMOOTHING_STEPS[-1] + 1, len(values)))
    found[0] = values
    _walk(graph, mass / 2, np.empty(len(values)), found)
    return found[list(constants.SMOOTHING_STEPS)].T


@kernel
def _fill(
    a: HostArray, b: HostArray, starts: HostArray, other: HostArray, border: HostArray
) -> None:
    for edge in range(len(a)):
        starts[a[edge] + 2] += 1
        starts[b[edge] + 2] += 1
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    for edge in range(len(a)):
        for own, to in ((b[edge], a[edge]), (a[edge], b[edge])):
            at = starts[own + 1]
            other[at], border[at], starts[own + 1] = to, edge, at + 1


@kernel
def _copy_within(
    graph: Adjacency, part: HostArray, length: HostArray, limit: HostArray, kept: Adjacency
) -> int:
    used = kept.starts[0] = 0
    for i in range(len(part)):
        for edge in range(graph.starts[i], graph.starts[i + 1]):
            kept.other[used], kept.weight[used] = graph.other[edge], graph.weight[edge]
            kept.border[used] = graph.border[edge]
            used += (part[graph.other[edge]] == part[i]) & (length[graph.border[edge]] <= limit[i])
        kept.starts[i + 1] = used
    return used


@kernel
def _walk(graph: Adjacency, own: HostArray, degree: HostArray, found: HostArray) -> None:
    starts, other, weight, _ = graph
    for i in range(len(own)):
        total = own[i]
        for edge in range(starts[i], starts[i + 1]):
            total += weight[edge]
        degree[i] = total
    for step in range(found.shape[0] - 1):
        for i in range(len(own)):
            total = own[i] * found[step, i]
            for edge in range(starts[i], starts[i + 1]):
                total += weight[edge] * found[step, other[edge]]
            found[step + 1, i] = total / degree[i]
