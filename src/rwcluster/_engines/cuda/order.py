"""Stage 1 on the device: equal rows by hashing, and the k-d order by a sort for each top level."""

import cupy
import numpy as np

from ..._arrays.typing import Array
from ..._prepare import distinct
from .launch import REGISTER_COLUMNS, ROWS, WARP, WARPS, Kernels

_CHUNK = 1024  # as in order.cu


def distinct_rows(X: Array, threads: int) -> tuple[Array, Array]:
    (count, columns), kernels = X.shape, Kernels(ROWS, X.dtype)
    digest, repeated = cupy.zeros(count, np.uint64), cupy.zeros(1, np.int32)
    parts = WARP if columns > REGISTER_COLUMNS else 1
    rows = cupy.ascontiguousarray(X), count, columns
    kernels.each("digest_rows", count * parts, rows, parts, digest)
    digest.sort()
    kernels.each("find_repeat", count, digest, count, repeated)
    if repeated.get()[0]:
        return distinct.distinct_rows(X, threads)
    every = cupy.arange(count, dtype=np.int32)
    return every, every


def spatial_order(points: Array, threads: int) -> Array:
    (count, columns), kernels = points.shape, Kernels(ROWS, points.dtype)
    rows, bits = (cupy.ascontiguousarray(points), count, columns), (count - 1).bit_length()
    keys: Array = 0  # a null pointer
    size = 1 << bits
    while size > _CHUNK:
        before, keys = keys, cupy.empty(count, np.uint64)
        kernels.run("split_keys", -(-count * WARPS // _CHUNK), rows, (before, bits), size, keys)
        keys.sort()
        size //= 2
    order = cupy.empty(count, np.int32)
    kernels.run("split_chunks", WARPS * -(-count // size), rows, (keys, bits), size, order)
    return order
