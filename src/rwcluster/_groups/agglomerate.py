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

# TIER exceeds any ordinary cost. It is subtracted from the cost of a join with a light side, so
# that those come first, and added to that of a join across a gap, so that those come last.
TIER = 1000.0
_LOG_MASS = LOG_SPARSITY + 1
# A key packs a cost and a cluster's number into one integer: `round(cost * _STEPS) << 32 | number`.
# So keys compare by cost, and a tie goes to the lower number, whatever the rounding errors.
# `key >> 32` gives the scaled cost back, and `key & _NUMBER` the number.
_STEPS, _NUMBER, _NO_KEY = 1e5, 0xFFFFFFFF, 2**63 - 1
_TIER_KEY = int(TIER * _STEPS) << 32
# The columns of an edge: the three values of `Borders`, and the part of its cost that they give.
_CUT, _SPARSITY, _REACH, _OWN_COST = range(4)


class _Edges(NamedTuple):
    """Each cluster's edges are a run. A join adds a run at the end, and leaves two unused."""

    other: HostArray
    values: HostArray  # (edges, 4)


class _Clusters(NamedTuple):
    """The state of the joining. Each array but `keys` has a row for each node."""

    parent: HostArray  # a union-find forest; a cluster that has not been joined is its own parent
    start: HostArray  # of its run of edges
    stop: HostArray
    partner: HostArray  # the other side of its cheapest join, as of its last turn
    place: HostArray  # `base` plus the offset of the edge to it in a run; see `_append_edges`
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

    `table` has shape (leaves, 7), and holds a summary of each leaf. `graph` is the `Adjacency` of
    `borders`. `_cheapest_join` gives the cost of a join.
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
    """Append the edges of `source` to the run of `own`, or tidy that run if the two are the same.

    Edges to the same cluster are summed, and edges inside `own` are dropped. `base` stamps this
    turn's visits, and exceeds all earlier entries of `place`. So ``place[to] >= base`` says that
    the run has an edge to `to` already, at offset ``place[to] - base``, and `place` never needs
    clearing.
    """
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
    """Return the key of (cost, partner) for a cluster's cheapest join; _NO_KEY if it has no edges.

    Let m <= M be the two sides' masses, s and t their log sparsities, and b the mean log sparsity
    on their border. With the exponents of `formula`, the cost is::

        smaller log(m) + larger log(M) - log(cut weight) + b + valley (b - max(s, t))
        + contrast |s - t| + gap max(log reachability - the larger log core distance, 0)

    TIER is subtracted if a side is light. Otherwise, with `formula.gaps_last`, it is added if there
    is a gap. Gaps are rare and dear to test, so all edges are tested only if the cheapest has one.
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
    """Make all the joins, and write them to `children` (joins, 2) and `cost` (joins,).

    Each turn finds the cheapest join of one cluster, `own`, and enters the key of (cost, `own`) in
    `keys`. So ``keys[1]`` names the cluster with the cheapest join of all. A turn is one of three:

    1. Start. In the first `count` turns, `own` is each leaf in order.
    2. Join. The cluster a in ``keys[1]`` joins its partner b, and `own` is the new cluster.
    3. Refresh. The partner of a has joined another cluster since, so `own` is a, which looks again.

    A join changes only the costs of its own edges, so the other clusters' keys can wait until then.
    """
    parent, start, stop, partner, _, table, slot, keys = clusters
    count = len(parent) // 2
    joins, turn, end = 0, 0, stop[count - 1] + 0
    while joins < len(cost):
        # Cases 1 and 3 keep this `own`.
        own = a = b = (turn if turn < count else keys[1]) & _NUMBER
        if turn >= count and parent[partner[a]] == partner[a]:  # case 2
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
        # All cases: gather the edges of `own` (from a and b after a join), and enter its key.
        base, turn = turn * count, turn + 1
        for side in range(1 + (own != a)):
            _append_edges(own, b if side else a, base, edges, clusters, formula.valley)
        end = max(end, stop[own])
        key = _cheapest_join(own, base, edges, clusters, formula, test)
        partner[own] = key & _NUMBER
        _set_key(keys, slot[own], key >> 32 << 32 | own)  # `own` in place of the partner
