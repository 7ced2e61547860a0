"""Sums on CuPy that do not depend on the order in which its threads add.

Each term is split in two parts that lie on grids so coarse that no partial sum is rounded (Demmel
and Nguyen, "Parallel reproducible summation", 2015). The grids follow the largest term of each sum,
and the parts keep ``106 - 2 log2(rows)`` of its bits.
"""

import math

import cupy
import numpy as np

from .typing import Array

_THREADS, _MOST_BLOCKS = 128, 2**16
# One kernel serves all types, shapes and passes, since each kernel is compiled on a first run.
_pass = cupy.RawKernel(
    """
    extern "C" __global__ void segment_sum(
        long long pass, long long size, const void* values, bool single, const int* segment,
        const double* weight, long long width, long long bits,
        int* top, double* high, double* low) {
      const int LOWEST = -900;  // an exponent whose grids are still normal; `top` counts from it
      long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
      for (; i < size; i += (long long)gridDim.x * blockDim.x) {
        if (pass == 2) {
          high[i] += low[i];
          continue;
        }
        double term = single ? ((const float*)values)[i] : ((const double*)values)[i];
        if (weight) term = __dmul_rn(weight[i / width], term);
        if (term == 0) continue;
        long long cell = segment[i / width] * width + i % width;
        if (pass == 0) {
          int exponent = min(ilogb(term), 1023) + 1 + (int)bits - LOWEST;
          if (exponent > top[cell]) atomicMax(top + cell, exponent);
        } else {
          int coarse = top[cell] + LOWEST - 53, fine = coarse + (int)bits - 53;
          double first = ldexp(rint(ldexp(term, -coarse)), coarse);
          atomicAdd(high + cell, first);
          if (first != term) atomicAdd(low + cell, ldexp(rint(ldexp(term - first, -fine)), fine));
        }
      }
    }
    """,
    "segment_sum",
)


def repeatable_sums(values: Array, segment: Array, count: int, weight: Array | None) -> Array:
    single, width = values.dtype == np.float32, math.prod(values.shape[1:])
    values = cupy.ascontiguousarray(values, np.float32 if single else np.float64)
    factor = np.uint64(0) if weight is None else cupy.ascontiguousarray(weight, np.float64)
    terms = values, np.bool_(single), cupy.ascontiguousarray(segment, np.int32), factor
    top = cupy.zeros(count * width, np.int32)
    high, low = cupy.zeros(count * width), cupy.zeros(count * width)
    for number, size in enumerate([values.size, values.size, high.size] if values.size else []):
        blocks = min(_MOST_BLOCKS, -(-size // _THREADS))
        arguments = number, size, *terms, width, len(values).bit_length(), top, high, low
        _pass((blocks,), (_THREADS,), arguments)
    return high.reshape(count, *values.shape[1:])
