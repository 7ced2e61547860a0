"""Products of 8-bit integers inside kernels, by the best instructions that the processor has.

Each instruction multiplies unsigned bytes by signed ones, and adds four products to each 32-bit
lane. So rows are read as words of four bytes, and one side is raised by an offset.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._arrays.typing import HostArray
from ..._runtime.jit import helper, summing_helper
from .lanes import INT, call, has_feature, operation

ROWS, PANEL = 8, 48  # a tile of products is so many rows by so many points

_WORD = ir.IntType(32)


class Instructions(NamedTuple):
    feature: str  # as LLVM names it
    lanes: int
    rows: int  # rows by `vectors` of sums, with their factors, fill the registers
    vectors: int
    levels: int  # the largest magnitude of a factor
    speed: float  # roughly, relative to a float32 product on such a processor


# Without VNNI four products are summed in 16 bits, so each factor has one bit less.
KNOWN = (
    Instructions("avx512vnni", 16, 8, 3, 127, 4.0),
    Instructions("avxvnni", 8, 4, 3, 127, 4.0),
    Instructions("avx512bw", 16, 4, 3, 63, 1.5),
    Instructions("avx2", 8, 4, 2, 63, 2.0),
    Instructions("", 8, 4, 1, 127, 0.5),  # plain arithmetic, for any processor
)


def available() -> list[Instructions]:
    """Return those of the processor that Numba compiles for, the best first."""
    return [known for known in KNOWN if not known.feature or has_feature(known.feature)]


def _vector(bits: int, lanes: int) -> Any:
    """Return the type of integers of so many bits that is as wide as `lanes` words."""
    return ir.VectorType(ir.IntType(bits), lanes * 32 // bits)


def _add_products(builder: Any, kind: Instructions, total: Any, factors: list[Any]) -> Any:
    """Add to `total` the products of two pairs of (unsigned, signed) vectors of words."""
    words, shorts, octets = (_vector(bits, kind.lanes) for bits in (32, 16, 8))
    if "vnni" in kind.feature:
        for pair in factors:
            total = call(
                builder, f"llvm.x86.avx512.vpdpbusd.{32 * kind.lanes}", words, total, *pair
            )
        return total
    factors = [[builder.bitcast(side, octets) for side in pair] for pair in factors]
    if kind.feature:
        narrow, wide = {
            "avx2": ("avx2.pmadd.ub.sw", "avx2.pmadd.wd"),
            "avx512bw": ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512"),
        }[kind.feature]
        sums = builder.add(*(call(builder, f"llvm.x86.{narrow}", shorts, *f) for f in factors))
        ones = shorts([1] * shorts.count)
        return builder.add(total, call(builder, f"llvm.x86.{wide}", words, sums, ones))
    long = ir.VectorType(_WORD, octets.count)
    for unsigned, signed in factors:
        terms = builder.mul(builder.zext(unsigned, long), builder.sext(signed, long))
        for byte in range(4):
            chosen = words(list(range(byte, octets.count, 4)))
            total = builder.add(total, builder.shuffle_vector(terms, terms, chosen))
    return total


def tile_product(kind: Instructions) -> Any:
    """Return the intrinsic ``(words, rows, (first, length), panel, tile)``.

    It sets ``tile[r, p]`` to the sum over ``length`` words, an even number, of the products of
    ``words[rows[first + r]]`` and ``panel[:, p]``.
    """
    words = _vector(32, kind.lanes)

    def emit(builder: Any, table: Any, rows: Any, where: Any, panel: Any, tile: Any) -> None:
        first, length = (builder.extract_value(where, i) for i in range(2))

        def at(data: Any, *offsets: Any) -> Any:
            for offset in offsets:
                data = builder.gep(data, [INT(offset) if isinstance(offset, int) else offset])
            return data

        def vector_at(data: Any, *offsets: Any) -> Any:
            return builder.bitcast(at(data, *offsets), words.as_pointer())

        def splat(word: Any) -> Any:
            one = builder.insert_element(words(None), word, _WORD(0))
            return builder.shuffle_vector(one, one, words(None))

        def loop(stop: Any, step: int) -> Any:
            return cgutils.for_range_slice(builder, INT(0), stop, INT(step))

        places = list(product(range(kind.rows), range(0, kind.vectors * kind.lanes, kind.lanes)))
        with (
            loop(INT(ROWS), kind.rows) as (row, _),
            loop(INT(PANEL), kind.vectors * kind.lanes) as (point, _),
        ):
            own = [builder.load(at(rows, first, row, r)) for r in range(kind.rows)]
            starts = [at(table, builder.mul(builder.sext(i, INT), length)) for i in own]
            totals = {place: cgutils.alloca_once_value(builder, words(None)) for place in places}
            with loop(length, 2) as (word, _):
                line = at(panel, builder.mul(word, INT(PANEL)), point)
                for (r, lane), total in totals.items():
                    factors = [
                        (
                            builder.load(vector_at(line, n * PANEL + lane), align=4),
                            splat(builder.load(at(starts[r], word, n))),
                        )
                        for n in range(2)
                    ]
                    builder.store(_add_products(builder, kind, builder.load(total), factors), total)
            corner = at(tile, builder.mul(row, INT(PANEL)), point)
            for (r, lane), total in totals.items():
                builder.store(builder.load(total), vector_at(corner, r * PANEL + lane), align=4)

    return operation(types.void, None, None, types.UniTuple(types.int64, 2), None, None)(emit)


BEST = available()[0]
multiply_tile = tile_product(BEST)
OFFSET = BEST.levels + 1
_KEPT_BITS, _TOP_BITS = (2 * OFFSET - 1) * 0x01010101, OFFSET * 0x01010101


@helper
def pack_panel(words: HostArray, rows: HostArray, first: int, panel: HostArray) -> None:
    """Lay ``words[rows[first:]]`` side by side in `panel`, of shape (words, PANEL), raised.

    Adding the offset to a byte within its range is flipping the top bit of that range.
    """
    for point in range(np.uint64(PANEL)):
        row = np.uint32(rows[np.uint64(first) + point])
        for word in range(np.uint64(words.shape[1])):
            panel[word, point] = words[row, word] & _KEPT_BITS ^ _TOP_BITS


@summing_helper
def excess_of(octets: HostArray, row: int) -> int:
    """Return what the offset adds to each of a row's products: its sum, times OFFSET."""
    total = 0
    for column in range(np.uint64(octets.shape[1])):
        total += octets[row, column]
    return total * OFFSET
