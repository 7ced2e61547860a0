"""The CPU engine's spatial index."""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays.typing import HostArray
from ..._neighbours import boxes
from ..._neighbours.table import Neighbours
from ..._neighbours.waiting import scattered, timed
from ..._prepare.particles import Particles
from ..._resources.resources import Resources
from ..._runtime.threads import over_range, run, spans
from . import leaf_search, search
from .lanes import WIDTH
from .search import Contacts


def aligned(*shape: int, dtype: type = np.float64) -> HostArray:
    """Return zeros that start on a cache line, so that no SIMD load straddles two."""
    size = math.prod(shape)
    spare: HostArray = np.zeros(size + 16, dtype)
    skip = -spare.__array_interface__["data"][0] % 64 // spare.itemsize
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
        rough_tree = np.empty((len(self.tree), 2, screened), np.float32)
        self.arrays = search.Leaves(self.tree, self.blocks, rough_tree, self.rough)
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
        if self.rough.size:  # rounding keeps their order, so these hold the rough points
            low, high = self.arrays.rough_tree[:, 0], self.arrays.rough_tree[:, 1]
            np.clip(self.tree, -1e30, 1e30, out=self.arrays.rough_tree, casting="same_kind")
            low[low[:, 0] > high[:, 0]] = np.inf

    def contacts(
        self, first: int, last: int, awake: HostArray, reach: float, onward: bool = False
    ) -> Iterator[Contacts]:
        """Yield the contacts of these leaves, in runs whose arrays the next run overwrites."""
        room = 2 * self.leaves + 8 * (last - first)
        starts = np.empty(last - first + 1, np.int64)
        others, masks = np.empty(room, np.int32), np.empty((room, WIDTH), np.uint16)
        while first < last:
            stop = search.find_contacts(
                Contacts(first, starts, others, masks), last, self.arrays, awake, reach, onward
            )
            used = starts[stop - first]
            yield Contacts(first, starts[: stop - first + 1], others[:used], masks[:used])
            first = stop

    def spans(self, share: slice) -> list[tuple[int, int]]:
        # A leaf's search grows far faster than the columns do.
        return spans(*leaves_of(share), self._threads, least=max(4, 512 // self.tree.shape[2] ** 2))


def tree_nearest(
    particles: Particles, asked: HostArray | slice, count: int, resources: Resources
) -> Neighbours:
    own = asking = Index(particles.points.astype(np.float64, copy=False), resources.threads)
    if isinstance(asked, slice):
        share, home = asked, np.arange(own.leaves)
    else:
        asking = Index(asked.astype(np.float64, copy=False), resources.threads)
        share, home = slice(0, len(asked)), boxes.home_leaves(own.tree, asked[::WIDTH])
    shape = share.stop - share.start, count
    other, distance = np.empty(shape, np.int32), np.empty(shape)
    narrow = (
        leaf_search.SUITS_THE_PROCESSOR and particles.points.shape[1] <= leaf_search.MOST_COLUMNS
    )
    side_by_side = narrow and asking is own and count <= leaf_search.MOST_NEIGHBOURS

    def find(span: tuple[int, int]) -> None:
        rows = slice(span[0] * WIDTH - share.start, span[1] * WIDTH - share.start)
        found = Neighbours(other[rows], distance[rows])
        if side_by_side:
            recent = np.zeros(leaf_search.SLOTS, np.uint32)
            scratch = leaf_search.Scratch(aligned(count, WIDTH), aligned(WIDTH, WIDTH), recent)
            ranks = particles.rank, particles.of_rank
            leaf_search.find_nearest(*span, own.arrays, *ranks, scratch, found)
        else:
            keys, members = aligned(2, WIDTH, -(-count // WIDTH) * WIDTH)
            best = search.Best(keys, members, aligned(2 * WIDTH))
            search.find_nearest(*span, own.arrays, particles.rank, asking.arrays, home, best, found)
        np.sqrt(found.distance, out=found.distance)
        advance()

    parts = asking.spans(share)
    with timed(len(parts), resources) as advance:
        run(find, [parts[i] for i in scattered(len(parts))], resources.threads)
    return Neighbours(other, distance)
