"""The CPU engine's spatial index."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._neighbours import boxes
from ..._runtime.lanes import WIDTH
from ..._runtime.threads import over_range
from ..._runtime.typing import HostArray
from . import search


class Contacts(NamedTuple):
    """The neighbours of a run of leaves; those of its i-th are ``starts[i]:starts[i + 1]``."""

    first: int
    starts: HostArray
    others: HostArray
    masks: HostArray


def aligned(*shape: int, dtype: type = np.float64) -> HostArray:
    """Return zeros that start on a cache line, so that no SIMD load straddles two."""
    size = math.prod(shape)
    spare: HostArray = np.zeros(size + 16, dtype)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + size].reshape(shape)


def leaves_of(share: slice) -> tuple[int, int]:
    return share.start // WIDTH, -(-share.stop // WIDTH)


class Index:
    """Points in leaves of sixteen, under a tree of boxes."""

    def __init__(self, points: HostArray, threads: int) -> None:
        self._threads = threads
        self.leaves = -(-len(points) // WIDTH)
        self.blocks = aligned(self.leaves, points.shape[1], WIDTH)
        self.blocks[-1] = np.inf
        screened = points.shape[1] if points.shape[1] >= search.SCREENED_COLUMNS else 0
        self.rough = aligned(self.leaves, screened, WIDTH, dtype=np.float32)
        self.tree = boxes.empty_tree(self.leaves, points.shape[1])
        self.boxes = boxes.leaf_boxes(self.tree)[: self.leaves]
        self.moved = np.ones(self.leaves, bool)
        self._points: HostArray | None = None
        self.update(points)

    def update(self, points: HostArray) -> None:
        """Follow the points to new positions, and set `moved` for the leaves that changed."""
        if points is self._points:
            self.moved[:] = False
            return
        self._points = points
        arrays = points, self.blocks, self.rough, self.boxes, self.moved
        over_range(search.pack, self.leaves, self._threads, *arrays)
        boxes.fit_parents(self.tree)

    def contacts(self, first: int, last: int, awake: HostArray, reach: float) -> Iterator[Contacts]:
        """Yield the contacts of these leaves, in runs whose arrays the next run overwrites."""
        room = 2 * self.leaves + 8 * (last - first)
        starts = np.empty(last - first + 1, np.int64)
        others, masks = np.empty(room, np.int32), np.empty((room, WIDTH), np.uint16)
        while first < last:
            points = self.tree, self.blocks, self.rough
            stop = search.find_contacts(first, last, *points, awake, reach, starts, others, masks)
            used = starts[stop - first]
            yield Contacts(first, starts[: stop - first + 1], others[:used], masks[:used])
            first = stop

    def sample_pairs(self, reach: float) -> float:
        """Estimate the number of neighbour pairs from a sample of the leaves."""
        awake = np.zeros(self.leaves, bool)
        awake[:: max(32, self.leaves // 256)] = True
        runs = self.contacts(0, self.leaves, awake, reach)
        return sum(int(np.bitwise_count(run.masks).sum()) for run in runs) / float(awake.mean())
