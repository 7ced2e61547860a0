"""The compiled form of `_neighbours.cells.nearest_in_cells`. It measures in float32, or in
integers if the points are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays.basics import in_blocks, invert
from ..._arrays.precision import squared_norms
from ..._arrays.typing import HostArray
from ..._neighbours.cells import Cells
from ..._resources.resources import Resources
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import over_range, run
from . import dots, lanes, singles
from .dots import PANEL, ROWS
from .index import aligned
from .lanes import WIDTH

_QUERIES = 2048  # at a time, so that they and their lists stay in the cache
_ENDLESS = 3e38


class _Packed(NamedTuple):
    """Each cell's points side by side in whole leaves, of WIDTH floats or PANEL words."""

    blocks: HostArray  # (leaves, columns or words, lanes); unused floats are infinite
    rank: HostArray  # of each lane
    starts: HostArray  # each cell's first leaf
    squares: HostArray  # of words: the squared length in each lane, or infinity if it is unused


class _Shortlists(NamedTuple):
    """The last row is for a query that fills up a group, and takes nothing."""

    queries: HostArray
    keys: HostArray  # sorted, as `lanes.sort_key` makes them
    bound: HostArray
    squares: HostArray  # scratch
    length: int


class _Links(NamedTuple):
    """The queries that wait for each cell, as linked lists."""

    probe: HostArray
    head: HostArray
    following: HostArray


class _Words(NamedTuple):
    """Queries in 8 bits."""

    words: HostArray
    excess: HostArray  # see `dots.excess_of`
    squares: HostArray

    @classmethod
    def of(cls, queries: HostArray) -> "_Words":
        excess = queries.sum(axis=1, dtype=np.int32) * np.int32(dots.OFFSET)
        return cls(queries.view(np.int32), excess, _squared_lengths(queries))


def _squared_lengths(whole: HostArray) -> HostArray:
    return in_blocks(lambda rows: squared_norms(whole[rows].astype(np.float32)), whole)


def nearest_in_cells(
    cells: Cells,
    queries: HostArray,
    probe: HostArray,
    count: int,
    resources: Resources,
    advance: Callable[[int], None],
) -> HostArray:
    whole = queries.dtype == np.int8
    packed = (_pack_words if whole else _pack_floats)(cells, resources.threads)
    of_rank = np.append(invert(cells.rank), np.int32(-1))
    found = np.empty((len(probe), count), np.int32)
    # Queries with one home probe much the same cells.
    order = np.argsort(probe[:, 0], kind="stable")

    def search(first: int) -> None:
        rows = order[first : first + _QUERIES]
        keys = aligned(len(rows) + 1, -(-count // WIDTH) * WIDTH)
        keys.view(np.int64)[:] = int(np.float32(_ENDLESS).view(np.int32)) << 32 | 0xFFFFFFFF
        bound = np.append(np.full(len(rows), _ENDLESS, np.float32), np.float32(-1))
        scratch = aligned(4 * WIDTH, dtype=np.float32)
        lists = _Shortlists(queries[np.append(rows, 0)], keys, bound, scratch, count)
        heads = np.full(len(packed.starts), -1, np.int32)
        links = _Links(probe[rows], heads, np.empty(len(rows) * probe.shape[1], np.int32))
        if whole:
            group = np.empty(ROWS, np.int32), aligned(ROWS, PANEL, dtype=np.int32)
            _search_words(packed, lists, links, _Words.of(lists.queries), *group)
        else:
            _search(packed, lists, links)
        found[rows] = of_rank[keys.view(np.int64)[:-1, :count].astype(np.int32)]
        advance(len(rows))

    run(search, range(0, len(order), _QUERIES), resources.threads)
    return found


def _pack_floats(cells: Cells, threads: int) -> _Packed:
    leaves = np.r_[0, np.cumsum(-(-np.diff(cells.starts) // WIDTH))]
    blocks = aligned(int(leaves[-1]), cells.points.shape[1], WIDTH, dtype=np.float32)
    rank, squares = np.zeros(len(blocks) * WIDTH, np.int32), np.empty(0, np.float32)
    packed = _Packed(blocks, rank, leaves, squares)
    over_range(_pack, len(leaves) - 1, threads, cells, packed, least=8)
    return packed


def _pack_words(cells: Cells, threads: int) -> _Packed:
    sizes, words = np.diff(cells.starts), cells.points.view(np.int32)
    leaves = np.r_[0, np.cumsum(-(-sizes // PANEL))]
    lane = np.arange(len(words)) + np.repeat(leaves[:-1] * PANEL - cells.starts[:-1], sizes)
    member = np.zeros(leaves[-1] * PANEL, np.int32)
    squares = np.full(len(member), np.inf, np.float32)
    member[lane], squares[lane] = cells.members, _squared_lengths(cells.points)[cells.members]
    blocks = aligned(int(leaves[-1]), words.shape[1], PANEL, dtype=np.int32)
    over_range(_pack_panels, len(blocks), threads, words, member, blocks, least=64)
    return _Packed(blocks, cells.rank[member], leaves, squares)


@kernel
def _pack_panels(
    first: int, last: int, words: HostArray, member: HostArray, blocks: HostArray
) -> None:
    for leaf in range(first, last):
        dots.pack_panel(words, member, leaf * PANEL, blocks[leaf])


@kernel
def _pack(first: int, last: int, cells: Cells, packed: _Packed) -> None:
    for cell in range(first, last):
        for slot in range(packed.starts[cell] * WIDTH, packed.starts[cell + 1] * WIDTH):
            at = cells.starts[cell] + slot - packed.starts[cell] * WIDTH
            member = cells.members[at] if at < cells.starts[cell + 1] else -1
            packed.rank[slot] = cells.rank[member]
            for axis in range(packed.blocks.shape[1]):
                value = cells.points[member, axis] if member >= 0 else np.inf
                packed.blocks[slot // WIDTH, axis, slot % WIDTH] = value


@helper
def _enter(
    packed: _Packed, start: int, lists: _Shortlists, row: int, place: int, passing: int
) -> None:
    """Let the `passing` lanes from `start` on into a row's sorted keys, with no branch."""
    keys, first = lists.keys, row * lists.keys.shape[1]
    while passing:
        lane = lanes.lowest_bit(passing)
        passing &= passing - 1
        squares = np.float64(lists.squares[place * WIDTH + lane]) + 2e-38  # no key is subnormal
        key = lanes.sort_key(squares, packed.rank[np.uint64(start + lane)])
        before = key
        for at in range(first, first + keys.shape[1], WIDTH):
            old, last = lanes.load(keys, at), lanes.item(keys, at + WIDTH - 1)
            entering = lanes.maximum(lanes.shift_in(before, old), lanes.splat(key))
            lanes.store(keys, at, lanes.where_below(entering, old, entering, old))
            before = last
    lists.bound[row] = lanes.key_value(lanes.item(keys, first + lists.length - 1))


@helper
def _add_square(x: Any, queries: HostArray, at: int, total: Any) -> Any:
    """Return ``total + (x - q)**2`` in each lane, for the coordinate q at this flat index."""
    return singles.add_square(singles.subtract(x, singles.load_one(queries, at)), total)


@helper
def _offer_cell(packed: _Packed, cell: int, lists: _Shortlists, rows: tuple[int, ...]) -> None:
    """Four queries share each load, and their sums fill the registers."""
    (a, b, c, d), queries, bound, columns = rows, lists.queries, lists.bound, lists.queries.shape[1]
    for leaf in range(packed.starts[cell], packed.starts[cell + 1]):
        p = q = r = s = singles.splat(0.0)
        for axis in range(columns):
            x = singles.load(packed.blocks, (leaf * columns + axis) * WIDTH)
            p = _add_square(x, queries, a * columns + axis, p)
            q = _add_square(x, queries, b * columns + axis, q)
            r = _add_square(x, queries, c * columns + axis, r)
            s = _add_square(x, queries, d * columns + axis, s)
        passing = singles.at_most(p, singles.load_one(bound, a))
        passing |= singles.at_most(q, singles.load_one(bound, b)) << WIDTH
        passing |= singles.at_most(r, singles.load_one(bound, c)) << 2 * WIDTH
        passing |= singles.at_most(s, singles.load_one(bound, d)) << 3 * WIDTH
        if passing:
            singles.store(lists.squares, 0, p)
            singles.store(lists.squares, WIDTH, q)
            singles.store(lists.squares, 2 * WIDTH, r)
            singles.store(lists.squares, 3 * WIDTH, s)
        while passing:
            place = lanes.lowest_bit(passing) // WIDTH
            own = passing >> place * WIDTH & 0xFFFF
            passing ^= own << place * WIDTH
            _enter(packed, leaf * WIDTH, lists, rows[place], place, own)


@helper
def _offer_words(
    packed: _Packed, cell: int, lists: _Shortlists, asking: _Words, rows: HostArray, tile: HostArray
) -> None:
    """Offer a cell to ROWS queries. All these sums are whole numbers that float32 holds."""
    for leaf in range(packed.starts[cell], packed.starts[cell + 1]):
        dots.multiply_tile(
            asking.words, rows, (0, asking.words.shape[1]), packed.blocks[leaf], tile
        )
        for r in range(ROWS):
            row = np.int64(np.uint32(rows[r]))
            own, passing = singles.load_one(asking.squares, row), 0
            for lane in range(0, PANEL, WIDTH):
                product = singles.load_less(tile, r * PANEL + lane, asking.excess[row])
                both = singles.add(own, singles.load(packed.squares, leaf * PANEL + lane))
                squares = singles.subtract(both, singles.add(product, product))
                singles.store(lists.squares, lane, squares)
                passing |= singles.at_most(squares, singles.load_one(lists.bound, row)) << lane
            if passing:
                _enter(packed, leaf * PANEL, lists, row, 0, passing)


@helper
def _link(links: _Links, low: int, high: int) -> None:
    """Let each query wait for the cells in these columns of `probe`."""
    probe, head, following = links
    for column in range(low, high):
        for row in range(probe.shape[0]):
            following[column * probe.shape[0] + row] = head[probe[row, column]]
            head[probe[row, column]] = column * probe.shape[0] + row


@helper
def _pop(links: _Links, cell: int) -> int:
    entry, rows = links.head[cell], links.probe.shape[0]
    if entry < 0:
        return rows
    links.head[cell] = links.following[entry]
    return entry % rows


@kernel
def _search(packed: _Packed, lists: _Shortlists, links: _Links) -> None:
    """Homes go first, as they bound best."""
    for low, high in ((0, 1), (1, links.probe.shape[1])):
        _link(links, low, high)
        for cell in range(links.head.size):
            while links.head[cell] >= 0:
                rows = _pop(links, cell), _pop(links, cell), _pop(links, cell), _pop(links, cell)
                _offer_cell(packed, cell, lists, rows)


@kernel
def _search_words(
    packed: _Packed,
    lists: _Shortlists,
    links: _Links,
    asking: _Words,
    rows: HostArray,
    tile: HostArray,
) -> None:
    for low, high in ((0, 1), (1, links.probe.shape[1])):
        _link(links, low, high)
        for cell in range(links.head.size):
            while links.head[cell] >= 0:
                for r in range(ROWS):
                    rows[r] = _pop(links, cell)
                _offer_words(packed, cell, lists, asking, rows, tile)
