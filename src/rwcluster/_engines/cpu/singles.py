"""Sixteen float32 values as one SIMD value inside kernels. See `lanes`, which has float64."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .lanes import DOUBLES, INT, WIDTH, Lanes, bits_of, broadcast, call, has_feature, operation

_STRETCH = 16  # columns between two looks at whether a sum is already too large
# Points at a time: enough to keep the multipliers busy, and few enough for the registers.
_POINTS = 16 if has_feature("avx512f") else 4
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_SINGLES = Lanes(32)


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset), align=4)


def _store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, offset), align=4)


def _load_one(builder: Any, data: Any, offset: Any) -> Any:
    return broadcast(builder, builder.load(builder.gep(data, [offset])))


def _load_less(builder: Any, data: Any, offset: Any, amount: Any) -> Any:
    words = ir.VectorType(amount.type, WIDTH).as_pointer()
    whole = builder.load(builder.bitcast(builder.gep(data, [offset]), words), align=4)
    return builder.sitofp(builder.sub(whole, broadcast(builder, amount)), _VECTOR)


def _add_square(builder: Any, value: Any, total: Any) -> Any:
    return call(builder, f"llvm.fmuladd.v{WIDTH}f32", _VECTOR, value, value, total)


def _any_within(builder: Any, queries: Any, points: Any, where: Any, limit: Any) -> Any:
    first, other, columns = (builder.extract_value(where, i) for i in range(3))
    found = cgutils.alloca_once_value(builder, INT(0))
    with cgutils.for_range(builder, INT(WIDTH // _POINTS)) as group:
        totals = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(_POINTS)]
        start = builder.add(other, builder.mul(group.index, INT(_POINTS)))
        within = cgutils.alloca_once_value(builder, INT(0))
        done = builder.append_basic_block("done")
        with cgutils.for_range_slice(builder, INT(0), columns, INT(_STRETCH)) as (low, _):
            high = builder.add(low, INT(_STRETCH))
            high = builder.select(builder.icmp_signed("<", high, columns), high, columns)
            with cgutils.for_range_slice(builder, low, high, INT(1)) as (axis, _):
                row = builder.mul(axis, INT(WIDTH))
                query = _load(builder, queries, builder.add(first, row))
                for n, total in enumerate(totals):
                    point = _load_one(builder, points, builder.add(builder.add(start, row), INT(n)))
                    gap = builder.fsub(query, point)
                    builder.store(_add_square(builder, gap, builder.load(total)), total)
            least = builder.load(totals[0])
            for value in map(builder.load, totals[1:]):
                least = builder.select(builder.fcmp_ordered("<", value, least), value, least)
            builder.store(bits_of(builder, builder.fcmp_ordered("<=", least, limit)), within)
            with builder.if_then(builder.icmp_signed("==", builder.load(within), INT(0))):
                builder.branch(done)
        builder.branch(done)
        builder.position_at_end(done)
        builder.store(builder.or_(builder.load(found), builder.load(within)), found)
    return builder.load(found)


_binary = operation(_SINGLES, _SINGLES, _SINGLES)

splat = operation(_SINGLES, types.float32)(broadcast)
load = operation(_SINGLES, None, types.int64)(_load)
load_one = operation(_SINGLES, None, types.int64)(_load_one)  # into every lane
# Sixteen int32 values, less an amount that is subtracted before they are converted.
load_less = operation(_SINGLES, None, types.int64, types.int32)(_load_less)
store = operation(types.void, None, types.int64, _SINGLES)(_store)
lane = operation(types.float32, _SINGLES, types.int64)(lambda b, x, i: b.extract_element(x, i))
narrow = operation(_SINGLES, DOUBLES)(lambda b, x: b.fptrunc(x, _VECTOR))
add = _binary(lambda b, x, y: b.fadd(x, y))
subtract = _binary(lambda b, x, y: b.fsub(x, y))
multiply = _binary(lambda b, x, y: b.fmul(x, y))
maximum = _binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
add_square = _binary(_add_square)
_mask = operation(types.int64, _SINGLES, _SINGLES)
at_most = _mask(lambda b, x, y: bits_of(b, b.fcmp_ordered("<=", x, y)))
below = _mask(lambda b, x, y: bits_of(b, b.fcmp_ordered("<", x, y)))

# Given two arrays, (a leaf's offset in each, the columns) and squared limits: the points of the
# first leaf that have one of the second within their limit.
any_within = operation(types.int64, None, None, types.UniTuple(types.int64, 3), _SINGLES)(
    _any_within
)
