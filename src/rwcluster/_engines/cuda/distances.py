"""Distances between chosen pairs, on the device."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.typing import Array
from .launch import REGISTER_COLUMNS, ROWS, WARP, Kernels


class Coordinates(NamedTuple):
    queries: Array
    points: Array
    columns: int

    @classmethod
    def of(cls, queries: Array, points: Array) -> "Coordinates":
        return cls(cupy.ascontiguousarray(queries), cupy.ascontiguousarray(points), points.shape[1])


class _Pairs(NamedTuple):
    own: Array
    other: Array
    distance: Array
    size: int
    width: int


def pair_distances(queries: Array, own: Array, points: Array, other: Array) -> Array:
    own, other = (cupy.ascontiguousarray(index, np.int32) for index in (own, other))
    pairs = _Pairs(own, other, cupy.empty(other.shape, points.dtype), other.size, other.shape[1])
    wide = points.shape[1] > REGISTER_COLUMNS
    name, warps = ("wide", other.size) if wide else ("narrow", -(-other.size // WARP))
    coordinates = Coordinates.of(queries, points)
    Kernels(ROWS, points.dtype).run(f"{name}_distances", warps, coordinates, pairs)
    return pairs.distance
