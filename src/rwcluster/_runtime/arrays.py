"""Gathers, scatters and selections, which the Array API lacks or leaves awkward."""

import math
import os
import sys
from collections.abc import Callable
from typing import Any

import array_api_compat as compat
import numpy as np

from .jit import kernel
from .threads import over_range, run
from .typing import Array, HostArray, Namespace


def namespace(values: Array) -> Namespace:
    return np if isinstance(values, np.ndarray) else compat.array_namespace(values)


def beside(like: Array, values: HostArray, dtype: Any = None) -> Array:
    """Bring a host array to where `like` is."""
    return namespace(like).asarray(values, dtype=dtype, device=compat.device(like))


def take(values: Array, index: Array, threads: int = 1) -> Array:
    """Return ``values[index]`` for an index of any shape."""
    if isinstance(values, np.ndarray):
        if threads == 1 or index.size < 2**16 or not values.flags.c_contiguous:
            return values.take(index, axis=0) if values.flags.c_contiguous else values[index]
        taken = np.empty((*index.shape, *values.shape[1:]), values.dtype)

        def fill(first: int, last: int) -> None:  # scattered reads wait on memory, so threads help
            values.take(index[first:last], axis=0, out=taken[first:last], mode="wrap")

        over_range(fill, len(index), threads, least=2**15)
        return taken
    if compat.is_cupy_array(values) or compat.is_torch_array(values):
        return values[index]
    xp = namespace(values)
    taken = xp.take(values, xp.reshape(index, (-1,)), axis=0)
    return xp.reshape(taken, (*index.shape, *values.shape[1:]))


def put(values: Array, index: Array, new: Array) -> Array:
    """Return `values` with new rows at a distinct `index`, changed in place if it can be."""
    if isinstance(values, np.ndarray) or compat.is_cupy_array(values):
        values[index] = new
        return values
    if compat.is_torch_array(values):
        return values.index_copy_(0, index.long(), new)
    count = index.shape[0]
    place = segment_min(numbers(index, count), index, values.shape[0], count)
    changed = namespace(values).reshape(place < count, (-1,) + (1,) * (values.ndim - 1))
    return namespace(values).where(changed, take(new, bounded(place, None, count - 1)), values)


def consume(values: Array, index: Array, threads: int) -> Array:
    """As `take`, but a large table that only changes its order is rearranged in place."""
    large = isinstance(values, np.ndarray) and values.nbytes > 2**27 and values.shape[1] > 16
    if not large or len(index) != len(values):
        return take(values, index, threads)
    _permute(values, index.copy(), np.empty_like(values[0]))
    return values


@kernel
def _permute(values: HostArray, source: HostArray, spare: HostArray) -> None:
    for start in range(source.size):
        at = start
        for axis in range(spare.size):
            spare[axis] = values[start, axis]
        while source[at] >= 0:
            origin, source[at] = source[at], -1
            row = spare if origin == start else values[origin]
            for axis in range(spare.size):
                values[at, axis] = row[axis]
            at = origin


def along(table: Array, column: Array) -> Array:
    """Return these columns of each row."""
    xp = namespace(table)
    return xp.take_along_axis(table, xp.astype(column, xp.int64, copy=False), axis=1)


def smallest(table: Array, count: int) -> Array:
    """Return the columns of each row's `count` least values, in any order."""
    if isinstance(table, np.ndarray):
        return np.argpartition(table, count - 1, axis=1)[:, :count]
    if compat.is_torch_array(table):
        return table.topk(count, largest=False, sorted=False).indices
    return namespace(table).argsort(table, axis=1, stable=False)[:, :count]


def in_blocks(
    work: Callable[[slice], Array], like: Array, threads: int = 1, out: HostArray | None = None
) -> Array:
    """Join what `work` gives for blocks of the rows of `like`, so that temporaries stay small."""
    count, on_host = like.shape[0], isinstance(like, np.ndarray)
    step = max(64, (2**17 if on_host else 2**24) // max(1, math.prod(like.shape[1:])))
    blocks = [slice(first, min(first + step, count)) for first in range(0, count, step)]
    first = work(blocks[0])
    if len(blocks) == 1:
        return first
    if not on_host:
        return namespace(like).concat([first, *map(work, blocks[1:])])
    whole = np.empty((count, *first.shape[1:]), first.dtype) if out is None else out
    whole[blocks[0]] = first
    run(lambda rows: whole.__setitem__(rows, work(rows)), blocks[1:], threads)
    return whole


def cast(values: Array, dtype: Any) -> Array:
    """Convert to the namesake of a NumPy type, with no copy if it has that type."""
    xp = namespace(values)
    return xp.astype(values, getattr(xp, np.dtype(dtype).name), copy=False)


def precision(values: Array) -> np.dtype[Any]:
    """Return the NumPy type of an array of floats."""
    return np.dtype(f"f{namespace(values).finfo(values.dtype).bits // 8}")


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
    count, half = values.shape[0], values.shape[0] // 2
    if isinstance(values, np.ndarray):  # np.median's selection of two places is not vectorised
        ordered = np.partition(values, half)
        return float(ordered[half] if count % 2 else (ordered[:half].max() + ordered[half]) / 2)
    ordered = namespace(values).sort(values, stable=False)
    return float((ordered[(count - 1) // 2] + ordered[half]) / 2)


def segment_sum(values: Array, segment: Array, count: int, weight: Array | None = None) -> Array:
    """Add up the rows of `values` in each of `count` segments, in the widest type."""
    if isinstance(values, np.ndarray):
        sums = np.zeros((count, *values.shape[1:]))
        rows = np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:]))
        scale = np.empty(0) if weight is None else weight
        _add_rows(
            rows, scale, np.ascontiguousarray(segment, np.int32), sums.reshape(count, rows.shape[1])
        )
        return sums
    xp = namespace(values)
    sums = xp.zeros((count, *values.shape[1:]), dtype=widest(values), device=compat.device(values))
    step = max(1, 2**24 // max(1, math.prod(values.shape[1:])))
    for first in range(0, values.shape[0], step):
        rows = slice(first, min(first + step, values.shape[0]))
        part = xp.astype(values[rows, ...], sums.dtype, copy=False)
        part = part if weight is None else part * weight[rows, None]
        if compat.is_torch_array(values):
            sums.index_add_(0, segment[rows], part)
        elif compat.is_cupy_array(values):
            xp.add.at(sums, segment[rows], part)
        else:
            sums = _by_sorting(xp.add, part, segment[rows], sums)
    return sums


@kernel
def _add_rows(values: HostArray, weight: HostArray, segment: HostArray, sums: HostArray) -> None:
    for i in range(segment.size):
        factor = weight[i] if weight.size else 1.0
        for axis in range(values.shape[1]):
            sums[np.uint32(segment[i]), axis] += factor * values[i, axis]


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
    order = xp.argsort(segment, stable=True)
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


def matmul(a: Array, b: Array) -> Array:
    """Multiply in full precision, even where the caller has allowed TF32 or bfloat16 products."""
    if not _products_are_rough(a):
        return a @ b
    xp = namespace(a)
    return xp.astype(xp.astype(a, widest(a)) @ xp.astype(b, widest(a)), a.dtype)


def _products_are_rough(values: Array) -> bool:
    # Those settings are global, so switching them off would disturb the caller's other threads.
    if compat.is_cupy_array(values):
        return os.environ.get("CUPY_TF32", "0") not in ("", "0")
    if not compat.is_torch_array(values):
        return False
    torch = sys.modules["torch"]
    library = torch.backends.cuda if values.is_cuda else torch.backends.mkldnn
    if setting := getattr(getattr(library, "matmul", None), "fp32_precision", None):
        return setting not in ("ieee", "none")
    return bool(torch.get_float32_matmul_precision() != "highest")
