"""The compiled form of `_neighbours.blocks` in 8 bits: rounding rows, and screening their pairs."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays.typing import HostArray
from ..._neighbours import blocks
from ..._neighbours.blocks import ALIGNMENT, FARTHEST, TINY, Block, Rounded
from ..._neighbours.screen import EightBits
from ..._runtime.jit import helper, kernel, summing_helper
from . import dots, lanes, singles
from .dots import PANEL, ROWS
from .index import aligned
from .lanes import WIDTH


def in_eight_bits(
    points: HostArray, rows: HostArray, centre: HostArray, error: HostArray | None, levels: int
) -> Block:
    count, columns = len(rows), points.shape[1]
    rough = np.zeros((count, columns + -columns % ALIGNMENT), np.int8)
    scale, squares, lost = np.empty((3, count), np.float32)
    scratch, centre = np.empty(columns, np.float32), np.ascontiguousarray(centre)
    _round(points, rows, centre, levels, scratch, rough, scale, squares, lost)
    return Rounded(rough, scale, squares, lost).block(rows, error, levels)


EIGHT_BITS = EightBits(dots.BEST.levels, dots.BEST.speed, 12.0, in_eight_bits)


@summing_helper
def _round_row(values: HostArray, scale: float, rough: HostArray, row: int) -> tuple[float, float]:
    squares = lost = np.float32(0)
    inverse = np.float32(1) / scale
    for axis in range(np.uint64(values.size)):
        whole = np.rint(values[axis] * inverse)
        rough[row, axis] = np.int8(whole)
        squares += whole * whole
        lost += (values[axis] - whole * scale) * (values[axis] - whole * scale)
    return squares * scale * scale, math.sqrt(lost)


@kernel
def _round(
    points: HostArray,
    rows: HostArray,
    centre: HostArray,
    levels: int,
    values: HostArray,
    rough: HostArray,
    scale: HostArray,
    squares: HostArray,
    lost: HostArray,
) -> None:
    for row in range(rows.size):
        own, largest = np.uint32(rows[row]), np.float32(TINY).view(np.int32)
        for axis in range(np.uint64(values.size)):
            value = np.float32(points[own, axis] - centre[axis])
            values[axis] = min(max(value, np.float32(-FARTHEST)), np.float32(FARTHEST))
            # Magnitudes order as their bits do, and a maximum of integers is vectorised.
            largest = max(largest, np.float32(abs(values[axis])).view(np.int32))
        scale[row] = np.int32(largest).view(np.float32) / np.float32(levels)
        squares[row], lost[row] = _round_row(values, scale[row], rough, row)


class Tiles(NamedTuple):
    """Two blocks, laid out for tiles of ROWS of the first by PANEL of the second."""

    octets: HostArray  # the first's rows,
    words: HostArray  # and the same memory as words
    order: HostArray  # its rows, with the last repeated to fill a tile
    scale: HostArray
    half: HostArray
    excess: HostArray
    other_words: HostArray
    other_order: HostArray
    other: HostArray  # (3, points + PANEL): scale, half and bound, with an endless half at the end
    panel: HostArray
    tile: HostArray
    masks: HostArray  # for each row of the tile, a bit for each point that passes

    @classmethod
    def of(cls, here: Block, there: Block) -> "Tiles":
        assert here.scale is not None
        count, words = len(here.rows), here.rough.view(np.int32)
        other = np.zeros((3, len(there.rows) + PANEL), np.float32)
        other[0, :-PANEL], other[1, :-PANEL], other[1, -PANEL:] = there.scale, there.half, np.inf
        return cls(
            here.rough, words, _filled(count, ROWS), here.scale, here.half,
            np.empty(count, np.int32), there.rough.view(np.int32), _filled(len(there.rows), PANEL),
            other,
            aligned(words.shape[1], PANEL, dtype=np.int32), aligned(ROWS, PANEL, dtype=np.int32),
            np.empty(ROWS, np.int64),
        )  # fmt: skip


def _filled(count: int, more: int) -> HostArray:
    return np.minimum(np.arange(count + more, dtype=np.int32), count - 1)


@helper
def start(tiles: Tiles) -> None:
    for row in range(tiles.excess.size):
        tiles.excess[row] = dots.excess_of(tiles.octets, row)


@helper
def screen_tile(tiles: Tiles, first: int, point: int, bound: HostArray) -> int:
    """Mark the pairs of a tile whose half squared distance may be under either row's bound.

    The panel holds the points from `point` on. Return a bit for each row that has any.
    """
    dots.multiply_tile(
        tiles.words, tiles.order, (first, tiles.words.shape[1]), tiles.panel, tiles.tile
    )
    stride, marked = tiles.other.shape[1], 0
    for r in range(min(ROWS, tiles.excess.size - first)):
        row, mask = first + r, 0
        scale, half = singles.load_one(tiles.scale, row), singles.load_one(tiles.half, row)
        for lane in range(0, PANEL, WIDTH):
            at = point + lane
            whole = singles.load_less(tiles.tile, r * PANEL + lane, tiles.excess[np.uint64(row)])
            product = singles.multiply(
                singles.multiply(whole, singles.load(tiles.other, at)), scale
            )
            least = singles.subtract(
                singles.add(half, singles.load(tiles.other, stride + at)), product
            )
            either = singles.maximum(
                singles.load_one(bound, row), singles.load(tiles.other, 2 * stride + at)
            )
            mask |= singles.below(least, either) << lane
        tiles.masks[r] = mask
        marked |= (mask != 0) << r
    return marked


def close_entries(here: Block, there: Block, limit: float) -> HostArray:
    if here.scale is None:
        return blocks.close_entries(here, there, limit)
    bound = np.full(len(here.rows), limit * 0.5000002 + 2e-38, np.float32)
    entries = np.empty(len(here.rows) * len(there.rows), np.int32)
    return entries[: _list_close(Tiles.of(here, there), bound, entries)].copy()


@kernel
def _list_close(tiles: Tiles, bound: HostArray, entries: HostArray) -> int:
    width, used = tiles.other_words.shape[0], 0
    start(tiles)
    for point in range(0, width, PANEL):
        dots.pack_panel(tiles.other_words, tiles.other_order, point, tiles.panel)
        for first in range(0, bound.size, ROWS):
            marked = screen_tile(tiles, first, point, bound)
            while marked:
                r = lanes.lowest_bit(marked)
                marked, mask = marked & marked - 1, tiles.masks[r]
                while mask:
                    entries[used] = (first + r) * width + point + lanes.lowest_bit(mask)
                    mask, used = mask & mask - 1, used + 1
    return used
