"""Trees as flat arrays: join i of a tree over n leaves makes node n + i, as in SciPy."""

from dataclasses import dataclass

import numpy as np

from .._runtime.jit import kernel
from .._runtime.typing import HostArray


@dataclass(frozen=True)
class Tree:
    """Joins in order. With fewer than ``leaves - 1`` of them it is a forest."""

    leaves: int
    children: HostArray  # (joins, 2), int64
    cost: HostArray

    def cut(self, count: int) -> HostArray:
        """Return each leaf's cluster, from 0, when `count` clusters remain."""
        label = np.full(2 * self.leaves - count, -1)
        _hand_down(self.children[: self.leaves - count], label)
        return label[: self.leaves]

    def accumulate(self, values: HostArray, largest: bool = False) -> HostArray:
        """Add to each node's value those of all nodes below it, or take the largest."""
        totals = np.zeros(self.leaves + len(self.children))
        totals[: len(values)] = values
        _pass_up(self.children, totals, largest)
        return totals

    def top(self, label: HostArray) -> "Tree":
        """Return the joins above a cut, as a tree over that cut's clusters."""
        count = int(label.max()) + 1
        below = self.leaves - count
        node = np.r_[
            self.accumulate(label, largest=True)[: self.leaves + below], count : 2 * count - 1
        ]
        return Tree(count, node.astype(np.int64)[self.children[below:]], self.cost[below:])

    def under(self, upper: "Tree", zone: HostArray) -> "Tree":
        """Continue a forest, which has one tree for each `zone` of leaves, by a tree over those."""
        nodes = self.leaves + len(self.children)
        root = np.zeros(upper.leaves, np.int64)
        np.maximum.at(root, self.accumulate(zone, largest=True).astype(np.int64), np.arange(nodes))
        node = np.r_[root, nodes : nodes + len(upper.children)]
        children = np.concatenate([self.children, node[upper.children]])
        return Tree(self.leaves, children, np.concatenate([self.cost, upper.cost]))

    def pruned(self, leaf: HostArray) -> tuple["Tree", HostArray]:
        """Drop the leaves that `leaf` does not name, and renumber it to match."""
        used, leaf = np.unique(leaf, return_inverse=True)
        node = np.full(2 * self.leaves, -1)
        node[used] = np.arange(len(used))
        kept: list[int] = []
        for join, pair in enumerate(self.children):
            if node[pair].min() >= 0:
                node[self.leaves + join] = len(used) + len(kept)
                kept.append(join)
            else:
                node[self.leaves + join] = node[pair].max()
        return Tree(len(used), node[self.children[kept]], self.cost[kept]), leaf

    def spans(self) -> tuple[HostArray, HostArray]:
        """Lay the leaves in a row, and return where each node's leaves start and stop."""
        size = self.accumulate(np.ones(self.leaves)).astype(np.int64)
        start = np.zeros_like(size)
        for join in reversed(range(len(self.children))):
            left, right = self.children[join]
            start[left] = start[self.leaves + join]
            start[right] = start[left] + size[left]
        return start, start + size


def group_sums(group: HostArray, values: HostArray, weight: HostArray) -> HostArray:
    """Return the weighted sum of the rows of `values` in each group."""
    sums = np.zeros((int(group.max()) + 1, values.shape[1]))
    _add_rows(group.astype(np.int32, copy=False), values, weight, sums)
    return sums


def order_by_rank(group: HostArray, rank: HostArray) -> HostArray:
    """Return the groups in the caller's row order, so that ties do not depend on the axes."""
    lowest = np.full(int(group.max()) + 1, np.iinfo(rank.dtype).max, rank.dtype)
    np.minimum.at(lowest, group, rank)
    return np.argsort(lowest).astype(np.int32)


@kernel
def _add_rows(group: HostArray, values: HostArray, weight: HostArray, sums: HostArray) -> None:
    for i in range(group.size):
        for axis in range(values.shape[1]):
            sums[group[i], axis] += weight[i] * values[i, axis]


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
    leaves = totals.size - children.shape[0]
    for join in range(children.shape[0]):
        a, b, own = totals[children[join, 0]], totals[children[join, 1]], totals[leaves + join]
        totals[leaves + join] = max(max(a, b), own) if largest else a + b + own
