"""The selection from a matrix product, and distances between pairs, on the device."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._neighbours.selection import Block, Selection
from ..._runtime.arrays import invert
from ..._runtime.precision import matmul
from ..._runtime.typing import Array
from .launch import NOTHING, REGISTER_COLUMNS, ROWS, WARP, Kernels


class _Tables(NamedTuple):
    queries: Array
    points: Array
    columns: int

    @classmethod
    def of(cls, queries: Array, points: Array) -> "_Tables":
        return cls(cupy.ascontiguousarray(queries), cupy.ascontiguousarray(points), points.shape[1])


class _Pairs(NamedTuple):
    own: Array
    other: Array
    distance: Array
    size: int
    width: int


class _Side(NamedTuple):
    rows: Array
    half: Array
    size: int


class _Lists(NamedTuple):
    rank: Array
    keys: Array
    width: int


def pair_distances(queries: Array, own: Array, points: Array, other: Array) -> Array:
    own, other = (cupy.ascontiguousarray(index, np.int32) for index in (own, other))
    pairs = _Pairs(own, other, cupy.empty(other.shape, points.dtype), other.size, other.shape[1])
    wide = points.shape[1] > REGISTER_COLUMNS
    name, warps = ("wide", other.size) if wide else ("narrow", -(-other.size // WARP))
    Kernels(ROWS, points.dtype).run(f"{name}_distances", warps, _Tables.of(queries, points), pairs)
    return pairs.distance


class CudaSelection(Selection):
    """A list fills a warp at most. Longer ones are left to the Array API code."""

    side = 8192

    def _start(self) -> None:
        if self.count > WARP:
            return super()._start()
        self._keys = cupy.full((len(self.queries), self.count), NOTHING, np.int64)
        self._tables = _Tables.of(self.queries, self.points)
        return None

    def offer(self, queries: Block, points: Block, mutual: bool = False) -> None:
        if self.count > WARP:
            return super().offer(queries, points)
        products = cupy.ascontiguousarray(matmul(queries.rough, points.rough.T))
        sides = (_Side(block.rows, block.half, len(block.rows)) for block in (queries, points))
        lists = _Lists(self.rank, self._keys, self.count)
        kernels = Kernels(ROWS, self.points.dtype)
        return kernels.run("select_nearest", len(products), self._tables, products, *sides, lists)

    def bounds(self) -> Array:
        if self.count > WARP:
            return super().bounds()
        return (self._keys[:, -1] >> 32).astype(np.int32).view(np.float32) * (1 + 1e-6)

    def found(self) -> Array:
        if self.count > WARP:
            return super().found()
        rank = self._keys.astype(np.int32)
        return cupy.where(rank < 0, rank, invert(self.rank)[rank])
