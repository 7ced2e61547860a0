"""Allocates for the CUDA kernels and launches them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._prepare.particles import Particles
from ..._runtime import forest
from ..._runtime.backend import Backend, to_host
from ..._runtime.retry import Budget, TileTooLargeError
from ..._runtime.typing import Array, HostArray
from ..._walk.dice import step_key
from ..._walk.equations import Rules
from ..._walk.stepper import Moves
from .launch import Kernels

_LEAF = 16
_BYTES_PER_FACE = 16


class CudaEngine:
    """See `Engine`."""

    name = "compiled"

    def __init__(self, particles: Particles, backend: Backend, budget: int) -> None:
        self.backend, self._xp = backend, backend.xp
        self.dtype = particles.dtype
        self.start = backend.put(particles.points, self.dtype)
        self._weight = backend.put(particles.weight, self.dtype)
        self._rank = backend.put(particles.rank, np.int32)
        self._budget = Budget(budget)
        self._count, self._columns = particles.points.shape
        self._base = 1 << (-(-self._count // _LEAF) - 1).bit_length()
        self._boxes = self._empty(2 * self._base, 2, self._columns)
        self._boxed: Array = None
        self._faces: Array = None
        self._kernels = Kernels(self._xp, self.dtype, self._columns)

    def _empty(self, *shape: int, dtype: Any = None) -> Array:
        return self._xp.empty(shape, dtype=dtype or self.dtype)

    def _tree(self, points: Array) -> tuple[Array, Array, int, int]:
        """Fit the boxes to these points, and return the kernels' arguments for the tree."""
        tree = self._boxes, points, self._count, self._base
        if points is not self._boxed:
            for level in reversed(range(self._base.bit_length())):
                self._kernels.run("fit_boxes", 1 << level, 2 << level, *tree)
            self._boxed = points
        return tree

    def _reach(self, reach: float) -> float:
        return min(reach, float(np.finfo(self.dtype).max) ** 0.5 / 2)

    def nearest(
        self, count: int, share: slice, queries: HostArray | None = None
    ) -> tuple[HostArray, HostArray]:
        asking = self.start if queries is None else self.backend.put(queries, self.dtype)
        index = np.empty((share.stop - share.start, count), np.int32)
        distance = np.empty(index.shape)

        def work(budget: int) -> None:
            batch = max(1, budget // (12 * count))
            for first in range(share.start, share.stop, batch):
                rows = min(batch, share.stop - first)
                found = self._empty(rows, count, dtype=np.int32), self._empty(rows, count)
                arguments = *self._tree(self.start), self._rank, asking, int(count), *found
                self._kernels.run("find_nearest", first, first + rows, *arguments)
                part = slice(first - share.start, first - share.start + rows)
                index[part], distance[part] = map(to_host, found)

        self._budget.attempt(work)
        return index, distance

    def degrees(self, positions: Array, rules: Rules, share: slice, enough: float) -> Array:
        rows = share.stop - share.start
        degree, self._faces = self._empty(rows), self._empty(rows, dtype=np.int64)
        arguments = self._weight, self._reach(rules.reach), degree, self._faces
        self._kernels.run(
            "count_degrees", share.start, share.stop, *self._tree(positions), *arguments
        )
        return degree

    def step(
        self,
        positions: Array,
        degree: Array,
        first_degree: Array,
        rules: Rules,
        number: int,
        share: slice,
    ) -> Moves:
        rows = share.stop - share.start
        target = self._empty(rows, dtype=np.int64)
        moves = Moves(
            self._empty(rows, self._columns), target, self._empty(rows), self._empty(rows)
        )
        common = (
            *self._tree(positions), self.start, self._weight, self._rank, degree, first_degree,
            self._reach(rules.reach), rules.bandwidth, self._reach(rules.collision), rules.slack,
            int(rules.by_degree),
        )  # fmt: skip
        if rules.method == "rw1":
            self._kernels.run("step_rw1", share.start, share.stop, *common, *moves)
            return moves

        key = [int(word) for word in step_key(rules.seed, number)]
        ends = self._xp.cumulative_sum(self._faces, include_initial=True)

        def work(budget: int) -> None:
            for first, last, faces in _batches(ends, budget):
                owners, counts = self._empty(2, faces, dtype=np.int32)
                self._kernels.run(
                    "step_rw2", share.start + first, share.start + last, *common,
                    *(array[first:last] for array in moves),
                    *key, ends[first : last + 1], owners, self._empty(faces), counts,
                )  # fmt: skip

        self._budget.attempt(work)
        return moves

    def components(self, positions: Array, reach: float) -> HostArray:
        # Each round hooks every set to its lowest neighbour, so there are few rounds.
        label = forest.singletons(self._count)
        lowest = self._empty(self._count, dtype=np.int32)
        while True:
            arguments = self.backend.put(label), self._reach(reach), lowest
            self._kernels.run("lowest_labels", 0, self._count, *self._tree(positions), *arguments)
            found = to_host(lowest)
            if np.array_equal(found, label):
                return label
            parent = forest.singletons(int(label.max()) + 1)
            forest.unite_pairs(parent, label, found)
            label = forest.number_sets(parent)[label]


def _batches(ends: Array, budget: int) -> Iterator[tuple[int, int, int]]:
    """Cut the particles into runs whose dice fit in the budget, and count each run's faces."""
    room, rows = budget // _BYTES_PER_FACE, ends.shape[0] - 1
    if (total := int(ends[-1])) <= room:
        yield 0, rows, total
        return
    ends, first = to_host(ends), 0
    while first < rows:
        last = int(np.searchsorted(ends, ends[first] + room, side="right")) - 1
        if last == first:
            raise TileTooLargeError.of(_BYTES_PER_FACE * (ends[first + 1] - ends[first]), budget)
        yield first, last, int(ends[last] - ends[first])
        first = last
