"""Ordering points as the leaves of a k-d tree, a whole level at a time."""

from .._arrays.basics import along, arange_like, bounded, namespace, take
from .._arrays.typing import Array

_SAMPLE = 32  # points of a cell that choose its axis; it is also the smallest cell that is split


def spatial_order(points: Array, threads: int) -> Array:
    """Order points so that each aligned run of 16, 32, 64, ... of them is a cell of a k-d tree."""
    xp, (count, columns) = namespace(points), points.shape
    order, values = xp.astype(arange_like(points, count), xp.int64), xp.reshape(points, (-1,))
    size = 1 << (count - 1).bit_length()
    while size >= _SAMPLE:
        cells = -(-count // size)
        slot = xp.reshape(xp.astype(arange_like(points, cells * size), xp.int64), (cells, size))
        member = take(order, bounded(slot, None, count - 1))
        sample = take(points, member[:, :: size // _SAMPLE])
        offset = sample - xp.mean(sample, axis=1, keepdims=True)
        axis = xp.argmax(xp.sum(offset * offset, axis=1), axis=1, keepdims=True)
        key = xp.where(slot < count, take(values, member * columns + axis), xp.inf)
        order = xp.reshape(along(member, xp.argsort(key, axis=1, stable=False)), (-1,))[:count]
        size //= 2
    return xp.astype(order, xp.int32)
