"""Compiled forms of the hot steps of `_graph`."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from ... import _constants as constants
from ..._arrays import forest
from ..._arrays.basics import take
from ..._arrays.hashing import mix_in_kernel
from ..._arrays.typing import HostArray
from ..._graph.borders import Borders, Edges, fold_borders
from ..._graph.build import GraphSteps
from ..._neighbours.distances import squares_between
from ..._neighbours.table import Neighbours
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import over_range, run
from . import lanes
from .lanes import WIDTH

_SPAN = 4096  # particles; fixed, so that sums round alike on any number of threads


def graph_steps(threads: int) -> GraphSteps:
    return GraphSteps(
        close_links=partial(_close_links, threads),
        join_groups=partial(_join_groups, threads),
        sum_borders=partial(_sum_borders, threads),
    )


def _close_links(
    threads: int, nearest: Neighbours, rank: HostArray, core: int, limit: HostArray
) -> Neighbours:
    shape = len(rank), core
    links = Neighbours(np.empty(shape, np.int32), np.empty(shape, np.float32))
    over_range(_list_links, len(rank), threads, nearest, limit, rank, links)
    return links


@kernel
def _list_links(
    first: int, last: int, nearest: Neighbours, limit: HostArray, rank: HostArray, links: Neighbours
) -> None:
    for i in range(first, last):
        own = mix_in_kernel(np.int64(rank[i]))
        for column in range(links.other.shape[1]):
            j, length = np.uint32(nearest.other[i, column + 1]), nearest.distance[i, column + 1]
            dice = mix_in_kernel(own ^ np.int64(rank[j])) >> 16
            links.other[i, column] = j
            links.distance[i, column] = (
                length * (1 + dice * 2.0**-22) if length <= limit[j] else np.inf
            )


def _join_groups(
    threads: int, links: Neighbours, group: HostArray, count: int, small: float
) -> tuple[HostArray, int]:
    size = np.zeros(count, np.float32)
    if count == len(group):
        size += 1
    else:
        _count_members(group, size)
    # A cost's bits above a group's number order as the pair does.
    offer, best = np.empty(len(group), np.int64), np.full(count, _NO_OFFER)
    over_range(_make_offers, len(group), threads, links, group, size, np.float32(small), offer)
    parent = forest.singletons(count)
    _take_offers(group, offer, best, parent)
    joined = forest.number_sets(parent)
    return take(joined, group, threads), int(joined.max()) + 1


_NO_OFFER = 0x7F800000 << 32


@kernel
def _count_members(group: HostArray, size: HostArray) -> None:
    for i in range(group.size):
        size[np.uint32(group[i])] += np.float32(1)


@kernel
def _make_offers(
    first: int,
    last: int,
    links: Neighbours,
    group: HostArray,
    size: HostArray,
    small: float,
    offer: HostArray,
) -> None:
    for i in range(first, last):
        own, least = np.uint32(group[i]), _NO_OFFER
        for column in range(links.other.shape[1] if size[own] < small else 0):
            to = np.uint32(group[np.uint32(links.other[i, column])])
            cost = np.float32(links.distance[i, column] * np.sqrt(size[to]))
            key = np.int64(cost.view(np.int32)) << 32 | np.int64(to)
            least = min(least, key if to != own else _NO_OFFER)
        offer[i] = least


@kernel
def _take_offers(group: HostArray, offer: HostArray, best: HostArray, parent: HostArray) -> None:
    for i in range(group.size):
        own = np.uint32(group[i])
        best[own] = min(best[own], offer[i])
    for own in range(best.size):
        if best[own] < _NO_OFFER:
            forest.unite(parent, own, best[own] & 0xFFFFFFFF)


def _sum_borders(threads: int, edges: Edges, group: HostArray, count: int, budget: int) -> Borders:
    walked = np.empty((len(group), 0)) if edges.walked is None else edges.walked
    share = 0.0 if edges.walked is None else constants.WALKED_SHARE
    shape = share, constants.SHARPNESS, constants.FAINT
    edges = edges._replace(walked=walked)

    def sum_span(span: tuple[int, int]) -> Borders:
        room = (span[1] - span[0]) * (WIDTH - 1)
        found = Borders(*np.empty((2, room), np.int32), *np.empty((3, room)))
        slots = np.full(1 << room.bit_length(), -1, np.int32)
        used = _add_edges(*span, edges, shape, group, np.ones((3, WIDTH)), slots, found)
        return Borders(*(values[:used].copy() for values in found))

    parts = run(sum_span, list(pairwise([*range(0, len(group), _SPAN), len(group)])), threads)
    whole = Borders(*map(np.concatenate, zip(*parts, strict=True)))
    return fold_borders(whole, count) if len(parts) > 1 else whole


@helper
def _weigh(i: int, edges: Edges, shape: tuple[float, float, float], scratch: HostArray) -> float:
    """Leave a particle's edge weights in the first row of `scratch`, and return their factor."""
    other, mass, width = edges.nearest.other, edges.spacing.mass, edges.nearest.other.shape[1]
    for column in range(1, width):
        j, length = np.int64(np.uint32(other[i, column])), edges.nearest.distance[i, column]
        scratch[1, column] = length + shape[0] * (
            math.sqrt(squares_between(edges.walked, i, edges.walked, j)) - length
        )
        scratch[2, column] = max(lanes.item(edges.scale, i), lanes.item(edges.scale, j))
    stretch = lanes.divide(lanes.load(scratch, WIDTH), lanes.load(scratch, 2 * WIDTH))
    stretch = lanes.where_below(stretch, lanes.splat(1e6), stretch, lanes.splat(1e6))
    stretch = lanes.multiply(stretch, stretch)
    faint = lanes.divide(lanes.splat(shape[2]), lanes.add(lanes.splat(1.0), stretch))
    near = lanes.exp(lanes.multiply(stretch, lanes.splat(-shape[1])))
    lanes.store(scratch, 0, lanes.add(near, faint))
    total = 0.0
    for column in range(1, width):
        scratch[0, column] *= edges.pull[np.uint32(other[i, column])]
        total += scratch[0, column]
    return mass[i] / total


@helper
def _entry(a: int, b: int, slots: HostArray, found: Borders, used: int) -> int:
    """Look a pair up in a hash table, and start it after the `used` entries if it is new."""
    slot = (np.int64(a) * 0x3C6EF372 + np.int64(b) * 0x1B873593) >> 9 & (slots.size - 1)
    while slots[slot] >= 0:
        if found.a[slots[slot]] == a and found.b[slots[slot]] == b:
            return slots[slot]
        slot = (slot + 1) & (slots.size - 1)
    slots[slot], found.a[used], found.b[used], found.log_reachability[used] = used, a, b, np.inf
    found.cut_weight[used] = found.sparsity_sum[used] = 0.0
    return used


@kernel
def _add_edges(
    first: int,
    last: int,
    edges: Edges,
    shape: tuple[float, float, float],
    group: HostArray,
    scratch: HostArray,
    slots: HostArray,
    found: Borders,
) -> int:
    other, spacing, used = edges.nearest.other, edges.spacing, np.int64(0)
    for i in range(first, last):
        crossing = 0
        for column in range(1, other.shape[1]):
            crossing |= np.int64(group[np.uint32(other[i, column])] != group[i]) << column
        factor = _weigh(i, edges, shape, scratch) if crossing else 0.0
        while crossing:
            column = lanes.lowest_bit(crossing)
            crossing &= crossing - 1
            j = np.uint32(other[i, column])
            at = _entry(min(group[i], group[j]), max(group[i], group[j]), slots, found, used)
            used += at == used
            weight = np.float32(scratch[0, column] * factor)
            found.cut_weight[at] += weight
            found.sparsity_sum[at] += weight * max(spacing.log_sparsity[i], spacing.log_sparsity[j])
            reach = max(spacing.log_core[i], spacing.log_core[j])
            if reach < found.log_reachability[at]:  # which spares most of the logs
                ratio = min(max(edges.nearest.distance[i, column] / edges.typical, 1e-12), 1e30)
                reach = max(reach, math.log(np.float64(np.float32(ratio))))
                found.log_reachability[at] = min(found.log_reachability[at], reach)
    return used
