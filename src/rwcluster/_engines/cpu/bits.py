"""The compiled search among rows of bits, by the processor's instruction for counting them."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._arrays.typing import HostArray
from ..._neighbours.waiting import FEWER_ROWS, timed
from ..._prepare.bits import Bits
from ..._resources.resources import Resources
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import run
from . import lanes
from .index import aligned
from .lanes import DOUBLES, INT, WIDTH, broadcast, call, operation

_NOTHING = 0x7F800000_FFFFFFFF  # the key of an endless distance, and of rank -1
_CACHED_WORDS = 3072  # of queries, which stay in the first cache while the points stream past
_WORDS = ir.VectorType(INT, WIDTH)


def _count_shared(builder: Any, queries: Any, panels: Any, where: Any) -> Any:
    """`where` has the offset of a query, that of a panel, and the words in a row."""
    query, panel, length = (builder.extract_value(where, i) for i in range(3))
    total = cgutils.alloca_once_value(builder, _WORDS(None))
    with cgutils.for_range(builder, length) as loop:
        word = builder.load(builder.gep(queries, [builder.add(query, loop.index)]))
        line = builder.gep(panels, [builder.add(panel, builder.mul(loop.index, INT(WIDTH)))])
        theirs = builder.load(builder.bitcast(line, _WORDS.as_pointer()), align=8)
        both = builder.and_(broadcast(builder, word), theirs)
        count = call(builder, f"llvm.ctpop.v{WIDTH}i64", _WORDS, both)
        builder.store(builder.add(builder.load(total), count), total)
    narrow = builder.trunc(builder.load(total), ir.VectorType(ir.IntType(32), WIDTH))
    return builder.sitofp(narrow, ir.VectorType(ir.DoubleType(), WIDTH))


_shared = operation(DOUBLES, None, None, types.UniTuple(types.int64, 3))(_count_shared)


class _Search(NamedTuple):
    panels: HostArray  # (panels, words, WIDTH): the same word of WIDTH points lies side by side
    sizes: HostArray  # (panels * WIDTH,): NaN past the last point, which then passes no test
    queries: HostArray  # (queries, words)
    query_sizes: HostArray
    keys: HostArray  # (queries, count), sorted: a squared distance in float32, above a rank
    bound: HostArray  # (queries,): the distance that a point has to be under
    # A distance is ``(union - shared) / (of_union * union + constant)``.
    of_union: float
    constant: float


def nearest_bits(bits: Bits, queries: Bits, count: int, resources: Resources) -> HostArray:
    (rows, words), spare = bits.table.shape, -len(bits) % WIDTH
    panels = aligned((rows + spare) // WIDTH * words, WIDTH, dtype=np.uint64)
    panels = panels.reshape(-1, words, WIDTH)
    panels.transpose(0, 2, 1)[:] = np.pad(bits.table, [(0, spare), (0, 0)]).reshape(
        -1, WIDTH, words
    )
    search = _Search(
        panels, np.append(bits.sizes(), np.full(spare, np.nan)),
        np.ascontiguousarray(queries.table), queries.sizes(),
        np.full((len(queries), count), _NOTHING), np.full(len(queries), 2.0),
        *((0.0, float(bits.columns)) if bits.metric == "hamming" else (1.0, 1e-300)),
    )  # fmt: skip
    step = min(max(_CACHED_WORDS // words, 8), 256)

    def of_block(first: int) -> None:
        _scan(first, min(first + step, len(queries)), search, np.empty(WIDTH))
        advance()

    with timed(len(starts := range(0, len(queries), step)), resources, FEWER_ROWS) as advance:
        run(of_block, starts, resources.threads)
    return search.keys.astype(np.int32)


@helper
def _enter(search: _Search, query: int, point: int, distance: float) -> None:
    keys, at = search.keys, search.keys.shape[1] - 1
    key = np.int64(np.float32(distance * distance).view(np.int32)) << 32 | point
    if key < keys[query, at]:
        while at and key < keys[query, at - 1]:
            keys[query, at] = keys[query, at - 1]
            at -= 1
        keys[query, at] = key
        # Points come by rising rank, so a later one loses a tie, and need not be looked at.
        last = np.int32(keys[query, keys.shape[1] - 1] >> 32).view(np.float32)
        search.bound[query] = min(np.sqrt(np.float64(last)), 2.0)


@kernel
def _scan(first: int, last: int, search: _Search, scratch: HostArray) -> None:
    words = search.queries.shape[1]
    of_union, constant = lanes.splat(search.of_union), lanes.splat(search.constant)
    for point in range(0, search.sizes.size, WIDTH):
        sizes = lanes.load(search.sizes, point)
        for query in range(first, last):
            shared = _shared(search.queries, search.panels, (query * words, point * words, words))
            own = lanes.splat(lanes.item(search.query_sizes, query))
            union = lanes.subtract(lanes.add(own, sizes), shared)
            apart, whole = (
                lanes.subtract(union, shared),
                lanes.multiply_add(of_union, union, constant),
            )
            bound = lanes.splat(lanes.item(search.bound, query))
            passing = lanes.below(apart, lanes.multiply(bound, whole))
            if passing:
                lanes.store(scratch, 0, lanes.divide(apart, whole))
            while passing:
                lane = lanes.lowest_bit(passing)
                passing &= passing - 1
                _enter(search, query, point + lane, scratch[lane])
