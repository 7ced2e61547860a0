"""Joining small groups on the device, with no wait for chains of partners to end."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._neighbours.table import Neighbours
from ..._runtime.segments import number_roots
from ..._runtime.typing import Array
from .launch import NOTHING, ROWS, WARP, Kernels


class _Round(NamedTuple):
    other: Array
    length: Array
    rows: int
    width: int
    group: Array
    size: Array
    small: float


def join_groups(links: Neighbours, group: Array, count: int, small: float) -> tuple[Array, int]:
    kernels, size = Kernels(ROWS, links.distance.dtype), cupy.zeros(count, np.int32)
    cupy.add.at(size, group, 1)
    other, length = map(cupy.ascontiguousarray, links)
    best, parent = cupy.full(count, NOTHING, np.uint64), cupy.arange(count, dtype=np.int32)
    this_round = _Round(other, length, len(other), other.shape[1], group, size, float(small))
    kernels.run("make_offers", -(-other.size // WARP), this_round, best)
    kernels.run("take_offers", -(-count // WARP), best, parent, count)
    root = cupy.empty_like(parent)
    kernels.run("find_roots", -(-count // WARP), parent, root, count)
    joined, count = number_roots(root)
    return joined.take(group), count
