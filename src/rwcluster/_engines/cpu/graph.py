"""Compiled forms of the hot steps of `_graph`."""

from functools import partial
from itertools import pairwise

import numpy as np

from ... import _constants as constants
from ..._arrays import forest
from ..._arrays.basics import in_blocks, take
from ..._arrays.hashing import mix_in_kernel
from ..._arrays.typing import HostArray
from ..._graph.borders import Borders, Edges
from ..._graph.build import GraphSteps
from ..._neighbours.distances import squares_between
from ..._neighbours.table import Neighbours
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import over_range, run
from . import lanes
from .lanes import WIDTH
from .spacing import kernel_widths, log_spacings, ratio

_SPAN, _FEWEST_SPANS = 4096, 4  # whatever the threads, so that sums round alike on any number


def graph_steps(threads: int) -> GraphSteps:
    return GraphSteps(
        log_spacings=log_spacings,
        kernel_widths=kernel_widths,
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
    for i in range(np.uint64(first), np.uint64(last)):
        own = mix_in_kernel(np.int64(rank[i]))
        for column in range(links.other.shape[1]):
            j, length = np.uint32(nearest.other[i, column + 1]), nearest.distance[i, column + 1]
            jitter = mix_in_kernel(own ^ np.int64(rank[j])) >> 16
            links.other[i, column] = j
            links.distance[i, column] = (
                length * (1 + jitter * 2.0**-22) if length <= limit[j] else np.inf
            )


def _join_groups(
    threads: int, links: Neighbours, group: HostArray, count: int, small: float
) -> tuple[HostArray, int]:
    alone = count == len(group)
    size = np.zeros(0 if alone else count, np.float32)
    if not alone:
        _count_members(group, size)
    # A cost's bits above a group's number order as the pair does.
    offer, parent = np.empty(len(group), np.int64), forest.singletons(count)
    over_range(_make_offers, len(group), threads, links, group, size, np.float32(small), offer)
    if alone:
        # Sets are found in the particles' order, where partners lie close in memory.
        return parent, _join_particles(group, offer, parent, np.zeros(count, np.int32))
    _take_offers(group, offer, np.full(count, _NO_OFFER), parent)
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
    """With no `size` each group is one particle, and an offer then names the particle."""
    alone = not size.size
    for i in range(np.uint64(first), np.uint64(last)):
        own, least, best = np.uint32(group[i]), _NO_OFFER, np.int64(i)
        for column in range(links.other.shape[1] if (1 if alone else size[own]) < small else 0):
            j = np.uint32(links.other[i, column])
            to, cost = np.uint32(group[j]), links.distance[i, column]
            cost = np.float32(cost if alone else cost * np.sqrt(size[to]))
            key = np.int64(cost.view(np.int32)) << 32 | np.int64(to) if to != own else _NO_OFFER
            least, best = min(least, key), np.int64(j) if key < least else best
        offer[i] = best if alone else least


@kernel
def _join_particles(group: HostArray, to: HostArray, parent: HostArray, number: HostArray) -> int:
    """Unite each particle with another, and number the sets in `parent` by their lowest `group`."""
    for i in range(group.size):
        forest.unite(parent, i, to[i] & 0xFFFFFFFF)
    lowest = to  # of the set of each root
    for i in range(group.size):
        root = parent[i] = parent[np.uint32(parent[i])]
        lowest[i] = group[i]
        lowest[np.uint32(root)] = min(lowest[np.uint32(root)], group[i])
    for i in range(group.size):
        parent[i] = lowest[np.uint32(parent[i])]
        number[np.uint32(parent[i])] = 1
    count = 0
    for own in range(number.size):
        number[own], count = count, count + number[own]
    for i in range(group.size):
        parent[i] = number[np.uint32(parent[i])]
    return count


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
    # The least reachability of a border is found among lengths, which spares a log for each edge.
    core = in_blocks(lambda rows: np.exp(edges.spacing.log_core[rows]), group, threads)

    def sum_span(span: tuple[int, int]) -> Borders:
        room = min((span[1] - span[0]) * (WIDTH - 1), count * count // 2 + 1)
        found = Borders(*np.empty((2, room), np.int32), *np.empty((3, room)))
        slots = np.zeros(1 << room.bit_length(), np.uint32)
        used = _add_edges(*span, edges, core, shape, group, np.ones((3, WIDTH)), slots, found)
        return Borders(*(values[:used].copy() for values in found))

    rows = len(group)
    pieces = max(-(-rows // _SPAN), _FEWEST_SPANS) if rows > _SPAN else 1
    parts = run(sum_span, list(pairwise(rows * n // pieces for n in range(pieces + 1))), threads)
    whole = parts[0] if len(parts) == 1 else _folded(parts)
    return whole._replace(log_reachability=np.log(whole.log_reachability))


def _folded(parts: list[Borders]) -> Borders:
    room = sum(len(part.a) for part in parts)
    found = Borders(*np.empty((2, room), np.int32), *np.empty((3, room)))
    slots, used = np.zeros(2 << room.bit_length(), np.uint32), 0
    for part in parts:
        used = _add_borders(part, slots, found, used)
    order = np.argsort(found.a[:used].astype(np.int64) << 32 | found.b[:used])
    return Borders(*(values.take(order) for values in found))


@helper
def _weigh(i: int, edges: Edges, shape: tuple[float, float, float], scratch: HostArray) -> float:
    """Leave a particle's edge weights in the first row of `scratch`, and return their factor."""
    other, mass, width = edges.nearest.other, edges.spacing.mass, edges.nearest.other.shape[1]
    for column in range(np.uint64(1), np.uint64(width)):
        j = np.uint32(other[i, column])
        scratch[0, column] = squares_between(edges.walked, i, edges.walked, j)
        scratch[1, column] = edges.nearest.distance[i, column]
        scratch[2, column] = max(edges.scale[i], edges.scale[j])
    length, after = lanes.load(scratch, WIDTH), lanes.sqrt(lanes.load(scratch, 0))
    length = lanes.multiply_add(lanes.splat(shape[0]), lanes.subtract(after, length), length)
    stretch = lanes.divide(length, lanes.load(scratch, 2 * WIDTH))
    stretch = lanes.where_below(stretch, lanes.splat(1e6), stretch, lanes.splat(1e6))
    stretch = lanes.multiply(stretch, stretch)
    faint = lanes.divide(lanes.splat(shape[2]), lanes.add(lanes.splat(1.0), stretch))
    near = lanes.exp(lanes.multiply(stretch, lanes.splat(-shape[1])))
    lanes.store(scratch, 0, lanes.add(near, faint))
    total = 0.0
    for column in range(np.uint64(1), np.uint64(width)):
        scratch[0, column] *= edges.discounted_mass[np.uint32(other[i, column])]
        total += scratch[0, column]
    return mass[i] / total


@helper
def _add(
    a: int, b: int, sums: tuple[float, float, float], slots: HostArray, found: Borders, used: int
) -> int:
    """Add to the border of a pair, which a hash table finds, and return how many are now used."""
    slot = np.uint64((np.int64(a) * 0x3C6EF372 + np.int64(b) * 0x1B873593) >> 9 & (slots.size - 1))
    while slots[slot]:
        at = np.uint32(slots[slot] - 1)
        if found.a[at] == a and found.b[at] == b:
            found.cut_weight[at] += sums[0]
            found.sparsity_sum[at] += sums[1]
            found.log_reachability[at] = min(found.log_reachability[at], sums[2])
            return used
        slot = np.uint64((slot + np.uint64(1)) & np.uint64(slots.size - 1))
    at = np.uint32(used)
    slots[slot], found.a[at], found.b[at] = used + 1, a, b
    found.cut_weight[at], found.sparsity_sum[at], found.log_reachability[at] = sums
    return used + 1


@kernel
def _add_borders(part: Borders, slots: HostArray, found: Borders, used: int) -> int:
    for n in range(part.a.size):
        sums = part.cut_weight[n], part.sparsity_sum[n], part.log_reachability[n]
        used = _add(part.a[n], part.b[n], sums, slots, found, used)
    return used


@kernel
def _add_edges(
    first: int,
    last: int,
    edges: Edges,
    core: HostArray,
    shape: tuple[float, float, float],
    group: HostArray,
    scratch: HostArray,
    slots: HostArray,
    found: Borders,
) -> int:
    (other, distance), sparsity, used = edges.nearest, edges.spacing.log_sparsity, np.int64(0)
    for i in range(np.uint64(first), np.uint64(last)):
        crossing, own = 0, group[i]
        for column in range(1, other.shape[1]):
            crossing |= np.int64(group[np.uint32(other[i, column])] != own) << column
        factor = _weigh(i, edges, shape, scratch) if crossing else 0.0
        while crossing:
            column = np.uint64(lanes.lowest_bit(crossing))
            crossing &= crossing - 1
            j = np.uint32(other[i, column])
            weight = np.float64(np.float32(scratch[0, column] * factor))
            reach = max(core[i], core[j], ratio(distance[i, column], edges.typical))
            sums = weight, weight * max(sparsity[i], sparsity[j]), reach
            used = _add(min(own, group[j]), max(own, group[j]), sums, slots, found, used)
    return used
