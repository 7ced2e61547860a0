"""The compiled form of `_neighbours.table.among`."""

import numpy as np

from ..._arrays.typing import HostArray
from ..._neighbours.table import Neighbours
from ..._runtime.jit import kernel


def among(nearest: Neighbours, index: HostArray, number: HostArray, count: int) -> Neighbours:
    found = Neighbours(*(np.empty((len(index), count), table.dtype) for table in nearest))
    _copy_kept(nearest, index, number, found)
    return found


@kernel
def _copy_kept(nearest: Neighbours, index: HostArray, number: HostArray, found: Neighbours) -> None:
    for row in range(index.size):
        own, used = index[row], 0
        for column in range(nearest.other.shape[1]):
            if used < found.other.shape[1]:
                other = number[np.uint32(nearest.other[own, column])]
                found.other[row, used] = other
                found.distance[row, used] = nearest.distance[own, column]
                used += other >= 0
        for column in range(used, found.other.shape[1]):
            found.other[row, column] = found.other[row, 0]
            found.distance[row, column] = nearest.distance[own, -1]
