"""Sums on CuPy that do not depend on the order in which its threads add.

Each term is split in two parts that lie on grids so coarse that no partial sum is rounded (Demmel
and Nguyen, "Parallel reproducible summation", 2015). The grids follow the largest term of each sum,
and the parts keep ``106 - 2 log2(rows)`` of its bits.
"""

import math

import cupy

from .typing import Array

_LOWEST = -900  # an exponent whose grids are still normal numbers
# One kernel makes both passes, since each kernel is compiled on a first run.
_pass = cupy.ElementwiseKernel(
    "T value, int32 segment, float64 weight, int64 width, int32 bits, bool adding",
    "raw int32 top, raw float64 high, raw float64 low",
    """
    double term = __dmul_rn(weight, (double)value);
    long long cell = segment * width + i % width;
    if (term != 0 && !adding) {
      int exponent = min(ilogb(term), 1023) + 1 + bits;
      if (exponent > top[cell]) atomicMax(&top[cell], exponent);
    } else if (term != 0) {
      int coarse = top[cell] - 53, fine = coarse + bits - 53;
      double first = ldexp(rint(ldexp(term, -coarse)), coarse);
      atomicAdd(&high[cell], first);
      if (first != term) atomicAdd(&low[cell], ldexp(rint(ldexp(term - first, -fine)), fine));
    }
    """,
    "rwcluster_segment_sum",
)


def repeatable_sums(values: Array, segment: Array, count: int, weight: Array | None) -> Array:
    rows, width = len(values), math.prod(values.shape[1:])
    top = cupy.full(count * width, _LOWEST, cupy.int32)
    high, low = cupy.zeros(count * width), cupy.zeros(count * width)
    factor = 1.0 if weight is None else weight.astype(cupy.float64, copy=False)[:, None]
    terms = values.reshape(rows, width), segment.astype(cupy.int32, copy=False)[:, None], factor
    for adding in (False, True):
        _pass(*terms, width, rows.bit_length(), adding, top, high, low)
    high += low
    return high.reshape(count, *values.shape[1:])
