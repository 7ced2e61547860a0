"""Trees as flat arrays: join i of a tree over n leaves makes node n + i, as in SciPy."""

from dataclasses import dataclass

import numpy as np

from .._runtime import forest
from .._runtime.arrays import invert
from .._runtime.jit import kernel
from .._runtime.typing import HostArray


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
        children = np.column_stack([order[same], order[same + 1]])
        _name_nodes(children, forest.singletons(2 * len(zone)))
        return cls(len(zone), children, np.full(len(same), -np.inf))

    def cut(self, count: int) -> HostArray:
        """Return each leaf's cluster, from 0, when `count` clusters remain."""
        label = np.full(2 * self.leaves - count, -1, np.int32)
        _hand_down(self.children[: self.leaves - count], label)
        return label[: self.leaves]

    def accumulate(self, values: HostArray, largest: bool = False) -> HostArray:
        """Add to each node's values those of all nodes below it, or take the largest."""
        totals = np.zeros((self.leaves + len(self.children), *values.shape[1:]))
        totals[: len(values)] = values
        _pass_up(self.children, totals.reshape(len(totals), totals[0].size), largest)
        return totals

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

    def with_last(self, joins: HostArray) -> tuple["Tree", HostArray]:
        """Make these joins, a mask that holds all above them, the last. Also return the order."""
        order = np.argsort(joins, kind="stable")
        node = np.concatenate([np.arange(self.leaves), self.leaves + invert(order)])
        return Tree(self.leaves, node[self.children[order]], self.cost[order]), order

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
