"""Blocks in 8 bits, and the selection from their matrix product, on the device."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.typing import Array
from ..._neighbours.blocks import ALIGNMENT, FARTHEST, TINY, Block, rounding, slack_for
from ..._neighbours.screen import EightBits
from ..._neighbours.selection import Selection
from . import blas
from .distances import Coordinates
from .launch import SEARCH, WARP, WARPS, Kernels
from .lists import NearestKeys


def in_eight_bits(
    points: Array, rows: Array, centre: Array, error: Array | None, levels: int
) -> Block:
    """`rough` gets rows of zeros beyond the block's, up to the multiple that cuBLAS wants."""
    count, columns = len(rows), points.shape[1]
    padded = columns + -columns % ALIGNMENT
    rough = cupy.zeros((count + -count % blas.MULTIPLE, padded), np.int8)
    half, scale = cupy.empty(count, np.float32), cupy.empty(count, np.float32)
    given = (
        *map(cupy.ascontiguousarray, (points, rows, centre)), 0 if error is None else error,
        count, columns, padded, float(levels), rounding(padded), slack_for(levels), FARTHEST, TINY,
    )  # fmt: skip
    Kernels(SEARCH, points.dtype).run("round_rows", count, given, rough, half, scale)
    return Block(rows, rough[:count], half, scale)


# Rough rates: writing the product limits its speed, and a survivor's rows are read from memory.
EIGHT_BITS = EightBits(127, 8.0, 70.0, in_eight_bits)


class _Side(NamedTuple):
    rows: Array
    half: Array
    scale: Array
    size: int


class _Tile(NamedTuple):
    """The product of two blocks, as int32 or float32, with what a kernel needs of each block."""

    products: Array
    here: _Side
    there: _Side

    @classmethod
    def of(cls, here: Block, there: Block) -> "_Tile":
        whole = None
        if here.scale is not None:  # a view's base is the whole padded array
            whole = blas.integer_products(here.rough.base[None], there.rough.base[None])
        sides = (
            _Side(block.rows, block.half, 0 if whole is None else block.scale, len(block.rows))
            for block in (here, there)
        )
        return cls(here.products(there) if whole is None else whole[0], *sides)

    def arguments(self) -> tuple[tuple[Array, int], _Side, _Side]:
        return (self.products, self.products.shape[1]), self.here, self.there

    def transposed(self) -> "_Tile":
        rows, columns = self.products.shape
        turned = cupy.empty((columns, rows), np.float32)
        squares = -(-rows // WARP) * -(-columns // WARP)
        kernels = Kernels(SEARCH, turned.dtype)
        kernels.run("transpose", WARPS * squares, self.products, rows, columns, turned)
        return _Tile(turned, self.there, self.here)


def close_entries(here: Block, there: Block, limit: float) -> Array:
    tile, kernels = _Tile.of(here, there), Kernels(SEARCH, np.dtype(np.float32))
    given, ends = (*tile.arguments(), limit * (1 + 2e-7)), cupy.empty(len(here.rows), np.int64)
    kernels.run("list_close", len(ends), *given, ends, 0)
    ends = ends.cumsum()
    entries = cupy.empty(int(ends[-1]), np.int64)
    if len(entries):
        kernels.run("list_close", len(ends), *given, ends, entries)
    return entries


class CudaSelection(Selection):
    side = eight_bit_side = 8192
    mutual = True

    def _start(self) -> None:
        self._lists = NearestKeys.empty(self.rank, len(self.queries), self.count)
        self._coordinates = Coordinates.of(self.queries, self.points)

    def offer(self, queries: Block, points: Block, mutual: bool = False) -> None:
        self._select(tile := _Tile.of(queries, points))
        if mutual and tile.products.dtype == np.float32:
            self._select(tile.transposed())
        elif mutual:  # in 8 bits, multiplying again moves less memory than transposing does
            del tile
            self._select(_Tile.of(points, queries))

    def _select(self, tile: _Tile) -> None:
        given = self._coordinates, *tile.arguments(), self._lists
        Kernels(SEARCH, self.points.dtype).run("select_nearest", tile.here.size, *given)

    def bounds(self) -> Array:
        return (self._lists.keys[:, -1] >> 32).astype(np.int32).view(np.float32) * (1 + 1e-6)

    def found(self) -> Array:
        return self._lists.members(self.rank)
