"""The compiled form of `_neighbours.cells.nearest_in_cells`. It measures in float32."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays.basics import invert
from ..._arrays.typing import HostArray
from ..._neighbours.cells import Cells
from ..._runtime.jit import helper, kernel
from ..._runtime.resources import Resources
from ..._runtime.threads import over_range, run
from . import lanes, singles
from .index import aligned
from .lanes import WIDTH

_QUERIES = 2048  # at a time, so that they and their lists stay in the cache
_ENDLESS = 3e38


class _Packed(NamedTuple):
    """Each cell's points in whole leaves of sixteen, with infinity in the unused lanes."""

    blocks: HostArray  # (leaves, columns, lanes)
    rank: HostArray
    starts: HostArray  # each cell's first leaf


class _Lists(NamedTuple):
    """The last row is for a query that fills up a group of four, and takes nothing."""

    queries: HostArray
    keys: HostArray  # sorted, as `lanes.sort_key` makes them
    bound: HostArray
    squares: HostArray  # scratch
    length: int


def nearest_in_cells(
    cells: Cells,
    queries: HostArray,
    probe: HostArray,
    count: int,
    resources: Resources,
    advance: Callable[[int], None],
) -> HostArray:
    leaves = np.r_[0, np.cumsum(-(-np.diff(cells.starts) // WIDTH))]
    blocks = aligned(int(leaves[-1]), queries.shape[1], WIDTH, dtype=np.float32)
    packed = _Packed(blocks, np.zeros(len(blocks) * WIDTH, np.int32), leaves)
    over_range(_pack, len(leaves) - 1, resources.threads, cells, packed, least=8)
    of_rank, found = (
        np.append(invert(cells.rank), np.int32(-1)),
        np.empty((len(probe), count), np.int32),
    )
    # Queries with one home probe much the same cells.
    order = np.argsort(probe[:, 0], kind="stable")

    def search(first: int) -> None:
        rows = order[first : first + _QUERIES]
        keys = aligned(len(rows) + 1, -(-count // WIDTH) * WIDTH)
        keys.view(np.int64)[:] = int(np.float32(_ENDLESS).view(np.int32)) << 32 | 0xFFFFFFFF
        bound = np.append(np.full(len(rows), _ENDLESS, np.float32), np.float32(-1))
        scratch = aligned(4 * WIDTH, dtype=np.float32)
        lists = _Lists(queries[np.append(rows, 0)], keys, bound, scratch, count)
        links = np.full(len(leaves), -1, np.int32), np.empty(len(rows) * probe.shape[1], np.int32)
        _search(packed, lists, probe[rows], *links)
        found[rows] = of_rank[keys.view(np.int64)[:-1, :count].astype(np.int32)]
        advance(len(rows))

    run(search, range(0, len(order), _QUERIES), resources.threads)
    return found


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
def _enter(packed: _Packed, leaf: int, lists: _Lists, row: int, place: int, passing: int) -> None:
    """Let the `passing` points of a leaf into a row's sorted keys, with no branch on order."""
    keys, first = lists.keys, row * lists.keys.shape[1]
    while passing:
        lane = lanes.lowest_bit(passing)
        passing &= passing - 1
        squares = np.float64(lists.squares[place * WIDTH + lane]) + 2e-38  # no key is subnormal
        key = lanes.sort_key(squares, packed.rank[np.uint64(leaf * WIDTH + lane)])
        before = key
        for at in range(first, first + keys.shape[1], WIDTH):
            old, last = lanes.load(keys, at), lanes.item(keys, at + WIDTH - 1)
            entering = lanes.maximum(lanes.shift_in(before, old), lanes.splat(key))
            lanes.store(keys, at, lanes.where_below(entering, old, entering, old))
            before = last
    lists.bound[row] = lanes.key_value(lanes.item(keys, first + lists.length - 1))


@helper
def _offer_cell(packed: _Packed, cell: int, lists: _Lists, rows: tuple[int, ...]) -> None:
    """Four queries share each load, and their sums fill the registers."""
    (a, b, c, d), queries, bound, columns = rows, lists.queries, lists.bound, lists.queries.shape[1]
    for leaf in range(packed.starts[cell], packed.starts[cell + 1]):
        p = q = r = s = singles.splat(0.0)
        for axis in range(columns):
            x = singles.load(packed.blocks, (leaf * columns + axis) * WIDTH)
            p = singles.add_square(
                singles.subtract(x, singles.load_one(queries, a * columns + axis)), p
            )
            q = singles.add_square(
                singles.subtract(x, singles.load_one(queries, b * columns + axis)), q
            )
            r = singles.add_square(
                singles.subtract(x, singles.load_one(queries, c * columns + axis)), r
            )
            s = singles.add_square(
                singles.subtract(x, singles.load_one(queries, d * columns + axis)), s
            )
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
            _enter(packed, leaf, lists, rows[place], place, own)


@helper
def _pop(head: HostArray, following: HostArray, cell: int, rows: int) -> int:
    entry = head[cell]
    if entry < 0:
        return rows
    head[cell] = following[entry]
    return entry % rows


@kernel
def _search(
    packed: _Packed, lists: _Lists, probe: HostArray, head: HostArray, following: HostArray
) -> None:
    """`head` and `following` link the queries of each cell. Homes go first, as they bound best."""
    rows, probes = probe.shape
    for low, high in ((0, 1), (1, probes)):
        for column in range(low, high):
            for row in range(rows):
                following[column * rows + row] = head[probe[row, column]]
                head[probe[row, column]] = column * rows + row
        for column in range(low, high):
            for row in range(rows):
                cell = probe[row, column]
                while head[cell] >= 0:
                    a, b = _pop(head, following, cell, rows), _pop(head, following, cell, rows)
                    c, d = _pop(head, following, cell, rows), _pop(head, following, cell, rows)
                    _offer_cell(packed, cell, lists, (a, b, c, d))
