"""Disjoint sets in a flat array on the host, where the root of a set is its lowest member."""

import numpy as np

from .._runtime.jit import helper, kernel
from .typing import HostArray


def singletons(count: int) -> HostArray:
    return np.arange(count, dtype=np.int32)


@helper
def find(parent: HostArray, member: int) -> int:
    # Masks show that no index is negative, and two steps mostly reach the root with no branch.
    root = parent[parent[member & 0x7FFFFFFF] & 0x7FFFFFFF] & 0x7FFFFFFF
    while parent[root] != root:
        above = parent[root] = parent[parent[root] & 0x7FFFFFFF]
        root = above & 0x7FFFFFFF
    parent[member & 0x7FFFFFFF] = root
    return root


@helper
def unite(parent: HostArray, a: int, b: int) -> bool:
    a, b = find(parent, a), find(parent, b)
    parent[max(a, b)] = min(a, b)
    return a != b


def unite_pairs(parent: HostArray, a: HostArray, b: HostArray) -> HostArray:
    """Unite pair after pair, and say which of them were still apart."""
    apart = np.empty(len(a), bool)
    a, b = (np.ascontiguousarray(side, np.int32) for side in (a, b))
    _unite_pairs(parent, a, b, apart)
    return apart


def components(a: HostArray, b: HostArray, count: int) -> HostArray:
    """Number the connected components of a graph with edges from a to b."""
    parent = singletons(count)
    unite_pairs(parent, a, b)
    return number_sets(parent)


@kernel
def _unite_pairs(parent: HostArray, a: HostArray, b: HostArray, apart: HostArray) -> None:
    for i in range(len(a)):
        apart[i] = unite(parent, np.int64(a[i]), np.int64(b[i]))  # type: ignore[arg-type]


def number_sets(parent: HostArray) -> HostArray:
    """Overwrite each member with the number of its set, counted by lowest member."""
    _number_sets(parent)
    return parent


@kernel
def _number_sets(parent: HostArray) -> None:
    count = 0
    for member in range(len(parent)):
        if parent[member] == member:
            parent[member] = count
            count += 1
        else:
            parent[member] = parent[parent[member]]
