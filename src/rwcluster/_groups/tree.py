"""Trees as flat arrays: join i of a tree over n leaves makes node n + i, as in SciPy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import forest
from .._arrays.segments import roots
from .._arrays.typing import HostArray
from .._runtime.jit import kernel


@dataclass(frozen=True)
class Tree:
    """Joins in order. With fewer than ``leaves - 1`` of them it is a forest.

    A cut undoes the last joins first. A cost of -inf marks a placeholder: a join that is only there
    to complete the tree, and is never a candidate.
    """

    leaves: int
    children: HostArray  # (joins, 2), int64: the nodes of each join's sides
    cost: HostArray  # (joins,)

    @classmethod
    def chains(cls, zone: HostArray, place: HostArray | None = None) -> "Tree":
        """Return a forest of placeholders with one tree for each zone, for `under` to continue.

        `zone` has shape (leaves,), and gives equal numbers to the leaves of one tree. Each leaf
        joins the next of its zone. With a `place` for each leaf they stand in that order, and the
        closest pairs join first.
        """
        order = np.argsort(zone, kind="stable") if place is None else np.lexsort((place, zone))
        same = np.flatnonzero(zone[order[1:]] == zone[order[:-1]])
        if place is not None:
            same = same[np.argsort(place[order[same + 1]] - place[order[same]], kind="stable")]
        pairs = np.array([order[same], order[same + 1]]).T
        return cls.spanning(len(zone), pairs, np.full(len(same), -np.inf))

    @classmethod
    def spanning(cls, leaves: int, pairs: HostArray, cost: HostArray) -> "Tree":
        """Return the forest that joins these pairs of leaves in turn, as single linkage does."""
        children = np.array(pairs, np.int64, order="C")
        _name_nodes(children, forest.singletons(2 * leaves))
        return cls(leaves, children, cost)

    def cut(self, count: int) -> HostArray:
        """Return each leaf's cluster, from 0, when `count` clusters remain."""
        label = np.full(2 * self.leaves - count, -1, np.int32)
        _hand_down(self.children[: self.leaves - count], label)
        return label[: self.leaves]

    def accumulate(self, values: HostArray, largest: bool = False) -> HostArray:
        """Add to each node's values those of all nodes below it, or take the largest."""
        shape = self.leaves + len(self.children), *values.shape[1:]
        totals = np.full(shape, -np.inf) if largest else np.zeros(shape)
        totals[: len(values)] = values
        _pass_up(self.children, totals.reshape(len(totals), totals[0].size), largest)
        return totals

    def least_above(self, values: HostArray) -> HostArray:
        """Return for each join the least of its own value and those of the joins above it."""
        least = np.concatenate([np.zeros(self.leaves), values])
        _pass_down(self.children, least)
        return least[self.leaves :]

    def under(self, upper: "Tree", zone: HostArray) -> "Tree":
        """Return one tree: this forest, with the joins of `upper` on top of it.

        Each tree of the forest takes the place of one leaf of `upper`. `zone` has shape
        (self.leaves,), and gives that leaf of `upper` for each leaf here. So
        ``Tree.chains(zone).under(upper, zone)`` expands each leaf of `upper` into the items of its
        zone.
        """
        nodes = self.leaves + len(self.children)
        root = np.zeros(upper.leaves, np.int64)
        np.maximum.at(root, self.accumulate(zone, largest=True).astype(np.int64), np.arange(nodes))
        node = np.concatenate([root, np.arange(nodes, nodes + len(upper.children))])
        children = np.concatenate([self.children, node[upper.children]])
        return Tree(self.leaves, children, np.concatenate([self.cost, upper.cost]))

    def pruned(self, used: HostArray) -> "Tree":
        """Return the tree over the leaves that the mask keeps."""
        kept = np.minimum(*self.accumulate(used).take(self.children.T)) > 0
        real = np.concatenate([used, kept])
        # A join that lost a side stands for the highest node left under it.
        node = self.accumulate(np.where(real, np.cumsum(real), 0), largest=True).astype(np.int64)
        return Tree(int(used.sum()), node[self.children[kept]] - 1, self.cost[kept])

    def links(self, weight: HostArray) -> HostArray:
        """Return the joins as the edges of a spanning tree over the leaves, with shape (joins, 2).

        An edge has one leaf from each side, the lighter side first. That leaf is reached by always
        descending to the heavier child, by the `weight` of each node. So if `spanning` is given all
        edges but one, only that join's lighter side comes off.
        """
        sides = self.lighter_first(weight)
        return roots(np.concatenate([np.arange(self.leaves), sides[:, 1]])).take(sides.T).T

    @cached_property
    def layout(self) -> HostArray:
        """Each node's start and size, of shape (2, nodes), among a dendrogram's leaves."""
        found = np.zeros((2, self.leaves + len(self.children)), np.uint32)
        _lay_out(self.children, *found)
        return found

    def lowest_joins(self, a: HostArray, b: HostArray) -> HostArray:
        """Return the join at which each pair of distinct leaves meets.

        In a dendrogram that is the highest of the joins between them. Row k of a table holds the
        highest of each 2**k joins in a row, and two such runs cover any stretch.
        """
        gaps = self.leaves - 1
        highest, found = np.empty((gaps.bit_length(), gaps), np.uint32), np.empty(len(a), np.uint32)
        a, b = (np.ascontiguousarray(side, np.int32).view(np.uint32) for side in (a, b))
        _meet(self.children, self.layout[0], a, b, highest, np.zeros(self.leaves, np.uint8), found)
        return found

    def lighter_first(self, weight: HostArray) -> HostArray:
        """Return `children` with the lighter node of each pair first, given each node's weight."""
        left, right = self.children.T
        lighter = np.where(weight.take(left) <= weight.take(right) * (1 + 1e-9), left, right)
        return np.array([lighter, left + right - lighter]).T

    def parents(self) -> HostArray:
        parent = np.arange(self.leaves + len(self.children))
        parent[self.children.T] = parent[self.leaves :].copy()
        return parent


@kernel
def _name_nodes(children: HostArray, parent: HostArray) -> None:
    """Turn pairs of leaves into the nodes that hold them when they join."""
    for join in range(children.shape[0]):
        for side in range(2):
            node = children[join, side] = forest.find(parent, children[join, side])
            parent[node] = len(parent) // 2 + join


@kernel
def _hand_down(children: HostArray, label: HostArray) -> None:
    leaves, count = len(label) - children.shape[0], 0
    for node in range(len(label) - 1, -1, -1):
        if label[node] < 0:
            label[node] = count
            count += 1
        if node >= leaves:
            label[children[node - leaves, 0]] = label[children[node - leaves, 1]] = label[node]


@kernel
def _pass_up(children: HostArray, totals: HostArray, largest: bool) -> None:
    leaves = totals.shape[0] - children.shape[0]
    for join in range(children.shape[0]):
        left, right = children[join, 0] & 0xFFFFFFFF, children[join, 1] & 0xFFFFFFFF
        for column in range(totals.shape[1]):
            a, b = totals[left, column], totals[right, column]
            own = totals[leaves + join, column]
            totals[leaves + join, column] = max(max(a, b), own) if largest else a + b + own


@kernel
def _pass_down(children: HostArray, least: HostArray) -> None:
    for join in range(children.shape[0] - 1, -1, -1):
        for side in range(2):
            child = children[join, side]
            least[child] = min(least[child], least[len(least) - children.shape[0] + join])


@kernel
def _lay_out(children: HostArray, start: HostArray, size: HostArray) -> None:
    leaves = len(size) - len(children)
    for leaf in range(leaves):
        size[leaf] = 1
    for join in range(len(children)):
        size[leaves + join] = size[children[join, 0]] + size[children[join, 1]]
    for join in range(len(children) - 1, -1, -1):
        left, right = children[join, 0], children[join, 1]
        start[left] = start[leaves + join]
        start[right] = start[left] + size[left]


@kernel
def _meet(
    children: HostArray,
    start: HostArray,
    a: HostArray,
    b: HostArray,
    highest: HostArray,
    log2: HostArray,
    found: HostArray,
) -> None:
    for join in range(len(children)):
        highest[0, start[children[join, 1]] - 1] = join
    for length in range(2, len(log2)):
        log2[length] = log2[length >> 1] + 1
    for k in range(len(highest) - 1):
        for first in range(len(log2) - (2 << k)):
            highest[k + 1, first] = max(highest[k, first], highest[k, first + (1 << k)])
    for pair in range(len(found)):
        low, high = min(start[a[pair]], start[b[pair]]), max(start[a[pair]], start[b[pair]])
        row = log2[high - low]
        found[pair] = max(highest[row, low], highest[row, high - (1 << row)])
