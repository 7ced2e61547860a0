"""The walk on the CUDA kernels."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cupy
import numpy as np

from ..._arrays.backend import to_host
from ..._arrays.basics import arange_like
from ..._arrays.segments import components, number_roots
from ..._arrays.typing import Array
from ..._neighbours.lists import in_row_order
from ..._neighbours.table import Pairs
from ..._prepare.particles import Particles
from ..._resources.resources import Resources
from ..._resources.retry import TileTooLargeError
from ..._walk.dice import step_key
from ..._walk.equations import Rules
from ..._walk.stepper import Moves, StepState
from .launch import LISTED, Kernels
from .tree import BoxTree, finite_reach

_BYTES_PER_FACE = 16


class _Degrees(NamedTuple):
    weight: Array
    degree: Array
    faces: Array
    reach: float


class _StepInputs(NamedTuple):
    start: Array
    weight: Array
    rank: Array
    degree: Array
    first_degree: Array
    reach: float
    bandwidth: float
    collision: float
    slack: float
    by_degree: int


class _Dice(NamedTuple):
    key0: int
    key1: int
    ends: Array
    owners: Array
    edges: Array
    counts: Array


class _Stepper:
    """What the kernels on a tree and those on lists share."""

    def __init__(self, particles: Particles, resources: Resources) -> None:
        self.start, self._dtype = particles.points, particles.dtype
        self._weight, self._rank = particles.weight.astype(self._dtype), particles.key
        self._budget = resources.budget
        self._faces: Array = None

    def _run(self, name: str, positions: Array, share: slice, *arguments: Any) -> None:
        raise NotImplementedError

    def _reach(self, reach: float) -> float:
        return finite_reach(reach, self._dtype)

    def degrees(self, positions: Array, rules: Rules, share: slice, enough: float) -> Array:
        rows = share.stop - share.start
        degree, self._faces = cupy.empty(rows, self._dtype), cupy.empty(rows, np.int64)
        out = _Degrees(self._weight, degree, self._faces, self._reach(rules.reach))
        self._run("count_degrees", positions, share, out)
        return degree

    def step(self, state: StepState, rules: Rules, share: slice) -> Moves:
        positions, rows = state.positions, share.stop - share.start
        moves = Moves(
            cupy.empty((rows, positions.shape[1]), self._dtype),
            cupy.empty(rows, np.int64),
            *cupy.empty((2, rows), self._dtype),
        )
        inputs = _StepInputs(
            self.start, self._weight, self._rank, state.degree, state.first_degree,
            self._reach(rules.reach), rules.bandwidth, self._reach(rules.collision), rules.slack,
            int(rules.by_degree),
        )  # fmt: skip
        if rules.method == "rw1":
            self._run("step_rw1", positions, share, inputs, moves)
            return moves

        key = step_key(rules.seed, state.number).tolist()
        ends = cupy.concatenate([cupy.zeros(1, np.int64), self._faces.cumsum()])

        def work(budget: int) -> None:
            for first, last, faces in _batches(ends, budget):
                owners, counts = cupy.empty((2, faces), np.int32)
                edges = cupy.empty(faces, self._dtype)
                dice = _Dice(key[0], key[1], ends[first : last + 1], owners, edges, counts)
                part = Moves(*(array[first:last] for array in moves))
                batch = slice(share.start + first, share.start + last)
                self._run("step_rw2", positions, batch, inputs, part, dice)

        self._budget.attempt(work)
        return moves


class ListedStepper(_Stepper):
    """See `FirstStepper`."""

    def __init__(self, particles: Particles, resources: Resources, pairs: list[Pairs]) -> None:
        super().__init__(particles, resources)
        starts, other, distance = in_row_order(pairs, particles.rank)
        self._lists = starts, other, distance.astype(self._dtype, copy=False)

    def _run(self, name: str, positions: Array, share: slice, *arguments: Any) -> None:
        kernels, span = Kernels(LISTED, self._dtype), (share.start, share.stop)
        kernels.each(f"listed_{name}", share.stop - share.start, self._lists, span, *arguments)
        if name.startswith("step"):
            moves = arguments[1]
            kernels.each(
                "move_rows", moves.positions.size, positions, positions.shape[1], span, moves
            )


class CudaStepper(_Stepper):
    """See `Stepper`."""

    _boxed: BoxTree | None = None

    def _tree(self, points: Array) -> BoxTree:
        if self._boxed is None or self._boxed.points is not points:
            self._boxed = BoxTree.over(points)
        return self._boxed

    def _run(self, name: str, positions: Array, share: slice, *arguments: Any) -> None:
        self._tree(positions).run(name, share, *arguments)

    def components(self, positions: Array, reach: float) -> Array:
        # Each round hooks every set to its lowest neighbour, so there are few rounds.
        tree = self._tree(positions)
        label, lowest = arange_like(positions, tree.size), cupy.empty(tree.size, np.int32)
        while True:
            tree.run("lowest_labels", slice(0, tree.size), self._reach(reach), label, lowest)
            if bool((lowest == label).all()):
                return number_roots(label)[0]
            label = components(label, lowest, tree.size)[label]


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
