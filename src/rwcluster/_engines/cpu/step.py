"""Kernels for Eq. 7 to 10, on the contacts that the search found or on lists of neighbours."""

from typing import NamedTuple

import numpy as np

from ..._arrays.hashing import mix_in_kernel as mix
from ..._arrays.typing import HostArray
from ..._prepare.particles import Particles
from ..._runtime.jit import helper, kernel
from ..._walk.equations import Rules
from ..._walk.stepper import StepState
from . import lanes
from .lanes import WIDTH
from .search import Contacts

# Rows of the scratch table, which has a column for each neighbour of one particle.
NOW, THEN, DEGREES, APPEAL, SCORE, RANK, ORDER, EDGE, ROLLED = range(9)
SCRATCH_ROWS = 9


class StepInputs(NamedTuple):
    """What a step reads, beside the distances."""

    weight: HostArray
    rank: HostArray
    degree: HostArray
    first_degree: HostArray
    bandwidth: float
    collision: float
    slack: float
    by_degree: bool

    @classmethod
    def of(cls, particles: Particles, state: StepState, rules: Rules) -> "StepInputs":
        fixed = rules.bandwidth, rules.collision, rules.slack, rules.by_degree
        return cls(particles.weight, particles.key, state.degree, state.first_degree, *fixed)


class NeighbourLists(NamedTuple):
    """The neighbours of particle i are entries ``starts[i]:starts[i + 1]``."""

    starts: HostArray
    other: HostArray
    distance: HostArray


@helper
def _squares(points: HostArray, i: int, j: int, columns: int) -> float:
    total = 0.0
    for axis in range(columns):
        offset = lanes.item(points, j * columns + axis) - lanes.item(points, i * columns + axis)
        total += offset * offset
    return total


@helper
def _gather(
    inputs: StepInputs,
    positions: HostArray,
    start: HostArray,
    i: int,
    first: int,
    last: int,
    others: HostArray,
    masks: HostArray,
    neighbours: HostArray,
    scratch: HostArray,
) -> int:
    """List one particle's neighbours with their squared distances; none if all have collided.

    `start` is empty if the particles are still there.
    """
    count, columns, farthest = np.uint64(0), positions.shape[1], 0.0
    # Unsigned indices spare the test for negative ones.
    for contact in range(np.uint64(first), np.uint64(last)):
        mask = np.int64(masks[contact, i & (WIDTH - 1)])
        while mask:
            j = neighbours[count] = others[contact] * WIDTH + lanes.lowest_bit(mask)
            now = then = _squares(positions, i, j, columns)
            if start.size:
                then = _squares(start, i, j, columns)
            scratch[NOW, count], scratch[THEN, count] = now, then
            degrees = lanes.item(inputs.degree, j) * lanes.item(inputs.first_degree, j)
            scratch[DEGREES, count], farthest = degrees, max(farthest, now)
            count, mask = count + np.uint64(1), mask & mask - 1
    return np.int64(count) if np.sqrt(farthest) > inputs.collision else 0


@helper
def _weigh(
    inputs: StepInputs, count: int, neighbours: HostArray, scratch: HostArray
) -> tuple[float, float]:
    """Eq. 7 or 20: set APPEAL to a_ij and SCORE the eligible. Return the sum, and the best."""
    width = scratch.shape[1]
    rate = lanes.splat(-1 / inputs.bandwidth)
    for at in range(0, count, WIDTH):
        now = lanes.sqrt(lanes.load(scratch, NOW * width + at))
        if inputs.by_degree:
            both = lanes.add(now, lanes.sqrt(lanes.load(scratch, THEN * width + at)))
            degrees = lanes.load(scratch, DEGREES * width + at)
        else:
            both, degrees = now, lanes.splat(1.0)
        appeal = lanes.multiply(degrees, lanes.exp(lanes.multiply(both, rate)))
        lanes.store(scratch, APPEAL * width + at, appeal)
        score = lanes.where_below(lanes.splat(inputs.collision), now, appeal, lanes.splat(-np.inf))
        lanes.store(scratch, SCORE * width + at, score)
    total = best = 0.0
    for n in range(np.uint64(count)):
        weight = lanes.item(inputs.weight, neighbours[n])
        total += weight * scratch[APPEAL, n]
        scratch[SCORE, n] *= min(weight, 1.0)
        best = max(best, scratch[SCORE, n])
    return total, best


@helper
def _likeliest(
    inputs: StepInputs, best: float, count: int, neighbours: HostArray, scratch: HostArray
) -> int:
    """Eq. 18: the one with the `best` SCORE, and of equals the lowest rank."""
    least = lanes.splat(best * (1 - inputs.slack))
    chosen = -1
    for at in range(0, count, WIDTH):
        tied = lanes.at_most(least, lanes.load(scratch, SCORE * scratch.shape[1] + at))
        tied &= (1 << min(WIDTH, count - at)) - 1
        while tied:
            n = at + lanes.lowest_bit(tied)
            tied &= tied - 1
            if chosen < 0 or inputs.rank[neighbours[n]] < inputs.rank[neighbours[chosen]]:
                chosen = n
    return chosen


@helper
def _order_by_rank(
    inputs: StepInputs, count: int, neighbours: HostArray, scratch: HostArray
) -> None:
    for n in range(count):
        scratch[RANK, n], scratch[ORDER, n] = inputs.rank[neighbours[n]], n
    if count <= 16 * WIDTH:  # counting the lower ranks takes no branches
        row = RANK * scratch.shape[1]
        lanes.store(scratch, row + count, lanes.splat(np.inf))
        for n in range(count):
            place, own = 0, lanes.splat(scratch[RANK, n])
            for at in range(row, row + count, WIDTH):
                place += lanes.count_bits(lanes.below(lanes.load(scratch, at), own))
            scratch[ORDER, place] = n
        return
    gap = count
    while gap > 1:  # Shell sort
        gap = max(1, gap * 5 // 11)
        for n in range(gap, count):
            rank, column, at = scratch[RANK, n], scratch[ORDER, n], n
            while at >= gap and scratch[RANK, at - gap] > rank:
                scratch[RANK, at] = scratch[RANK, at - gap]
                scratch[ORDER, at] = scratch[ORDER, at - gap]
                at -= gap
            scratch[RANK, at], scratch[ORDER, at] = rank, column


@helper
def _roll(
    inputs: StepInputs,
    i: int,
    key: HostArray,
    count: int,
    neighbours: HostArray,
    scratch: HostArray,
) -> float:
    """Eq. 19: keep the SCORE of only those that the die gives most often, and return the best."""
    _order_by_rank(inputs, count, neighbours, scratch)
    faces, edge = 0, 0.0
    for place in range(count):
        n = int(scratch[ORDER, place])
        left = inputs.weight[neighbours[n]]
        while left > 0:
            edge += min(left, 1.0) * scratch[APPEAL, n]
            scratch[EDGE, faces], scratch[ROLLED, faces], scratch[RANK, faces] = edge, 0, n
            faces += 1
            left -= 1
    row = EDGE * scratch.shape[1]
    lanes.store(scratch, row + faces, lanes.splat(np.inf))
    start = mix(inputs.rank[i] ^ key[0])
    salt = mix(start ^ key[1])
    for draw in range(int(inputs.degree[i] + 0.5)):
        point = (2 * mix(mix((start + draw) & 0xFFFFFFFF) ^ salt) + 1) * 2.0**-33 * edge
        face, span = 0, faces
        while span > WIDTH:
            half = span >> 1
            face += half if lanes.item(scratch, row + face + half - 1) < point else 0
            span -= half
        face += lanes.count_bits(lanes.below(lanes.load(scratch, row + face), lanes.splat(point)))
        scratch[ROLLED, face] += 1
    most = 0.0
    for n in range(count):
        scratch[ORDER, n] = 0  # from here on, the best count among a neighbour's faces
    for face in range(faces):
        n = int(scratch[RANK, face])
        scratch[ORDER, n] = max(scratch[ORDER, n], scratch[ROLLED, face])
        most = max(most, scratch[ROLLED, face] if scratch[SCORE, n] >= 0 else 0.0)
    best = 0.0
    for n in range(count):
        scratch[SCORE, n] = scratch[SCORE, n] if scratch[ORDER, n] == most else -np.inf
        best = max(best, scratch[SCORE, n])
    return best


@helper
def _choose(
    inputs: StepInputs,
    i: int,
    key: HostArray | None,
    count: int,
    neighbours: HostArray,
    scratch: HostArray,
) -> tuple[int, float, float]:
    """Return the target among the listed neighbours, its probability and the walk length."""
    if not count:
        return i, 0.0, 0.0
    total, best = _weigh(inputs, count, neighbours, scratch)
    if key is not None:
        best = _roll(inputs, i, key, count, neighbours, scratch)
    n = _likeliest(inputs, best, count, neighbours, scratch)
    k = neighbours[n]
    omega = min(inputs.weight[k], 1.0) / total
    if inputs.by_degree:
        omega *= inputs.degree[k] * inputs.first_degree[k]
        omega *= np.exp(-np.sqrt(scratch[THEN, n]) / inputs.bandwidth)
    return k, scratch[SCORE, n] / total, omega


@kernel
def step_leaves(
    found: Contacts,
    inputs: StepInputs,
    positions: HostArray,
    start: HostArray,
    key: HostArray | None,
    neighbours: HostArray,
    scratch: HostArray,
    moves: tuple[HostArray, HostArray, HostArray, HostArray],
    busy: HostArray,
) -> None:
    """Fill `moves` for these leaves, by RW2 if there is a `key`, and mark those with a target."""
    (first, starts, others, masks), (moved, target, probability, length) = found, moves
    for leaf in range(first, first + starts.size - 1):
        low, high = starts[leaf - first], starts[leaf - first + 1]
        busy[leaf] = False
        for i in range(leaf * WIDTH, min((leaf + 1) * WIDTH, positions.shape[0])):
            count = _gather(
                inputs, positions, start, i, low, high, others, masks, neighbours, scratch
            )
            k, p, length[i] = _choose(inputs, i, key, count, neighbours, scratch)
            target[i], probability[i] = k, p
            busy[leaf] |= count > 0
            for axis in range(positions.shape[1]):
                moved[i, axis] = positions[i, axis] + p * (positions[k, axis] - positions[i, axis])


@kernel
def step_lists(
    first: int,
    last: int,
    lists: NeighbourLists,
    inputs: StepInputs,
    key: HostArray | None,
    neighbours: HostArray,
    scratch: HostArray,
    chosen: tuple[HostArray, HostArray, HostArray],
) -> None:
    """Give each particle its target, probability and length in a first step."""
    target, probability, length = chosen
    for i in range(first, last):
        count, farthest = lists.starts[i + 1] - lists.starts[i], 0.0
        for n in range(np.uint64(count)):
            entry = np.uint64(lists.starts[i]) + n
            j, squares = np.int64(lists.other[entry]), lists.distance[entry] ** 2
            neighbours[n], scratch[NOW, n], scratch[THEN, n] = j, squares, squares
            scratch[DEGREES, n] = lanes.item(inputs.degree, j) * lanes.item(inputs.first_degree, j)
            farthest = max(farthest, squares)
        count *= np.sqrt(farthest) > inputs.collision
        target[i], probability[i], length[i] = _choose(inputs, i, key, count, neighbours, scratch)
