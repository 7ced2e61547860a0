"""Sixteen float64 values as one SIMD value inside kernels.

LLVM lowers them to the widest vectors that the processor has. Offsets count elements from the
start of a C-contiguous array and are not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, register_model

from ..._runtime.jit import helper

WIDTH = 16

INT = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTS, _WORDS = ir.VectorType(INT, WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)


class Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(name=f"Lanes{bits}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = ir.DoubleType() if kind.bits == 64 else ir.FloatType()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


DOUBLES = Lanes(64)


def has_feature(name: str) -> bool:
    """Say whether the processor that Numba compiles for has a feature, as LLVM names it."""
    return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def operation(result: Any, *operands: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn ``emit(builder, *values)`` into an intrinsic. ``None`` stands for an array's data."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            values = [
                value if wanted else context.make_array(kind)(context, builder, value).data
                for wanted, kind, value in zip(operands, signature.args, given, strict=True)
            ]
            return emit(builder, *values)

        def typed(*kinds: Any) -> Any:
            return result(*(o or k for o, k in zip(operands, kinds, strict=True))), generate

        # Numba reads the number of operands from the typing function's own signature.
        typings: list[Any] = [
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
            lambda _, a, b, c, d: typed(a, b, c, d),
            lambda _, a, b, c, d, e: typed(a, b, c, d, e),
        ]
        return intrinsic(typings[len(operands) - 1])

    return define


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, first, zeros)


def bits_of(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), INT)


def _store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, offset), align=8)


def _load_singles(builder: Any, data: Any, offset: Any) -> Any:
    singles = ir.VectorType(ir.FloatType(), WIDTH).as_pointer()
    address = builder.bitcast(builder.gep(data, [offset]), singles)
    return builder.fpext(builder.load(address, align=4), _VECTOR)


def _shift_in(builder: Any, first: Any, value: Any) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [WIDTH, *range(WIDTH - 1)])
    return builder.shuffle_vector(value, broadcast(builder, first), order)


def _power_of_two(builder: Any, exponent: Any) -> Any:
    # Adding 2**52 leaves the biased exponent in the low bits.
    biased = builder.fadd(exponent, ir.Constant(_VECTOR, [2.0**52 + 1023] * WIDTH))
    shifted = builder.shl(builder.bitcast(biased, _INTS), ir.Constant(_INTS, [52] * WIDTH))
    return builder.bitcast(shifted, _VECTOR)


def _sort_key(builder: Any, value: Any, low: Any) -> Any:
    single = builder.bitcast(builder.fptrunc(value, ir.FloatType()), ir.IntType(32))
    high = builder.shl(builder.zext(single, INT), INT(32))
    return builder.bitcast(builder.or_(high, low), ir.DoubleType())


def _key_value(builder: Any, key: Any) -> Any:
    high = builder.trunc(builder.lshr(builder.bitcast(key, INT), INT(32)), ir.IntType(32))
    return builder.fpext(builder.bitcast(high, ir.FloatType()), ir.DoubleType())


def _sort_keys(builder: Any, values: Any, low: Any) -> Any:
    singles = builder.bitcast(builder.fptrunc(values, _FLOATS), _WORDS)
    high = builder.shl(builder.zext(singles, _INTS), _INTS([32] * WIDTH))
    return builder.bitcast(builder.or_(high, broadcast(builder, low)), _VECTOR)


def _key_values(builder: Any, keys: Any) -> Any:
    high = builder.trunc(builder.lshr(builder.bitcast(keys, _INTS), _INTS([32] * WIDTH)), _WORDS)
    return builder.fpext(builder.bitcast(high, _FLOATS), _VECTOR)


def _of_keys(relation: str) -> Callable[[Any, Any, Any], Any]:
    def choose(builder: Any, x: Any, y: Any) -> Any:
        x, y = builder.bitcast(x, _INTS), builder.bitcast(y, _INTS)
        return builder.bitcast(builder.select(builder.icmp_signed(relation, x, y), x, y), _VECTOR)

    return choose


_unary = operation(DOUBLES, DOUBLES)
_binary = operation(DOUBLES, DOUBLES, DOUBLES)
_mask = operation(types.int64, DOUBLES, DOUBLES)
_integer = operation(types.int64, types.int64)

splat = operation(DOUBLES, types.float64)(broadcast)
load = operation(DOUBLES, None, types.int64)(lambda b, a, i: b.load(_address(b, a, i), align=8))
load_singles = operation(DOUBLES, None, types.int64)(_load_singles)
store = operation(types.void, None, types.int64, DOUBLES)(_store)
item = operation(types.float64, None, types.int64)(lambda b, a, i: b.load(b.gep(a, [i])))
add = _binary(lambda b, x, y: b.fadd(x, y))
subtract = _binary(lambda b, x, y: b.fsub(x, y))
multiply = _binary(lambda b, x, y: b.fmul(x, y))
divide = _binary(lambda b, x, y: b.fdiv(x, y))
maximum = _binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
multiply_add = operation(DOUBLES, DOUBLES, DOUBLES, DOUBLES)(
    lambda b, x, y, z: call(b, f"llvm.fmuladd.v{WIDTH}f64", _VECTOR, x, y, z)
)
sqrt = _unary(lambda b, x: call(b, f"llvm.sqrt.v{WIDTH}f64", _VECTOR, x))
power_of_two = _unary(_power_of_two)
shift_in = operation(DOUBLES, types.float64, DOUBLES)(_shift_in)
where_below = operation(DOUBLES, DOUBLES, DOUBLES, DOUBLES, DOUBLES)(
    lambda b, x, y, then, otherwise: b.select(b.fcmp_ordered("<", x, y), then, otherwise)
)

# Comparisons give one bit for each lane.
at_most = _mask(lambda b, x, y: bits_of(b, b.fcmp_ordered("<=", x, y)))
below = _mask(lambda b, x, y: bits_of(b, b.fcmp_ordered("<", x, y)))
count_bits = _integer(lambda b, x: b.ctpop(x))
lowest_bit = _integer(lambda b, x: b.cttz(x, ir.IntType(1)(0)))

# A float64 that orders by a value rounded to float32, then by a 32-bit integer; and that value.
sort_key = operation(types.float64, types.float64, types.int64)(_sort_key)
key_value = operation(types.float64, types.float64)(_key_value)
# The same for each lane. These are compared as integers, since a processor may zero subnormals.
sort_keys = operation(DOUBLES, DOUBLES, types.int64)(_sort_keys)
key_values = _unary(_key_values)
lesser_keys, greater_keys = _binary(_of_keys("<")), _binary(_of_keys(">"))

_ROUNDER = 1.5 * 2.0**52


@helper
def exp(x: Any) -> Any:
    """Return exp(x) for x <= 0, to the last digit or two, and 0 where it would be subnormal."""
    whole = subtract(multiply_add(x, splat(1.4426950408889634), splat(_ROUNDER)), splat(_ROUNDER))
    # ln 2 in two parts keeps the remainder exact.
    rest = multiply_add(whole, splat(-0.6931471803691238), x)
    rest = multiply_add(whole, splat(-1.9082149292705877e-10), rest)
    coefficient = 1 / 479001600
    series = splat(coefficient)
    for order in range(12, 0, -1):
        coefficient *= order
        series = multiply_add(series, rest, splat(coefficient))
    return where_below(x, splat(-708.0), splat(0.0), multiply(series, power_of_two(whole)))
