"""Building a tree by always making the cheapest join."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays.forest import find
from .._arrays.typing import HostArray
from .._constants import JoinCost
from .._graph.borders import Borders
from .._runtime.jit import better_put_off, helper, kernel
from .adjacency import Adjacency
from .summary import LOG_CORE, LOG_SPARSITY, MASS, ROWS, WEIGHT, GapTest, gap_evidence
from .tree import Tree

# More than any cost. Taking in a light cluster costs so much less, and crossing a gap more.
TIER = 1000.0
_LOG_MASS = LOG_SPARSITY + 1
# A key is a cost in whole steps, above the number of a cluster. So rounding errors do not decide
# a tie, and the lower number does.
_STEPS, _NUMBER, _NO_KEY = 1e5, 0xFFFFFFFF, 2**63 - 1
_TIER_KEY = int(TIER * _STEPS) << 32
# The columns of an edge: the three values of `Borders`, and the part of its cost that they give.
_CUT, _SPARSITY, _REACH, _OWN_COST = range(4)


class _Edges(NamedTuple):
    """Each cluster's edges are a run. A join adds a run at the end, and leaves two unused."""

    other: HostArray
    values: HostArray  # (edges, 4)


class _Clusters(NamedTuple):
    parent: HostArray
    start: HostArray  # of its run of edges
    stop: HostArray
    partner: HostArray
    place: HostArray  # its place in the run that is being tidied, plus a base that keeps growing
    table: HostArray  # a summary, and the log of the mass
    slot: HostArray  # its leaf in `keys`
    keys: HostArray  # a tournament tree: node n holds the lesser of 2n and 2n + 1


def is_uncompiled() -> bool:
    """Say whether a small fit should do without compiling. This kernel stands for all."""
    return better_put_off(_join_all)


def agglomerate(
    table: HostArray, borders: Borders, graph: Adjacency, test: GapTest, formula: JoinCost
) -> Tree:
    """Join a connected graph down to one cluster: light ones first, and across gaps last.

    `table` has a summary of each node, and `graph` lists the `borders`, if the caller has it.
    """
    count = len(table)
    tree = Tree(count, np.empty((count - 1, 2), np.int64), np.empty(count - 1))
    grown = np.empty((2 * count, _LOG_MASS + 1))
    grown[:count, :_LOG_MASS], grown[:count, _LOG_MASS] = table, np.log(table[:, MASS])
    # A run has at most one edge to each cluster, so there is always room for one more.
    room = 3 * len(borders.a) + 2 * count
    edges = _Edges(np.empty(room, np.uint32), np.empty((room, 4)))
    cut = np.maximum(borders.cut_weight, 1e-300)
    own_cost = (1 + formula.valley) * borders.sparsity_sum / cut - np.log(cut)
    values = np.column_stack([cut, borders.sparsity_sum, borders.log_reachability, own_cost])
    edges.other[: len(graph.other)] = graph.other
    values.take(graph.border, axis=0, out=edges.values[: len(graph.other)], mode="clip")
    start, stop, partner = np.zeros((3, 2 * count), np.uint32)
    start[:count], stop[:count] = graph.starts[:-1], graph.starts[1:]
    parent, place = np.arange(2 * count, dtype=np.uint32), np.full(2 * count, -1)
    slots = np.uint32(1 << (count - 1).bit_length())
    keys = np.full(2 * slots, _NO_KEY)
    clusters = _Clusters(parent, start, stop, partner, place, grown, parent + slots, keys)
    _join_all(edges, clusters, formula, test, tree.children, tree.cost)
    return tree


@helper
def _move(values: HostArray, edge: int, to: int) -> None:
    values[to, 0], values[to, 1], values[to, 2], values[to, 3] = (
        values[edge, 0], values[edge, 1], values[edge, 2], values[edge, 3],
    )  # fmt: skip


@helper
def _append_edges(
    own: int, source: int, base: int, edges: _Edges, clusters: _Clusters, valley: float
) -> None:
    """Add a run to the end of a cluster's own: fold the parallel edges, and drop the inner ones."""
    (other, values), parent, place = edges, clusters.parent, clusters.place
    first, end = clusters.start[own], clusters.stop[own]
    run = range(clusters.start[source], clusters.stop[source])
    if source == own:
        end = first
    for edge in run:
        to = find(parent, other[edge])
        if place[to] >= base:
            at = (first + place[to] - base) & _NUMBER
            cut = values[at, _CUT] = values[at, _CUT] + values[edge, _CUT]
            sparsity = values[at, _SPARSITY] = values[at, _SPARSITY] + values[edge, _SPARSITY]
            values[at, _REACH] = min(values[at, _REACH], values[edge, _REACH])
            values[at, _OWN_COST] = (1 + valley) * sparsity / cut - math.log(cut)
        elif to != own:
            at = end & _NUMBER
            other[at], place[to] = to, base + at - first
            _move(values, edge, at)
            end += 1
    clusters.stop[own] = end


@helper
def _compact(edges: _Edges, clusters: _Clusters, count: int) -> int:
    """Move the runs of the present clusters to the front, and return where they end."""
    end = 0
    for own in range(count):
        if clusters.parent[own] == own:
            run, clusters.start[own] = range(clusters.start[own], clusters.stop[own]), end
            for edge in run:
                edges.other[end] = edges.other[edge]
                _move(edges.values, edge, end)
                end += 1
            clusters.stop[own] = end
    return end


@helper
def _cheapest_join(
    own: int, base: int, edges: _Edges, clusters: _Clusters, formula: JoinCost, test: GapTest
) -> int:
    """Return a cluster's cheapest join; docs/merge.md gives the formula of the log cost.

    Gaps are rare and dear to test, so all edges are tested only if the cheapest has one.
    """
    (other, values), table = edges, clusters.table
    mass, sparsity, core = table[own, _LOG_MASS], table[own, LOG_SPARSITY], table[own, LOG_CORE]
    light, best = table[own, WEIGHT] < formula.min_weight, _NO_KEY
    for testing in range(2):
        best = _NO_KEY
        for edge in range(clusters.start[own], clusters.stop[own]):
            to, reach = other[edge], values[edge, _REACH]
            its_mass, its_sparsity = table[to, _LOG_MASS], table[to, LOG_SPARSITY]
            cost = values[edge, _OWN_COST] + formula.smaller * min(mass, its_mass)
            sparser = max(sparsity, its_sparsity)
            cost += formula.larger * max(mass, its_mass) - formula.valley * sparser
            cost += formula.contrast * abs(sparsity - its_sparsity)
            cost += formula.gap * max(reach - max(core, table[to, LOG_CORE]), 0.0)
            either = light | (table[to, WEIGHT] < formula.min_weight)
            key = (round(cost * _STEPS) << 32) + to - either * _TIER_KEY
            if testing and not either and gap_evidence(table, own, to, reach, test) >= 1:
                key += _TIER_KEY
            best = min(best, key)
        to = best & _NUMBER
        if testing or best == _NO_KEY or not formula.gaps_last:
            break
        if light or table[to, WEIGHT] < formula.min_weight:
            break
        reach = values[clusters.start[own] + clusters.place[to] - base, _REACH]
        if gap_evidence(table, own, to, reach, test) < 1:
            break
    return best


@helper
def _set_key(keys: HostArray, slot: int, key: int) -> None:
    node = slot & _NUMBER
    while node:
        keys[node] = key
        key, node = min(key, keys[node ^ 1]), node >> 1


@kernel
def _join_all(
    edges: _Edges,
    clusters: _Clusters,
    formula: JoinCost,
    test: GapTest,
    children: HostArray,
    cost: HostArray,
) -> None:
    # A join changes only the costs of its own edges, so each cluster enters its best one, and
    # looks again if that partner has gone by the time its turn comes.
    parent, start, stop, partner, _, table, slot, keys = clusters
    count = len(parent) // 2
    joins, turn, end = 0, 0, stop[count - 1] + 0
    while joins < len(cost):
        own = a = b = (turn if turn < count else keys[1]) & _NUMBER
        if turn >= count and parent[partner[a]] == partner[a]:
            own, b = (count + joins) & _NUMBER, partner[a]
            if end + count > len(edges.other):
                end = _compact(edges, clusters, own)
            children[joins, 0], children[joins, 1], cost[joins] = a, b, (keys[1] >> 32) / _STEPS
            parent[a] = parent[b] = own
            start[own] = stop[own] = end
            slot[own] = slot[a]
            _set_key(keys, slot[b], _NO_KEY)
            joins += 1
            for column in range(LOG_CORE):
                table[own, column] = table[a, column] + table[b, column]
            for column in range(LOG_CORE, _LOG_MASS):
                total = table[a, ROWS] * table[a, column] + table[b, ROWS] * table[b, column]
                table[own, column] = total / table[own, ROWS]
            table[own, _LOG_MASS] = math.log(table[own, MASS])
        base, turn = turn * count, turn + 1
        for side in range(1 + (own != a)):
            _append_edges(own, b if side else a, base, edges, clusters, formula.valley)
        end = max(end, stop[own])
        key = _cheapest_join(own, base, edges, clusters, formula, test)
        partner[own] = key & _NUMBER
        _set_key(keys, slot[own], key >> 32 << 32 | own)
