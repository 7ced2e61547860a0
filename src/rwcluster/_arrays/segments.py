"""Reducing by segment, and joining into sets, in parallel on any device."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime.imports import importing
from .._runtime.jit import kernel
from .._runtime.threads import run
from .backend import to_host
from .basics import arange_like, bounded, namespace, take
from .libraries import is_cupy, is_torch
from .precision import widest
from .typing import Array, HostArray


def segment_sum(values: Array, segment: Array, count: int, weight: Array | None = None) -> Array:
    """Add up the rows of `values` in each of `count` segments, in the widest type, repeatably."""
    if isinstance(values, np.ndarray):
        sums = np.zeros((count, *values.shape[1:]))
        rows = np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:]))
        scale = np.empty(0) if weight is None else weight
        _add_rows(
            rows, scale, np.ascontiguousarray(segment, np.int32), sums.reshape(count, rows.shape[1])
        )
        return sums
    if is_cupy(values):
        with importing():
            from .reductions import repeatable_sums

        return repeatable_sums([values], segment, count, weight, fetch=False)[0]
    xp = namespace(values)
    sums = xp.zeros((count, *values.shape[1:]), dtype=widest(values), device=values.device)
    step = max(1, 2**24 // max(1, math.prod(values.shape[1:])))
    for first in range(0, values.shape[0], step):
        span = slice(first, min(first + step, values.shape[0]))
        part = xp.astype(values[span, ...], sums.dtype, copy=False)
        part = part if weight is None else part * weight[span, None]
        # Each of PyTorch's two ways adds in a fixed order on one kind of device alone.
        if is_torch(values) and values.is_cpu:
            sums.index_add_(0, segment[span], part)
        elif is_torch(values) and values.is_cuda:
            sums.index_put_((segment[span],), part, accumulate=True)
        else:
            sums = _by_sorting(xp.add, part, segment[span], sums)
    return sums


def segment_totals(
    tables: Sequence[Array | None],
    segment: Array,
    count: int,
    weight: Array | None = None,
    threads: int = 1,
) -> list[HostArray]:
    """As `segment_sum` for up to eight tables, in float64 on the host. None stands for ones."""
    if is_cupy(segment) and tables:
        with importing():
            from .reductions import repeatable_sums

        return repeatable_sums(tables, segment, count, weight, fetch=True)
    xp = namespace(segment)

    def total(values: Array | None) -> HostArray:
        if values is None:
            values = xp.ones_like(segment, dtype=widest(segment)) if weight is None else weight
            sums = segment_sum(values, segment, count)
        elif weight is not None and values.ndim == 1:
            sums = segment_sum(values[:, None], segment, count, weight)[:, 0]
        else:
            sums = segment_sum(values, segment, count, weight)
        return to_host(sums).astype(np.float64, copy=False)

    return run(total, tables, threads if xp is np and len(segment) > 2**16 else 1)


def largest_magnitude(values: Array) -> float:
    """Return the largest absolute value, or NaN if there is one."""
    if is_cupy(values):
        with importing():
            from . import reductions

        return reductions.largest_magnitude(values)
    xp = namespace(values)
    return float(np.maximum(float(xp.max(values)), -float(xp.min(values))))


@kernel
def _add_rows(values: HostArray, weight: HostArray, segment: HostArray, sums: HostArray) -> None:
    if values.shape[1] < 4 and len(segment):
        # Rows of one segment mostly follow each other, and a running sum is quicker than memory.
        for axis in range(values.shape[1]):
            own, total = segment[0] & 0x7FFFFFFF, 0.0
            for i in range(len(segment)):
                if segment[i] != own:
                    sums[own, axis], own = total, segment[i] & 0x7FFFFFFF
                    total = sums[own, axis]
                total += weight[i] * values[i, axis] if len(weight) else values[i, axis]
            sums[own, axis] = total
        return
    for i in range(len(segment)):
        own, factor = segment[i] & 0x7FFFFFFF, weight[i] if len(weight) else 1.0
        for axis in range(values.shape[1]):
            sums[own, axis] += factor * values[i, axis]


def segment_min(values: Array, segment: Array, count: int, empty: float) -> Array:
    """Return the least of each segment's values and `empty`. They are floats or int32."""
    xp = namespace(values)
    least = xp.full(count, empty, dtype=values.dtype, device=values.device)
    if is_torch(values):
        return least.scatter_reduce_(0, segment.long(), values, "amin")
    if is_cupy(values) and values.dtype == np.float64:
        # CuPy's atomic minimum rounds doubles to float32, so compare integers of the same order.
        keys = [_flip(xp.ascontiguousarray(v).view(np.int64)) ^ -(2**63) for v in (least, values)]
        xp.minimum.at(keys[0].view(np.uint64), segment, keys[1].view(np.uint64))
        return _flip(keys[0] ^ -(2**63)).view(np.float64)
    if isinstance(values, np.ndarray) or is_cupy(values):
        xp.minimum.at(least, segment, values)
        return least
    return _by_sorting(xp.minimum, values, segment, least)


def _flip(bits: Array) -> Array:
    return bits ^ (bits >> 63 & 2**63 - 1)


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
    order = xp.argsort(segment, stable=True)
    values, segment = take(values, order), take(segment, order)
    column = (-1,) + (1,) * (values.ndim - 1)
    for power in range((values.shape[0] - 1).bit_length()):
        step = 2**power
        same = xp.reshape(segment[step:] == segment[:-step], column)
        later = values[step:, ...]
        later = xp.where(same, combine(later, values[:-step, ...]), later)
        values = xp.concat([values[:step, ...], later])
    wanted = xp.astype(arange_like(segment, start.shape[0]), segment.dtype)
    last = bounded(xp.searchsorted(segment, wanted, side="right") - 1, 0)
    found = xp.reshape(take(segment, last) == wanted, column)
    return xp.where(found, combine(start, take(values, last)), start)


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
    so_far = xp.cumulative_sum(xp.astype(root == arange_like(root, root.shape[0]), xp.int32))
    return xp.astype(take(so_far, root) - 1, xp.int32), int(so_far[-1])


def components(a: Array, b: Array, count: int) -> Array:
    """Return the lowest node that each of `count` nodes is linked to, by edges from a to b."""
    xp = namespace(a)
    root = arange_like(a, count)
    while a.shape[0]:
        high, low = xp.maximum(a, b), xp.minimum(a, b)
        root = roots(xp.minimum(root, segment_min(low, high, count, count)))
        a, b = take(root, a), take(root, b)
        a, b = a[apart := a != b], b[apart]
    return root
