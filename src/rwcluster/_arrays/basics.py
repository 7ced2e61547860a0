"""Gathers and selections, which the Array API lacks or leaves awkward."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._runtime.jit import kernel
from .._runtime.threads import over_range, run
from .libraries import foreign_namespace, is_cupy, is_torch
from .typing import Array, HostArray, Namespace


def namespace(values: Array) -> Namespace:
    return np if isinstance(values, np.ndarray | np.generic) else foreign_namespace(values)


def asarray_like(like: Array, values: HostArray, dtype: Any = None) -> Array:
    """Bring a host array to the library and device of `like`."""
    return namespace(like).asarray(values, dtype=dtype, device=like.device)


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
    if is_cupy(values) or is_torch(values):
        return values[index]
    xp = namespace(values)
    taken = xp.take(values, xp.reshape(index, (-1,)), axis=0)
    return xp.reshape(taken, (*index.shape, *values.shape[1:]))


def put(values: Array, index: Array, new: Array) -> Array:
    """Return `values` with new rows at a distinct `index`, changed in place if it can be."""
    if isinstance(values, np.ndarray) or is_cupy(values):
        values[index] = new
        return values
    if is_torch(values):
        return values.index_copy_(0, index.long(), new)
    xp, order = namespace(values), namespace(values).argsort(index)
    rows = xp.astype(arange_like(index, values.shape[0]), index.dtype)
    place = take(
        order, bounded(xp.searchsorted(take(index, order), rows), None, index.shape[0] - 1)
    )
    changed = xp.reshape(take(index, place) == rows, (-1,) + (1,) * (values.ndim - 1))
    return xp.where(changed, take(new, place), values)


def consume(values: Array, index: Array, threads: int) -> Array:
    """As `take`, but a large table that only changes its order is rearranged in place."""
    large = isinstance(values, np.ndarray) and values.nbytes > 2**25 and values.shape[1] > 16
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


def column_of(table: Array, column: int, threads: int) -> Array:
    """Return a copy of one column. That reads a cache line for each row, so threads help."""
    xp, values = namespace(table), table[:, column]
    if xp is np and len(values) > 2**18:
        return in_blocks(values.__getitem__, values, threads)
    return xp.asarray(values, copy=True)


def smallest(table: Array, count: int) -> Array:
    """Return the columns of each row's `count` least values, in any order."""
    if isinstance(table, np.ndarray):
        return np.argpartition(table, count - 1, axis=1)[:, :count]
    if is_torch(table):
        return table.topk(count, largest=False, sorted=False).indices
    return namespace(table).argsort(table, axis=1, stable=False)[:, :count]


def in_blocks(
    work: Callable[[slice], Array], like: Array, threads: int = 1, out: HostArray | None = None
) -> Array:
    """Join what `work` gives for blocks of the rows of `like`, so that temporaries stay small."""
    return several_in_blocks(lambda rows: (work(rows),), like, threads, out)[0]


def several_in_blocks(
    work: Callable[[slice], Sequence[Array]],
    like: Array,
    threads: int = 1,
    out: HostArray | None = None,
) -> Sequence[Array]:
    """As `in_blocks`, for work that gives several arrays. `out` takes the first."""
    count, on_host = like.shape[0], isinstance(like, np.ndarray)
    step = max(64, (2**17 if on_host else 2**24) // max(1, math.prod(like.shape[1:])))
    blocks = [slice(first, min(first + step, count)) for first in range(0, count, step)]
    first = work(blocks[0])
    if len(blocks) == 1:
        return first
    if not on_host:
        parts = zip(first, *map(work, blocks[1:]), strict=True)
        return [namespace(like).concat(list(part)) for part in parts]
    wholes = [np.empty((count, *part.shape[1:]), part.dtype) for part in first]
    wholes[0] = wholes[0] if out is None else out

    def store(rows: slice, parts: Sequence[Array]) -> None:
        for whole, part in zip(wholes, parts, strict=True):
            whole[rows] = part

    store(blocks[0], first)
    run(lambda rows: store(rows, work(rows)), blocks[1:], threads)
    return wholes


def arange_like(like: Array, count: int) -> Array:
    """Return 0, 1, ... as int32, on the device of `like`."""
    xp = namespace(like)
    return xp.arange(count, dtype=xp.int32, device=like.device)


def bounded(values: Array, low: float | None = None, high: float | None = None) -> Array:
    """As the standard's `clip`, which waits for the device."""
    if isinstance(values, np.ndarray):
        values = values if low is None else np.maximum(values, low)  # `clip` is slow to start
        return values if high is None else np.minimum(values, high)
    if is_cupy(values) and values.dtype.kind == "f":  # its own method does not
        return values.clip(-math.inf if low is None else low, math.inf if high is None else high)
    xp = namespace(values)
    if low is not None:
        values = xp.where(values < low, low, values)
    return values if high is None else xp.where(values > high, high, values)


def median(values: Array) -> float:
    count, half = values.shape[0], values.shape[0] // 2
    if isinstance(values, np.ndarray):  # np.median's selection of two places is not vectorised
        ordered = np.partition(values, half)
        return float(ordered[half] if count % 2 else (ordered[:half].max() + ordered[half]) / 2)
    xp = namespace(values)
    ordered, dtype = xp.sort(values, stable=False), f"f{xp.finfo(values.dtype).bits // 8}"
    middle = ordered[(count - 1) // 2 : half + 1]
    found = middle.get() if is_cupy(middle) else [float(middle[0]), float(middle[-1])]
    return float(np.array(found, dtype).mean())


def invert(permutation: Array) -> Array:
    xp, count = namespace(permutation), permutation.shape[0]
    if isinstance(permutation, np.ndarray):
        inverse = np.empty_like(permutation)
        inverse[permutation] = np.arange(count, dtype=permutation.dtype)
        return inverse
    if is_cupy(permutation):
        inverse = xp.empty_like(permutation)
        inverse.put(permutation, xp.arange(count, dtype=permutation.dtype))
        return inverse
    return xp.astype(xp.argsort(permutation, stable=False), permutation.dtype)
