"""Joining small groups on the device, with no wait for chains of partners to end."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.typing import Array
from ..._neighbours.table import Neighbours
from .launch import ROWS, Kernels
from .spacing import NeighbourTable


class _Round(NamedTuple):
    other: Array
    length: Array
    rows: int
    width: int
    group: Array
    size: Array
    small: float


def close_links(nearest: Neighbours, rank: Array, core: int, limit: Array) -> Neighbours:
    shape, kernels = (len(rank), core), Kernels(ROWS, limit.dtype)
    links = Neighbours(cupy.empty(shape, np.int32), cupy.empty(shape, np.float32))
    table = NeighbourTable.of(nearest)
    kernels.each("list_links", links.other.size, table, rank, core, limit, *links)
    return links


def join_groups(links: Neighbours, group: Array, count: int, small: float) -> tuple[Array, int]:
    kernels, (other, length), rows = Kernels(ROWS, links.distance.dtype), links, len(group)
    size, best = cupy.zeros(count, np.int32), cupy.empty(count, np.uint64)
    (parent, root, number), is_root = cupy.empty((3, count), np.int32), cupy.empty(count, bool)
    kernels.each("open_round", rows, group, rows, count, size, best, parent)
    this_round = _Round(other, length, rows, other.shape[1], group, size, float(small))
    kernels.each("make_offers", other.size, this_round, best)
    kernels.each("take_offers", count, best, parent, count)
    kernels.each("find_roots", count, parent, count, root, is_root)
    (roots,), joined = is_root.nonzero(), cupy.empty_like(group)
    kernels.each("number_roots", len(roots), roots, len(roots), number)
    kernels.each("regroup", rows, group, rows, root, number, joined)
    return joined, len(roots)
