"""Building a tree by always making the cheapest join."""

from typing import NamedTuple

import numpy as np

from .._arrays.forest import find
from .._arrays.typing import HostArray
from .._constants import Prices
from .._graph.borders import Borders
from .._runtime.jit import helper, kernel
from . import heap
from .summary import LOG_CORE, LOG_SPARSITY, MASS, ROWS, WEIGHT, GapTest, gap_evidence
from .tree import Tree

# More than any cost. Taking in a light cluster costs so much less, and crossing a gap more.
TIER = 1000.0
_LOG_MASS = LOG_SPARSITY + 1


class _Edges(NamedTuple):
    """Each cluster's edges are a linked list, so that a join only has to splice two lists."""

    following: HostArray
    other: HostArray
    values: HostArray  # the last three of `Borders`


class _Clusters(NamedTuple):
    parent: HostArray
    head: HostArray
    tail: HostArray
    partner: HostArray
    slot: HostArray  # while a list is tidied, its edge to each cluster
    table: HostArray


def agglomerate(table: HostArray, borders: Borders, test: GapTest, prices: Prices) -> Tree:
    """Join a connected graph down to one cluster: light ones first, and across gaps last."""
    count = len(table)
    tree = Tree(count, np.empty((count - 1, 2), np.int64), np.empty(count - 1))
    grown = np.zeros((2 * count, _LOG_MASS + 1))
    grown[:count, :_LOG_MASS], grown[:count, _LOG_MASS] = table, np.log(table[:, MASS])
    other = np.column_stack([borders.b, borders.a]).ravel()
    edges = _Edges(np.empty_like(other), other, np.column_stack(borders[2:]).repeat(2, axis=0))
    parent = np.arange(2 * count, dtype=np.int32)
    head, tail, partner, slot = np.full((4, 2 * count), -1, np.int32)
    clusters = _Clusters(parent, head, tail, partner, slot, grown)
    queue = np.empty(2 * count), np.empty(2 * count, np.int64)
    _join_all(edges, clusters, prices, test, *queue, tree.children, tree.cost)
    return tree


@helper
def _tidy_edges(own: int, edges: _Edges, clusters: _Clusters) -> None:
    """Point a cluster's edges at present clusters, fold the parallel ones, and drop the inner."""
    following, other, values = edges
    parent, head, tail, _, slot, _ = clusters
    edge, last = head[own], -1
    head[own] = -1
    while edge >= 0:
        to = find(parent, other[edge])
        kept = slot[to]
        if kept >= 0:
            values[kept, 0] += values[edge, 0]
            values[kept, 1] += values[edge, 1]
            values[kept, 2] = min(values[kept, 2], values[edge, 2])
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
def _price(
    table: HostArray, a: int, b: int, border: HostArray, prices: Prices, test: GapTest
) -> float:
    """Return the log cost of joining two clusters; docs/merge.md gives the formula."""
    cut_weight, log_sparsity, log_reachability = border[0], border[1] / border[0], border[2]
    one, other = table[a, LOG_SPARSITY], table[b, LOG_SPARSITY]
    cost = prices.smaller * min(table[a, _LOG_MASS], table[b, _LOG_MASS]) - np.log(cut_weight)
    cost += prices.larger * max(table[a, _LOG_MASS], table[b, _LOG_MASS]) + log_sparsity
    cost += prices.valley * (log_sparsity - max(one, other)) + prices.contrast * abs(one - other)
    cost += prices.gap * max(log_reachability - max(table[a, LOG_CORE], table[b, LOG_CORE]), 0.0)
    if min(table[a, WEIGHT], table[b, WEIGHT]) < prices.least_weight:
        cost -= TIER
    elif prices.gaps_last and gap_evidence(table, a, b, log_reachability, test) >= 1:
        cost += TIER
    return np.rint(cost * 1e5) / 1e5  # rounding errors must not settle a tie


@kernel
def _join_all(
    edges: _Edges,
    clusters: _Clusters,
    prices: Prices,
    test: GapTest,
    keys: HostArray,
    items: HostArray,
    children: HostArray,
    cost: HostArray,
) -> None:
    # A join changes only the costs of its own edges, so each cluster queues its best one, and
    # looks again if that partner has gone by the time its turn comes.
    following, other, values = edges
    parent, head, tail, partner, slot, table = clusters
    for edge in range(other.size):
        following[edge], head[other[edge ^ 1]] = head[other[edge ^ 1]], edge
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
                for column in range(LOG_CORE):
                    table[own, column] = table[a, column] + table[b, column]
                for column in range(LOG_CORE, _LOG_MASS):
                    total = table[a, ROWS] * table[a, column] + table[b, ROWS] * table[b, column]
                    table[own, column] = total / table[own, ROWS]
                table[own, _LOG_MASS] = np.log(table[own, MASS])
                head[own], following[tail[a]] = head[a], head[b]
        _tidy_edges(own, edges, clusters)
        edge, least = head[own], np.inf
        while edge >= 0:
            to = other[edge]
            slot[to] = -1
            price = _price(table, own, to, values[edge], prices, test)
            if price < least or (price == least and to < partner[own]):
                least, partner[own] = price, to
            edge = following[edge]
        if head[own] >= 0:
            queued = heap.push(keys, items, queued, least, own)
