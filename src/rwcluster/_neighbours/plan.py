"""Cutting a pass into tiles. The host plans from boxes and counts; it never sees the points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays.typing import HostArray
from .._resources.retry import TileTooLargeError


@dataclass(frozen=True)
class Tile:
    """The same rows of several leaves."""

    leaves: HostArray
    rows: slice


def plan_tiles(
    row_bytes: HostArray, leaf_size: int, preferred: int, budget: int, kind: HostArray | None = None
) -> Iterator[Tile]:
    """Group leaves of like cost, since a tile is padded to its dearest row.

    Leaves of different `kind` never share a tile.
    """
    if row_bytes.max() > budget:
        raise TileTooLargeError.of(row_bytes.max(), budget)
    preferred = min(preferred, budget)
    kind = np.zeros(len(row_bytes), np.int64) if kind is None else kind
    order = np.lexsort((-row_bytes, kind))
    ends = np.searchsorted(kind[order], kind[order], side="right")
    first = 0
    while first < len(order):
        cost = int(row_bytes[order[first]])
        if cost * leaf_size > budget:
            rows = 1 << ((budget // cost).bit_length() - 1)
            for row in range(0, leaf_size, rows):
                yield Tile(order[first : first + 1], slice(row, row + rows))
            first += 1
        else:
            last = min(ends[first], first + max(1, preferred // (cost * leaf_size)))
            yield Tile(order[first:last], slice(0, leaf_size))
            first = last


def size_class(counts: HostArray) -> HostArray:
    """Class counts in steps of root two, which bounds the padding in a tile."""
    return np.ceil(2 * np.log2(counts)).astype(np.int64)
