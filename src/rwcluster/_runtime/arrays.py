"""Gathers, scatters and selections, which the Array API lacks or leaves awkward."""

from typing import Any

import array_api_compat as compat
import numpy as np

from .jit import kernel
from .typing import Array, HostArray, Namespace


def namespace(values: Array) -> Namespace:
    return np if isinstance(values, np.ndarray) else compat.array_namespace(values)


def beside(like: Array, values: HostArray, dtype: Any = None) -> Array:
    """Bring a host array to where `like` is."""
    return namespace(like).asarray(values, dtype=dtype, device=compat.device(like))


def take(values: Array, index: Array) -> Array:
    """Return ``values[index]`` for an index of any shape."""
    if isinstance(values, np.ndarray):
        return values.take(index, axis=0)
    if compat.is_cupy_array(values) or compat.is_torch_array(values):
        return values[index]
    xp = namespace(values)
    taken = xp.take(values, xp.reshape(index, (-1,)), axis=0)
    return xp.reshape(taken, (*index.shape, *values.shape[1:]))


def numbers(like: Array, count: int) -> Array:
    """Return 0, 1, ... as int32, beside `like`."""
    xp = namespace(like)
    return xp.arange(count, dtype=xp.int32, device=compat.device(like))


def widest(like: Array) -> Any:
    """Return float64, or float32 on a device that lacks it."""
    xp = namespace(like)
    return xp.float32 if getattr(compat.device(like), "type", "") == "mps" else xp.float64


def bounded(values: Array, low: float | None = None, high: float | None = None) -> Array:
    """As `clip`, which waits for the device."""
    if isinstance(values, np.ndarray):
        return values.clip(low, high)
    xp = namespace(values)
    if low is not None:
        values = xp.where(values < low, low, values)
    return values if high is None else xp.where(values > high, high, values)


def median(values: Array) -> float:
    half = values.shape[0] // 2
    if isinstance(values, np.ndarray):
        return float(np.partition(values, half)[half])
    return float(namespace(values).sort(values, stable=False)[half])


def segment_sum(values: Array, segment: Array, count: int) -> Array:
    """Add up the rows of `values` in each of `count` segments, in the widest type."""
    if isinstance(values, np.ndarray):
        sums = np.zeros((count, *values.shape[1:]))
        rows = np.ascontiguousarray(values).reshape(len(values), sums[:1].size)
        _add_rows(rows, np.ascontiguousarray(segment, np.int32), sums.reshape(count, rows.shape[1]))
        return sums
    xp = namespace(values)
    values = xp.astype(values, widest(values), copy=False)
    sums = xp.zeros((count, *values.shape[1:]), dtype=values.dtype, device=compat.device(values))
    if compat.is_torch_array(values):
        return sums.index_add_(0, segment, values)
    if compat.is_cupy_array(values):
        xp.add.at(sums, segment, values)
        return sums
    return _by_sorting(xp.add, values, segment, sums)


@kernel
def _add_rows(values: HostArray, segment: HostArray, sums: HostArray) -> None:
    for i in range(segment.size):
        for axis in range(values.shape[1]):
            sums[np.uint32(segment[i]), axis] += values[i, axis]


def segment_min(values: Array, segment: Array, count: int, empty: float) -> Array:
    """Return the least of each segment's values and `empty`. They are floats or int32."""
    xp = namespace(values)
    least = xp.full(count, empty, dtype=values.dtype, device=compat.device(values))
    if compat.is_torch_array(values):
        return least.scatter_reduce_(0, segment.long(), values, "amin")
    if isinstance(values, np.ndarray) or compat.is_cupy_array(values):
        xp.minimum.at(least, segment, values)
        return least
    return _by_sorting(xp.minimum, values, segment, least)


def segment_argmin(values: Array, segment: Array, count: int, order: Array) -> Array:
    """Return, of the entries with each segment's least value, the least `order` (int32)."""
    xp = namespace(values)
    best = values <= take(segment_min(values, segment, count, xp.inf), segment)
    return segment_min(xp.where(best, order, 2**31 - 1), segment, count, 2**31 - 1)


def _by_sorting(combine: Any, values: Array, segment: Array, start: Array) -> Array:
    """Reduce segments with the standard alone: sort them together, and scan by doubling."""
    xp = namespace(values)
    if not values.shape[0]:
        return start
    order = xp.argsort(segment)
    values, segment = take(values, order), take(segment, order)
    column = (-1,) + (1,) * (values.ndim - 1)
    for power in range((values.shape[0] - 1).bit_length()):
        step = 2**power
        same = xp.reshape(segment[step:] == segment[:-step], column)
        later = values[step:, ...]
        later = xp.where(same, combine(later, values[:-step, ...]), later)
        values = xp.concat([values[:step, ...], later])
    wanted = xp.astype(numbers(segment, start.shape[0]), segment.dtype)
    last = bounded(xp.searchsorted(segment, wanted, side="right") - 1, 0)
    found = xp.reshape(take(segment, last) == wanted, column)
    return xp.where(found, combine(start, take(values, last)), start)


def invert(permutation: Array) -> Array:
    xp, count = namespace(permutation), permutation.shape[0]
    if isinstance(permutation, np.ndarray):
        inverse = np.empty_like(permutation)
        inverse[permutation] = np.arange(count, dtype=permutation.dtype)
        return inverse
    return xp.astype(xp.argsort(permutation, stable=False), permutation.dtype)


def roots(parent: Array) -> Array:
    """Follow each chain of parents to its end, by doubling. An end is its own parent."""
    xp = namespace(parent)
    while True:
        for _ in range(3):  # a look waits for the device, so jump a few times first
            parent = take(parent, parent)
        if bool(xp.all(take(parent, parent) == parent)):
            return parent


def number_roots(root: Array) -> tuple[Array, int]:
    """Number the sets from 0, in the order of their roots, and count them."""
    xp = namespace(root)
    so_far = xp.cumulative_sum(xp.astype(root == numbers(root, root.shape[0]), xp.int32))
    return xp.astype(take(so_far, root) - 1, xp.int32), int(so_far[-1])


def components(a: Array, b: Array, count: int) -> Array:
    """Return the lowest node that each of `count` nodes is linked to, by edges from a to b."""
    xp = namespace(a)
    root = numbers(a, count)
    while a.shape[0]:
        high, low = xp.maximum(a, b), xp.minimum(a, b)
        root = roots(xp.minimum(root, segment_min(low, high, count, count)))
        a, b = take(root, a), take(root, b)
        a, b = a[apart := a != b], b[apart]
    return root
