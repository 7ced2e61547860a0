"""The k-d order on the device, with one sort for each level."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.typing import Array
from .launch import ROWS, WARP, Kernels


class _Level(NamedTuple):
    points: Array
    order: Array
    rows: int
    columns: int
    size: int
    axis: Array


def spatial_order(points: Array, threads: int) -> Array:
    points, (count, columns) = cupy.ascontiguousarray(points), points.shape
    order, keys = cupy.arange(count, dtype=np.int32), cupy.empty(count, np.uint64)
    axis, kernels = cupy.empty(count // WARP + 1, np.int32), Kernels(ROWS, points.dtype)
    size = 1 << (count - 1).bit_length()
    while size > WARP:
        level = _Level(points, order, count, columns, size, axis)
        kernels.run("widest_axes", -(-count // size), level)
        kernels.each("split_keys", count, level, keys)
        order, size = order.take(keys.argsort()), size // 2
    return order
