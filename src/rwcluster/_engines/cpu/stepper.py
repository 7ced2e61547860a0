"""Shares the CPU kernels' work among threads, and keeps what one pass can save the next."""

import threading

import numpy as np

from ..._arrays import forest
from ..._arrays.typing import HostArray
from ..._neighbours import boxes
from ..._prepare.particles import Particles
from ..._resources.resources import Resources
from ..._runtime.threads import run
from ..._walk.dice import step_key
from ..._walk.equations import Rules
from ..._walk.stepper import Moves, StepState
from . import search, step
from .index import Index, aligned, leaves_of
from .lanes import WIDTH
from .search import Contacts

Span = tuple[int, int]


class CpuStepper:
    """See `Stepper`. It computes in float64 whatever the input's type."""

    def __init__(self, particles: Particles, resources: Resources) -> None:
        self.start = particles.points.astype(np.float64, copy=False)
        self._particles = particles
        self._budget = resources.budget.size
        self._threads = resources.threads
        self._index = Index(self.start, self._threads)
        self._degree = np.zeros(len(particles))
        self._busy = np.ones(self._index.leaves, bool)  # a particle there had a target
        self._awake = self._busy.copy()
        self._kept: dict[Span, list[Contacts]] = {}

    def _wake(self, positions: HostArray, reach: float, share: slice) -> None:
        """Follow the particles. A leaf sleeps on if it had no target and nothing moved nearby."""
        index = self._index
        first, last = leaves_of(share)
        idle = first + np.flatnonzero(~self._busy[first:last])
        self._awake[:] = True
        if 8 * len(idle) < last - first:  # too few to repay the check
            index.update(positions)
            return
        swept = index.boxes.copy()
        index.update(positions)
        np.minimum(swept[:, 0], index.boxes[:, 0], out=swept[:, 0])
        np.maximum(swept[:, 1], index.boxes[:, 1], out=swept[:, 1])
        swept[~index.moved] = [[np.inf], [-np.inf]]
        reaches = np.full(len(idle), reach * (1 + 1e-12))
        stirred = boxes.count_near_leaves(boxes.tree_over(swept), index.boxes[idle], reaches)
        self._awake[idle] = stirred > 0

    def degrees(self, positions: HostArray, rules: Rules, share: slice, enough: float) -> HostArray:
        self._wake(positions, rules.reach, share)
        self._kept = {}
        weights = self._particles.weight, self._particles.weighted
        allowance = self._budget / self._index.leaves
        sums: list[float] = []

        def count(span: Span) -> None:
            if sum(sums) > enough:
                return
            # Contacts are kept for the step if they fit, and otherwise found again.
            kept, room = [], allowance * (span[1] - span[0])
            for found in self._index.contacts(*span, self._awake, rules.reach):
                sums.append(search.count_neighbours(found, *weights, self._degree))
                room -= found.others.nbytes + found.masks.nbytes
                if room > 0:
                    arrays = found.starts, found.others, found.masks
                    kept.append(Contacts(found.first, *map(np.copy, arrays)))
            if room > 0:
                self._kept[span] = kept

        run(count, self._index.spans(share), self._threads)
        return self._degree[share].copy()

    def step(self, state: StepState, rules: Rules, share: slice) -> Moves:
        positions, count = state.positions, len(self._particles)
        inputs = step.StepInputs.of(self._particles, state, rules)
        key = step_key(rules.seed, state.number) if rules.method == "rw2" else None
        start = self.start[:0] if positions is self.start else self.start
        moves = np.empty_like(positions), np.empty(count, np.int64), *np.empty((2, count))

        def advance(span: Span) -> None:
            kept = self._kept.pop(span, None)
            for found in kept or self._index.contacts(*span, self._awake, rules.reach):
                width = WIDTH * (1 + int(np.diff(found.starts).max()))
                if key is not None:  # a weighted neighbour has several faces
                    most = state.degree[span[0] * WIDTH : span[1] * WIDTH].max()
                    width += WIDTH * (1 + int(most) // WIDTH)
                scratch = np.empty(width, np.int64), aligned(step.SCRATCH_ROWS, width)
                step.step_leaves(found, inputs, positions, start, key, *scratch, moves, self._busy)

        run(advance, self._index.spans(share), self._threads)
        return Moves(*(array[share] for array in moves))

    def components(self, positions: HostArray, reach: float) -> HostArray:
        self._index.update(positions)
        everyone = np.ones(self._index.leaves, bool)
        parent, lock = forest.singletons(len(positions)), threading.Lock()

        def link(span: Span) -> None:
            for found in self._index.contacts(*span, everyone, reach):
                with lock:
                    search.unite_contacts(found, parent)

        run(link, self._index.spans(slice(0, len(positions))), self._threads)
        return forest.number_sets(parent)
