"""A binary min-heap of (key, item) in two flat arrays. Of equal keys the lower item comes first."""

import numpy as np

from .._arrays.typing import HostArray
from .._runtime.jit import helper


@helper
def empty() -> int:
    """Return the size of a new heap. A literal 0 would make Numba compile `push` twice."""
    return np.int64(0)  # type: ignore[return-value]


@helper
def _before(key: float, item: int, other_key: float, other_item: int) -> bool:
    return key < other_key or (key == other_key and item < other_item)


@helper
def push(keys: HostArray, items: HostArray, size: int, key: float, item: int) -> int:
    """Add an entry, and return the new size."""
    at = size
    while at and _before(key, item, keys[(at - 1) >> 1], items[(at - 1) >> 1]):
        keys[at], items[at] = keys[(at - 1) >> 1], items[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], items[at] = key, item
    return size + 1


@helper
def pop(keys: HostArray, items: HostArray, size: int) -> int:
    """Drop the first entry, and return the new size."""
    size -= 1
    key, item, at = keys[size], items[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += _before(keys[child + 1], items[child + 1], keys[child], items[child])
        if not _before(keys[child], items[child], key, item):
            break
        keys[at], items[at] = keys[child], items[child]
        at = child
    keys[at], items[at] = key, item
    return size
