"""A first step among pairs that are already known, and the search for those that are not."""

from itertools import pairwise

import numpy as np

from ..._arrays.basics import in_blocks, take
from ..._arrays.typing import HostArray
from ..._neighbours.distances import squares_between
from ..._neighbours.metric import NOT_ZERO
from ..._neighbours.table import Pairs
from ..._prepare.particles import Particles
from ..._resources.resources import Resources
from ..._runtime.jit import kernel
from ..._runtime.threads import over_range, run, spans
from ..._walk import equations
from ..._walk.dice import step_key
from ..._walk.equations import Rules
from ..._walk.stepper import Moves, StepState
from . import lanes, step
from .index import Index, aligned
from .lanes import WIDTH
from .order import spatial_order
from .search import Contacts
from .step import NeighbourLists

_WIDEST_IN_FULL = 32  # columns; more keep their precision, as a copy in float64 would be large


class ListedStepper:
    """See `FirstStepper`."""

    def __init__(self, particles: Particles, resources: Resources, pairs: list[Pairs]) -> None:
        points = particles.points
        self.start = (
            points if points.shape[1] > _WIDEST_IN_FULL else points.astype(float, copy=False)
        )
        self._particles, self._threads = particles, resources.threads
        self._lists = _gathered(pairs, len(particles), self._threads)

    def degrees(self, positions: HostArray, rules: Rules, share: slice, enough: float) -> HostArray:
        starts, other = self._lists.starts, self._lists.other
        if not self._particles.weighted:
            return np.diff(starts)[share].astype(float)
        return np.add.reduceat(self._particles.weight[other], starts[:-1])[share]

    def step(self, state: StepState, rules: Rules, share: slice) -> Moves:
        inputs = step.StepInputs.of(self._particles, state, rules)
        key = step_key(rules.seed, state.number) if rules.method == "rw2" else None
        positions, count = state.positions, len(self._particles)
        chosen = np.empty(count, np.int64), np.empty(count), np.empty(count)

        def choose(span: tuple[int, int]) -> None:
            width = int(np.diff(self._lists.starts[span[0] : span[1] + 1]).max())
            width += 0 if key is None else int(state.degree[span[0] : span[1]].max())  # the faces
            width = WIDTH * (2 + width // WIDTH)
            scratch = np.empty(width, np.int64), aligned(step.SCRATCH_ROWS, width)
            step.step_lists(*span, self._lists, inputs, key, *scratch, chosen)

        run(choose, spans(share.start, share.stop, self._threads, 4096), self._threads)
        (target, probability, length), here = (values[share] for values in chosen), positions[share]

        def move(rows: slice) -> HostArray:
            fraction = probability[rows].astype(here.dtype, copy=False)
            return equations.move(here[rows], take(positions, target[rows]), fraction)

        return Moves(in_blocks(move, here, self._threads), target, probability, length)


def _gathered(pairs: list[Pairs], count: int, threads: int) -> NeighbourLists:
    """Each list is sorted, so its sums round alike however the pairs were found."""
    ends = np.zeros(count + 1, np.int64)
    for part in pairs:
        _count(part.own, ends[1:])
    if not ends[1:].all():
        raise ValueError(NOT_ZERO)
    starts = np.cumsum(ends, out=ends).copy()
    lists = NeighbourLists(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
    parts = [part._replace(distance=part.distance.astype(float, copy=False)) for part in pairs]

    def fill(span: tuple[int, int]) -> None:
        for part in parts:
            _scatter(*span, part, ends, lists)

    # Each thread reads all the pairs, and files those of its own share of the entries.
    shares = min(threads, 4, 1 + len(lists.other) // 2**18)
    edges = np.searchsorted(starts, np.linspace(0, starts[-1], shares + 1)).tolist()
    run(fill, list(pairwise(edges)), threads)
    over_range(_sort_lists, count, threads, lists)
    return lists


@kernel
def _count(own: HostArray, counts: HostArray) -> None:
    for pair in range(own.size):
        counts[np.uint32(own[pair])] += 1


@kernel
def _scatter(first: int, last: int, pairs: Pairs, ends: HostArray, lists: NeighbourLists) -> None:
    for pair in range(pairs.own.size):
        own = np.uint32(pairs.own[pair])
        if first <= own < last:
            at = np.uint64(ends[own])
            lists.other[at], lists.distance[at] = pairs.other[pair], pairs.distance[pair]
            ends[own] += 1


@kernel
def _sort_lists(first: int, last: int, lists: NeighbourLists) -> None:
    """Shell sort, by the other particle."""
    starts, other, distance = lists
    for i in range(first, last):
        gap = starts[i + 1] - starts[i]
        while gap > 1:
            gap = gap // 5 | 1 if gap > 48 else 1
            back, low = np.uint64(gap), np.uint64(starts[i] + gap)
            for entry in range(low, np.uint64(starts[i + 1])):
                j, length, at = other[entry], distance[entry], entry
                while at >= low and other[at - back] > j:
                    other[at], distance[at] = other[at - back], distance[at - back]
                    at -= back
                other[at], distance[at] = j, length


def tree_pairs(points: HostArray, rows: HostArray, reach: float, threads: int) -> list[Pairs]:
    """Return the pairs within reach among these rows, from a tree over them alone."""
    chosen = points[rows].astype(float, copy=False)
    order = spatial_order(chosen, threads)
    chosen, rows = chosen[order], rows[order]
    index = Index(chosen, threads)
    everyone = np.ones(index.leaves, bool)

    def search(span: tuple[int, int]) -> list[Pairs]:
        parts = []
        for found in index.contacts(*span, everyone, reach, onward=True):
            room = 2 * int(np.bitwise_count(found.masks).sum())
            pairs = Pairs(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
            used = _list_pairs(found, chosen, rows, pairs)
            parts.append(Pairs(*(values[:used] for values in pairs)))
        return parts

    return [
        part for parts in run(search, index.spans(slice(0, len(rows))), threads) for part in parts
    ]


@kernel
def _list_pairs(found: Contacts, points: HostArray, rows: HostArray, pairs: Pairs) -> int:
    """The contacts with a later leaf are listed both ways."""
    (first, starts, others, masks), used = found, 0
    for leaf in range(first, first + starts.size - 1):
        for contact in range(starts[leaf - first], starts[leaf - first + 1]):
            for lane in range(WIDTH):
                i, mask = leaf * WIDTH + lane, np.int64(masks[contact, lane])
                while mask:
                    j = others[contact] * WIDTH + lanes.lowest_bit(mask)
                    mask &= mask - 1
                    distance = np.sqrt(squares_between(points, i, points, j))
                    for way in range(1 + (others[contact] != leaf)):
                        pairs.own[used] = rows[j if way else i]
                        pairs.other[used] = rows[i if way else j]
                        pairs.distance[used] = distance
                        used += 1
    return used
