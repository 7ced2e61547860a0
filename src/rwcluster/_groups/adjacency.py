"""The graph of groups as lists of neighbours, and values smoothed over it."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.borders import Borders
from .._runtime.jit import kernel


class Adjacency(NamedTuple):
    """A CSR matrix: the edges of group i are ``starts[i]:starts[i + 1]``."""

    starts: HostArray
    other: HostArray
    weight: HostArray

    @classmethod
    def of(cls, borders: Borders, count: int, used: HostArray | None = None) -> "Adjacency":
        used = np.ones(len(borders.a), bool) if used is None else used
        room = 2 * np.count_nonzero(used)
        graph = cls(np.zeros(count + 2, np.int64), np.empty(room, np.int32), np.empty(room))
        _fill(borders.a, borders.b, borders.cut_weight, used, graph)
        return graph


def smoothed(graph: Adjacency, values: HostArray, mass: HostArray) -> HostArray:
    """Return `values` after each of SMOOTHING_STEPS steps of a random walk, as columns.

    A step replaces a group's value by the mean over itself, which counts by half its mass, and its
    neighbours, which count by the weights of their edges.
    """
    found = np.empty((len(values), len(constants.SMOOTHING_STEPS)))
    values, spare = values.copy(), np.empty_like(values)
    for column, steps in enumerate(np.diff(constants.SMOOTHING_STEPS, prepend=0).tolist()):
        _walk(graph, mass, steps, values, spare)
        found[:, column] = values
    return found


@kernel
def _fill(a: HostArray, b: HostArray, weight: HostArray, used: HostArray, graph: Adjacency) -> None:
    for edge in range(a.size):
        graph.starts[a[edge] + 2] += used[edge]
        graph.starts[b[edge] + 2] += used[edge]
    for i in range(1, graph.starts.size):
        graph.starts[i] += graph.starts[i - 1]
    for edge in range(a.size):
        for side in range(2 * used[edge]):
            own, other = (a[edge], b[edge]) if side else (b[edge], a[edge])
            at = graph.starts[own + 1]
            graph.other[at], graph.weight[at], graph.starts[own + 1] = other, weight[edge], at + 1


@kernel
def _walk(
    graph: Adjacency, mass: HostArray, steps: int, values: HostArray, spare: HostArray
) -> None:
    for _ in range(steps):
        for i in range(values.size):
            total, degree = mass[i] / 2 * values[i], mass[i] / 2
            for edge in range(np.uint64(graph.starts[i]), np.uint64(graph.starts[i + 1])):
                total += graph.weight[edge] * values[np.uint32(graph.other[edge])]
                degree += graph.weight[edge]
            spare[i] = total / degree
        for i in range(values.size):
            values[i] = spare[i]
