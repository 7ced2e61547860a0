"""Trees as flat arrays: join i of a tree over n leaves makes node n + i, as in SciPy."""

from dataclasses import dataclass

import numpy as np

from .._arrays import forest
from .._arrays.segments import roots
from .._arrays.typing import HostArray
from .._runtime.jit import helper, kernel


@dataclass(frozen=True)
class Tree:
    """Joins in order. With fewer than ``leaves - 1`` of them it is a forest."""

    leaves: int
    children: HostArray  # (joins, 2), int64
    cost: HostArray

    @classmethod
    def chains(cls, zone: HostArray, place: HostArray | None = None) -> "Tree":
        """Return a forest that joins each leaf to the next of its zone.

        With a `place` for each leaf they stand in that order, and the closest pairs join first.
        """
        order = np.argsort(zone, kind="stable") if place is None else np.lexsort((place, zone))
        same = np.flatnonzero(zone[order[1:]] == zone[order[:-1]])
        if place is not None:
            same = same[np.argsort(place[order[same + 1]] - place[order[same]], kind="stable")]
        pairs = np.column_stack([order[same], order[same + 1]])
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
        totals = np.full(shape, -np.inf if largest else 0.0)
        totals[: len(values)] = values
        _pass_up(self.children, totals.reshape(len(totals), totals[0].size), largest)
        return totals

    def least_above(self, values: HostArray) -> HostArray:
        """Return for each join the least of its own value and those of the joins above it."""
        least = np.r_[np.zeros(self.leaves), values]
        _pass_down(self.children, least)
        return least[self.leaves :]

    def under(self, upper: "Tree", zone: HostArray) -> "Tree":
        """Continue a forest, which has one tree for each `zone` of leaves, by a tree over those."""
        nodes = self.leaves + len(self.children)
        root = np.zeros(upper.leaves, np.int64)
        np.maximum.at(root, self.accumulate(zone, largest=True).astype(np.int64), np.arange(nodes))
        node = np.concatenate([root, np.arange(nodes, nodes + len(upper.children))])
        children = np.concatenate([self.children, node[upper.children]])
        return Tree(self.leaves, children, np.concatenate([self.cost, upper.cost]))

    def pruned(self, used: HostArray) -> "Tree":
        """Return the tree over the leaves that the mask keeps."""
        kept = self.accumulate(used)[self.children].min(axis=1) > 0
        real = np.concatenate([used, kept])
        # A join that lost a side stands for the highest node left under it.
        node = self.accumulate(np.where(real, np.cumsum(real), 0), largest=True).astype(np.int64)
        return Tree(int(used.sum()), node[self.children[kept]] - 1, self.cost[kept])

    def links(self, weight: HostArray) -> HostArray:
        """Return each join as a pair of leaves: those at the ends of its sides' heaviest paths.

        A join that is left out of `spanning` then takes off its lighter side alone.
        """
        sides = self.lighter_first(weight)
        return roots(np.r_[np.arange(self.leaves), sides[:, 1]])[sides]

    def lowest_joins(self, pairs: HostArray) -> HostArray:
        """Return the join at which each pair of distinct leaves meets."""
        found = np.empty(len(pairs), np.int64)
        _meet(self.parents(), pairs.astype(np.int64), found)
        return found - self.leaves

    def lighter_first(self, weight: HostArray) -> HostArray:
        """Return `children` with the lighter node of each pair first, given each node's weight."""
        left, right = weight[self.children].T
        return np.where(
            (left <= right * (1 + 1e-9))[:, None], self.children, self.children[:, ::-1]
        )

    def parents(self) -> HostArray:
        parent = np.arange(self.leaves + len(self.children))
        parent[self.children] = parent[self.leaves :, None].copy()
        return parent


@kernel
def _name_nodes(children: HostArray, parent: HostArray) -> None:
    """Turn pairs of leaves into the nodes that hold them when they join."""
    for join in range(children.shape[0]):
        for side in range(2):
            node = children[join, side] = forest.find(parent, children[join, side])
            parent[node] = parent.size // 2 + join


@kernel
def _hand_down(children: HostArray, label: HostArray) -> None:
    leaves, count = label.size - children.shape[0], 0
    for node in range(label.size - 1, -1, -1):
        if label[node] < 0:
            label[node] = count
            count += 1
        if node >= leaves:
            label[children[node - leaves, 0]] = label[children[node - leaves, 1]] = label[node]


@kernel
def _pass_up(children: HostArray, totals: HostArray, largest: bool) -> None:
    leaves = totals.shape[0] - children.shape[0]
    for join in range(children.shape[0]):
        for column in range(totals.shape[1]):
            a, b = totals[children[join, 0], column], totals[children[join, 1], column]
            own = totals[leaves + join, column]
            totals[leaves + join, column] = max(max(a, b), own) if largest else a + b + own


@kernel
def _pass_down(children: HostArray, least: HostArray) -> None:
    for join in range(children.shape[0] - 1, -1, -1):
        for side in range(2):
            child = children[join, side]
            least[child] = min(least[child], least[least.size - children.shape[0] + join])


@helper
def meeting_node(parent: HostArray, a: int, b: int) -> int:
    while a != b:
        a, b = parent[min(a, b)], max(a, b)
    return a


@kernel
def _meet(parent: HostArray, pairs: HostArray, found: HostArray) -> None:
    for pair in range(found.size):
        found[pair] = meeting_node(parent, pairs[pair, 0], pairs[pair, 1])
