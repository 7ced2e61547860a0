"""Disjoint sets in a flat array, where the root of a set is its lowest member."""

import numpy as np

from .jit import helper, kernel
from .typing import HostArray


def singletons(count: int) -> HostArray:
    return np.arange(count, dtype=np.int32)


@helper
def find(parent: HostArray, member: int) -> int:
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@helper
def unite(parent: HostArray, a: int, b: int) -> None:
    a, b = find(parent, a), find(parent, b)
    parent[max(a, b)] = min(a, b)


def unite_pairs(parent: HostArray, a: HostArray, b: HostArray) -> None:
    _unite_pairs(parent, np.ascontiguousarray(a, np.int32), np.ascontiguousarray(b, np.int32))


@kernel
def _unite_pairs(parent: HostArray, a: HostArray, b: HostArray) -> None:
    for i in range(a.size):
        unite(parent, np.int64(a[i]), np.int64(b[i]))  # type: ignore[arg-type]


@kernel
def number_sets(parent: HostArray) -> HostArray:
    """Overwrite each member with the number of its set, counted by lowest member."""
    count = 0
    for member in range(parent.size):
        if parent[member] == member:
            parent[member] = count
            count += 1
        else:
            parent[member] = parent[parent[member]]
    return parent
