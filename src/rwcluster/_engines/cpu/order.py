"""Ordering points as the leaves of a k-d tree."""

import numpy as np

from ..._arrays.typing import HostArray
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import run
from .lanes import WIDTH

_LEAST_NORMAL = float(np.finfo(np.float64).smallest_normal)


def spatial_order(points: HostArray, threads: int) -> HostArray:
    count = len(points)
    order = np.arange(count, dtype=np.int32)
    keys = np.empty(count)
    size = 1 << (count - 1).bit_length()

    def split(first: int) -> None:
        sums = np.empty((2, points.shape[1]))
        _split(points, order, keys, sums, first, min(first + size, count), size, smallest)

    # The top levels go one at a time, until there are cells enough to share out.
    while size > WIDTH:
        smallest = size // 2 if size > max(4096, count // (4 * threads)) else WIDTH
        run(split, range(0, count, size), threads)
        size = smallest
    return order


@kernel
def _split(
    points: HostArray,
    order: HostArray,
    keys: HostArray,
    sums: HostArray,
    first: int,
    last: int,
    size: int,
    smallest: int,
) -> None:
    while size > smallest:
        for start in range(first, last, size):
            stop = start + size if start + size < last else last
            if stop - start > size // 2:
                axis = _widest_axis(points, order, start, stop, sums)
                for i in range(np.uint64(start), np.uint64(stop)):
                    keys[i] = points[np.uint32(order[i]), np.uint64(axis)]
                _select(keys, order, start, stop, start + size // 2)
        size //= 2


@helper
def _widest_axis(
    points: HostArray, order: HostArray, start: int, stop: int, sums: HostArray
) -> int:
    """`sums` is scratch, of shape (2, columns)."""
    columns, origin = np.uint64(points.shape[1]), np.uint32(order[start])
    stride = 1 + (stop - start) // min(16 + 4 * points.shape[1], 64)
    for axis in range(columns):
        sums[0, axis] = sums[1, axis] = 0.0
    count = 0
    for i in range(start, stop, stride):
        row, count = np.uint32(order[np.uint64(i)]), count + 1
        for axis in range(columns):
            value = points[row, axis] - points[origin, axis]
            sums[0, axis] += value
            sums[1, axis] += value * value
    widest, most = 0, -1.0
    for axis in range(points.shape[1]):
        spread = sums[1, axis] - sums[0, axis] * (sums[0, axis] / count)
        if spread > most:
            widest, most = axis, spread
    return widest


@helper
def _select(keys: HostArray, order: HostArray, start: int, stop: int, middle: int) -> None:
    """Quickselect: bring the smaller keys before `middle`."""
    state = start
    while start < middle < stop:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        a = keys[start + (state * (stop - start) >> 31)]
        b, c = keys[(start + stop) >> 1], keys[stop - 1]
        low, high = (a, b) if a < b else (b, a)
        pivot = low if c < low else high if c > high else c
        edge = _partition(keys, order, start, stop, pivot)
        if edge == start:  # the pivot is the least key: set its equals aside
            # The float after 0 is subnormal, and other libraries make the CPU take those for 0.
            above = max(np.nextafter(pivot, np.inf), pivot + _LEAST_NORMAL)
            start = _partition(keys, order, start, stop, above)
        elif edge < middle:
            start = edge
        else:
            stop = edge


@helper
def _partition(keys: HostArray, order: HostArray, start: int, stop: int, pivot: float) -> int:
    edge = np.uint64(start)  # unsigned indices spare the test for negative ones
    for i in range(np.uint64(start), np.uint64(stop)):
        key, index = keys[i], order[i]
        keys[i], order[i] = keys[edge], order[edge]
        keys[edge], order[edge] = key, index
        edge += np.uint64(key < pivot)
    return np.int64(edge)
