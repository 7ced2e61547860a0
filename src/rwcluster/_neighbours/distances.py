"""Exact distances between chosen pairs."""

from collections.abc import Callable

import numpy as np

from .._arrays.basics import namespace, take
from .._arrays.typing import Array, HostArray
from .._runtime.jit import summing_helper

PairDistances = Callable[[Array, Array, Array, Array], Array]
_VALUES_AT_ONCE = 2**20


def pair_distances(queries: Array, own: Array, points: Array, other: Array) -> Array:
    """Eq. 3: the distance from ``queries[own[i]]`` to ``points[other[i, j]]``.

    Differences keep it exact far from the origin.
    """
    xp, (count, width) = namespace(points), other.shape
    step = max(1, _VALUES_AT_ONCE // (width * points.shape[1]), count // 256)
    parts = []
    for first in range(0, max(count, 1), step):
        rows = slice(first, min(first + step, count))
        offset = take(points, other[rows, :]) - take(queries, own[rows])[:, None, :]
        parts.append(xp.sqrt(xp.sum(offset * offset, axis=-1)))
    return xp.concat(parts)


@summing_helper
def squares_between(queries: HostArray, i: int, points: HostArray, j: int) -> float:
    squares = 0.0
    for axis in range(points.shape[1]):
        offset = np.float64(queries[i, axis]) - np.float64(points[j, axis])
        squares += offset * offset
    return squares
