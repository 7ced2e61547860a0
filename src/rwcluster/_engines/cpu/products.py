"""Compiled forms of the selection from a matrix product, and of distances between pairs."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays.basics import invert
from ..._arrays.typing import HostArray
from ..._neighbours.blocks import Block
from ..._neighbours.distances import squares_between
from ..._neighbours.selection import Selection
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import over_range
from . import dots, eight_bits, lanes
from .dots import PANEL, ROWS
from .eight_bits import Tiles
from .lanes import WIDTH

_NOTHING = 0x7F800000_FFFFFFFF  # the key of an endless distance, and of rank -1


def pair_distances(
    threads: int, queries: HostArray, own: HostArray, points: HostArray, other: HostArray
) -> HostArray:
    own, other = (np.ascontiguousarray(index, np.int32) for index in (own, other))
    distance, least = np.empty(other.shape), 1 + 2**22 // (other.shape[1] * (points.shape[1] + 64))
    over_range(_measure, len(own), threads, queries, own, points, other, distance, least=least)
    return distance


@kernel
def _measure(
    first: int,
    last: int,
    queries: HostArray,
    own: HostArray,
    points: HostArray,
    other: HostArray,
    distance: HostArray,
) -> None:
    for i in range(first, last):
        for j in range(other.shape[1]):
            distance[i, j] = math.sqrt(squares_between(queries, own[i], points, other[i, j]))


class _NearestSoFar(NamedTuple):
    points: HostArray
    rank: HostArray
    queries: HostArray
    keys: HostArray  # sorted; the bits of a squared distance in float32, above those of a rank
    bound: HostArray  # half the squared distance past which no point can enter


class CpuSelection(Selection):
    """Scans each tile while it is in the cache, and measures what passes at once."""

    side, eight_bit_side = 768, 1536
    parallel = mutual = True

    def _start(self) -> None:
        asked = len(self.queries)
        keys, bound = np.full((asked, self.count), _NOTHING), np.full(asked, np.inf)
        self._lists = _NearestSoFar(self.points, self.rank, self.queries, keys, bound)

    def offer(self, queries: Block, points: Block, mutual: bool = False) -> None:
        if queries.scale is not None:
            tiles, bound = Tiles.of(queries, points), np.empty(len(queries.rows), np.float32)
            same = queries is points
            _scan_tiles(tiles, queries.rows, points.rows, mutual or same, same, self._lists, bound)
            return
        shape = len(queries.rows), len(points.rows)
        products = np.empty(shape[0] * shape[1] + WIDTH, np.float32)  # a last load runs over
        products[-WIDTH:] = 0
        np.matmul(queries.rough, points.rough.T, out=products[:-WIDTH].reshape(shape))
        _scan(products, queries, points, mutual, self._lists, np.empty((2, shape[1] + WIDTH)))

    def bounds(self) -> HostArray:
        return 2 * self._lists.bound

    def found(self) -> HostArray:
        return np.append(invert(self.rank), np.int32(-1))[self._lists.keys.astype(np.int32)]


@helper
def _enter(lists: _NearestSoFar, own: int, other: int, squares: float) -> None:
    keys, at = lists.keys, lists.keys.shape[1] - 1
    key = np.int64(np.float32(min(squares, 3e38)).view(np.int32)) << 32 | lists.rank[other]
    if key < keys[own, at]:
        while at and key < keys[own, at - 1]:
            keys[own, at] = keys[own, at - 1]
            at -= 1
        keys[own, at] = key
        # A little past the last one kept, since a lower rank wins a tie in float32.
        last = np.int32(keys[own, keys.shape[1] - 1] >> 32).view(np.float32)
        lists.bound[own] = last * 0.5000002 + 2e-38


@kernel
def _scan(
    products: HostArray,
    here: Block,
    there: Block,
    mutual: bool,
    lists: _NearestSoFar,
    scratch: HostArray,
) -> None:
    width, stride = there.rows.size, scratch.shape[1]
    for column in range(stride):
        real = column < width
        scratch[0, column] = there.half[column] if real else np.inf
        scratch[1, column] = lists.bound[there.rows[column]] if real and mutual else -np.inf
    for row in range(here.rows.size):
        i, half = here.rows[row], lanes.splat(here.half[row])
        bound = lanes.splat(lists.bound[i])
        # Starting near the row's own place meets the nearest early, and fewer others then pass.
        at = row * width // here.rows.size // WIDTH * WIDTH
        for _ in range(0, width, WIDTH):
            product = lanes.load_singles(products, row * width + at)
            least = lanes.subtract(lanes.add(half, lanes.load(scratch, at)), product)
            passing = lanes.below(least, lanes.maximum(bound, lanes.load(scratch, stride + at)))
            while passing:
                column = at + lanes.lowest_bit(passing)
                passing &= passing - 1
                j = there.rows[column]
                squares = squares_between(lists.queries, i, lists.points, j)
                _enter(lists, i, j, squares)
                bound = lanes.splat(lists.bound[i])
                if mutual:
                    _enter(lists, j, i, squares)
                    scratch[1, column] = lists.bound[j]
            at = at + WIDTH if at + WIDTH < width else 0


@kernel
def _scan_tiles(
    tiles: Tiles,
    here: HostArray,
    there: HostArray,
    mutual: bool,
    same: bool,
    lists: _NearestSoFar,
    bound: HostArray,
) -> None:
    """As `_scan`, but it selects as it multiplies. `bound` is scratch for the bounds of `here`.

    Where both blocks are the `same`, each pair is met once, from the diagonal outward. Rows that
    are next to each other are near, so their bounds soon rule out most others.
    """
    eight_bits.start(tiles)
    for column in range(there.size):
        tiles.other[2, column] = lists.bound[there[column]] if mutual else -np.inf
    for point in range(0, there.size, PANEL):
        dots.pack_panel(tiles.other_words, tiles.other_order, point, tiles.panel)
        last = min(point + PANEL, here.size) if same else here.size
        for row in range(max(point - PANEL, 0) if same else 0, last if same or not point else 0):
            bound[row] = lists.bound[here[row]]
        for first in range((last - 1) // ROWS * ROWS, -1, -ROWS):
            marked = eight_bits.screen_tile(tiles, first, point, bound)
            while marked:
                r = lanes.lowest_bit(marked)
                marked, mask, i = marked & marked - 1, tiles.masks[r], here[first + r]
                if same and first + r > point:
                    mask &= -1 << first + r - point
                while mask:
                    column = point + lanes.lowest_bit(mask)
                    mask, j = mask & mask - 1, there[column]
                    squares = squares_between(lists.queries, i, lists.points, j)
                    _enter(lists, i, j, squares)
                    if mutual:
                        if i != j:
                            _enter(lists, j, i, squares)
                        tiles.other[2, column] = lists.bound[j]
                bound[first + r] = lists.bound[i]
