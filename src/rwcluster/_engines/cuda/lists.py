"""Each query's nearest so far, as the sorted keys of list.cu."""

from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.basics import invert
from ..._arrays.typing import Array
from .launch import NOTHING


class NearestKeys(NamedTuple):
    rank: Array
    keys: Array
    width: int

    @classmethod
    def empty(cls, rank: Array, queries: int, width: int) -> "NearestKeys":
        return cls(rank, cupy.full((queries, width), NOTHING, np.int64), width)

    def clear(self, rows: Array) -> None:
        self.keys[rows] = NOTHING

    def members(self, rank: Array) -> Array:
        """Return the listed points' places in `rank`, with -1 where a list is not full."""
        found = self.keys.astype(np.int32)
        return cupy.where(found < 0, found, invert(rank)[found])
