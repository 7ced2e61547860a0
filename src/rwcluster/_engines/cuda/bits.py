"""The search among rows of bits, on the device."""

import cupy
import numpy as np

from ..._arrays.typing import Array
from ..._prepare.bits import Bits
from ..._resources.resources import Resources
from .launch import BITS, Kernels
from .lists import NearestKeys

_QUERIES = 8  # of a warp, as in bits.cu
_LAUNCH_WORDS, _LAUNCH_QUERIES = 2**39, 2**16  # so that a launch is short, and yet fills a device


def nearest_bits(bits: Bits, queries: Bits, count: int, resources: Resources) -> Array:
    put, kernels = resources.backend.put, Kernels(BITS, np.dtype(np.float64))
    there, here = (put(np.ascontiguousarray(b.table).view(np.uint32)) for b in (bits, queries))
    points = cupy.ascontiguousarray(there.T), put(bits.sizes(), np.int32), len(bits)
    asked = here, put(queries.sizes(), np.int32), len(queries)
    metric = there.shape[1], bits.columns * (bits.metric == "hamming")
    lists = NearestKeys.empty(points[1], len(queries), count)  # the kernel reads no ranks
    step = max(_LAUNCH_WORDS // there.size, _LAUNCH_QUERIES)
    for first in range(0, len(queries), step):
        last = min(first + step, len(queries))
        warps = -(-(last - first) // _QUERIES)
        kernels.run("nearest_bits", warps, asked, points, metric, lists, (first, last))
    return lists.keys.astype(np.int32)
