"""The selection from a matrix product, and distances between pairs, on the device."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.precision import matmul
from ..._arrays.typing import Array
from ..._neighbours.blocks import Block
from ..._neighbours.selection import Selection
from .launch import REGISTER_COLUMNS, ROWS, WARP, Kernels
from .lists import Lists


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


def pair_distances(queries: Array, own: Array, points: Array, other: Array) -> Array:
    own, other = (cupy.ascontiguousarray(index, np.int32) for index in (own, other))
    pairs = _Pairs(own, other, cupy.empty(other.shape, points.dtype), other.size, other.shape[1])
    wide = points.shape[1] > REGISTER_COLUMNS
    name, warps = ("wide", other.size) if wide else ("narrow", -(-other.size // WARP))
    Kernels(ROWS, points.dtype).run(f"{name}_distances", warps, _Tables.of(queries, points), pairs)
    return pairs.distance


class CudaSelection(Selection):
    side = 8192
    mutual = True

    def _start(self) -> None:
        self._lists = Lists.empty(self.rank, len(self.queries), self.count)
        self._tables = _Tables.of(self.queries, self.points)

    def offer(self, queries: Block, points: Block, mutual: bool = False) -> None:
        products = matmul(queries.rough, points.rough.T)
        self._select(products, queries, points)
        if mutual:
            self._select(products.T, points, queries)

    def _select(self, products: Array, here: Block, there: Block) -> None:
        sides = (_Side(block.rows, block.half, len(block.rows)) for block in (here, there))
        tile, kernels = cupy.ascontiguousarray(products), Kernels(ROWS, self.points.dtype)
        kernels.run("select_nearest", len(tile), self._tables, tile, *sides, self._lists)

    def bounds(self) -> Array:
        return (self._lists.keys[:, -1] >> 32).astype(np.int32).view(np.float32) * (1 + 1e-6)

    def found(self) -> Array:
        return self._lists.members(self.rank)
