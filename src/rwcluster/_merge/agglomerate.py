"""Building a tree by always making the cheapest join."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.forest import find
from .._runtime.jit import helper, kernel
from .._runtime.typing import HostArray
from . import heap
from .graph import FAINT
from .tree import Tree


class Prices(NamedTuple):
    """The cost of a join is minus the log of its edges' strength, plus these times their terms."""

    smaller: float = 1.75  # log size of the smaller cluster
    larger: float = 0.6  # log size of the larger one
    valley: float = 2.0  # how much sparser the border is than the sparser cluster
    border: float = 1.25  # how sparse the border is


PRICES = Prices()
_STRAY_DISCOUNT = 1000.0  # more than any cost, so strays join first


def agglomerate(
    matrix: sparse.csr_array,
    size: HostArray,
    sparsity: HostArray,
    stray: float,
    zone: HostArray | None = None,
) -> Tree:
    """Join the nodes of a connected graph down to one, or down to one for each `zone`.

    A cluster smaller than `stray` joins before any two larger ones do.
    """
    count = len(size)
    if zone is not None:
        matrix = _within_zones(matrix, zone)
    joins = count - (1 if zone is None else int(zone.max()) + 1)
    children, cost = np.empty((joins, 2), np.int64), np.empty(joins)
    ends = matrix.indptr.astype(np.int64)
    other, strength = matrix.indices.astype(np.int64), matrix.data.copy()
    border = strength * (np.repeat(sparsity, np.diff(ends)) + sparsity[other]) / 2
    # A cluster's edges are a linked list, so that a join only has to splice two lists.
    following = np.arange(1, len(other) + 1)
    filled = ends[1:] > ends[:-1]
    following[ends[1:][filled] - 1] = -1
    head, tail, partner, slot = np.full((4, 2 * count), -1)
    head[:count], tail[:count] = np.where(filled, ends[:-1], -1), ends[1:] - 1
    sizes, log_sizes, sparsities = np.zeros((3, 2 * count))
    sizes[:count], log_sizes[:count], sparsities[:count] = size, np.log(size), sparsity
    _join_all(
        (following, other, strength, border),
        (np.arange(2 * count), head, tail, partner, slot),
        (sizes, log_sizes, sparsities),
        PRICES, np.log(stray), np.empty(2 * count), np.empty(2 * count, np.int64), children, cost,
    )  # fmt: skip
    return Tree(
        count, children, np.where(cost < -_STRAY_DISCOUNT / 2, cost + _STRAY_DISCOUNT, cost)
    )


def _within_zones(matrix: sparse.csr_array, zone: HostArray) -> sparse.csr_array:
    """Keep the edges inside zones, and add a faint chain through each in case it is in pieces."""
    edges = matrix.tocoo()
    inside = zone[edges.row] == zone[edges.col]
    order = np.argsort(zone, kind="stable")
    same = zone[order[1:]] == zone[order[:-1]]
    a, b = order[1:][same], order[:-1][same]
    strength = np.r_[edges.data[inside], np.full(2 * len(a), FAINT**2)]
    ends = np.r_[edges.row[inside], a, b], np.r_[edges.col[inside], b, a]
    return sparse.csr_array((strength, ends), shape=matrix.shape)


Arrays = tuple[HostArray, ...]


@helper
def _tidy_edges(own: int, edges: Arrays, links: Arrays) -> None:
    """Point a cluster's edges at present clusters, fold the parallel ones, and drop the inner."""
    following, other, strength, border = edges
    parent, head, tail, _, slot = links
    edge, last = head[own], -1
    head[own] = -1
    while edge >= 0:
        to = find(parent, other[edge])
        if slot[to] >= 0:
            strength[slot[to]] += strength[edge]
            border[slot[to]] += border[edge]
        elif to != own:
            other[edge] = to
            if last < 0:
                head[own] = edge
            else:
                following[last] = edge
            slot[to] = last = edge
        edge = following[edge]
    tail[own] = last
    if last >= 0:
        following[last] = -1


@helper
def _cheapest(
    own: int, edges: Arrays, links: Arrays, stats: Arrays, prices: Prices, log_stray: float
) -> float:
    """Set a tidied cluster's partner, and return what joining it costs."""
    following, other, strength, border = edges
    _, head, _, partner, slot = links
    _, log_size, sparsity = stats
    edge, least = head[own], np.inf
    while edge >= 0:
        to = other[edge]
        slot[to] = -1
        smaller, larger = min(log_size[own], log_size[to]), max(log_size[own], log_size[to])
        between = border[edge] / strength[edge]
        cost = prices.smaller * smaller + prices.larger * larger - np.log(strength[edge])
        cost += prices.valley * (between - max(sparsity[own], sparsity[to]))
        cost += prices.border * between - (_STRAY_DISCOUNT if smaller < log_stray else 0.0)
        cost = np.rint(cost * 1e5) / 1e5  # rounding errors must not settle a tie
        if cost < least or (cost == least and to < partner[own]):
            least, partner[own] = cost, to
        edge = following[edge]
    return least


@kernel
def _join_all(
    edges: Arrays,
    links: Arrays,
    stats: Arrays,
    prices: Prices,
    log_stray: float,
    keys: HostArray,
    items: HostArray,
    children: HostArray,
    cost: HostArray,
) -> None:
    # A join changes only the costs of its own edges, so each cluster queues its best one, and
    # looks again if that partner has gone by the time its turn comes.
    following = edges[0]
    parent, head, tail, partner, _ = links
    size, log_size, sparsity = stats
    count = parent.size // 2
    queued, joins, started = heap.empty(), 0, 0
    while joins < cost.size:
        if started < count:
            own = started
            started += 1
        else:
            price, own = keys[0], items[0]
            queued = heap.pop(keys, items, queued)
            if parent[own] != own:
                continue
            a, b = own, partner[own]
            if parent[b] == b:
                own = parent[a] = parent[b] = count + joins
                children[joins, 0], children[joins, 1], cost[joins] = a, b, price
                joins += 1
                size[own] = size[a] + size[b]
                log_size[own] = np.log(size[own])
                sparsity[own] = (size[a] * sparsity[a] + size[b] * sparsity[b]) / size[own]
                head[own], following[tail[a]] = head[a], head[b]
        _tidy_edges(own, edges, links)
        if head[own] >= 0:
            price = _cheapest(own, edges, links, stats, prices, log_stray)
            queued = heap.push(keys, items, queued, price, own)
