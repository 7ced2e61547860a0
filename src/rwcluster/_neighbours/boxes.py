"""A complete binary tree of bounding boxes over runs of points.

``tree[node, 0]`` and ``tree[node, 1]`` are a box's low and high corners. The root is node 1, the
children of n are 2n and 2n + 1, and the second half of the nodes are the leaves. Moving points
only needs new boxes, not a new order. An empty box has its corners at +inf and -inf.
"""

import numpy as np

from .._arrays.typing import HostArray
from .._runtime.jit import helper, kernel


def empty_tree(leaves: int, columns: int) -> HostArray:
    tree = np.empty((2 << (leaves - 1).bit_length(), 2, columns))
    tree[:, 0], tree[:, 1] = np.inf, -np.inf
    return tree


def leaf_boxes(tree: HostArray) -> HostArray:
    return tree[len(tree) // 2 :]


def tree_over(boxes: HostArray) -> HostArray:
    tree = empty_tree(len(boxes), boxes.shape[2])
    leaf_boxes(tree)[: len(boxes)] = boxes
    fit_parents(tree)
    return tree


@helper
def fit_parent(tree: HostArray, node: int) -> None:
    for axis in range(tree.shape[2]):
        tree[node, 0, axis] = min(tree[2 * node, 0, axis], tree[2 * node + 1, 0, axis])
        tree[node, 1, axis] = max(tree[2 * node, 1, axis], tree[2 * node + 1, 1, axis])


@kernel
def fit_parents(tree: HostArray) -> None:
    for node in range(tree.shape[0] // 2 - 1, 0, -1):
        fit_parent(tree, node)


@helper
def skip(node: int, root: int) -> int:
    """Return the next node under `root` that is not under `node`, or 0."""
    while node != root and node & 1:
        node >>= 1
    return 0 if node == root else node + 1


@helper
def squared_gap(tree: HostArray, node: int, boxes: HostArray, box: int) -> float:
    total = 0.0
    for axis in range(tree.shape[2]):
        above = tree[node, 0, axis] - boxes[box, 1, axis]
        gap = max(max(above, boxes[box, 0, axis] - tree[node, 1, axis]), 0.0)
        total += gap * gap
    return total


@kernel
def near_leaves(
    tree: HostArray, boxes: HostArray, reach: HostArray, found: HostArray, count: HostArray
) -> None:
    """Count the leaves within each box's reach, and list as many as `found` has columns."""
    base = tree.shape[0] // 2
    for box in range(boxes.shape[0]):
        node, total = 1, 0
        limit = reach[box] * reach[box]
        while node:
            if squared_gap(tree, node, boxes, box) <= limit:
                if node < base:
                    node *= 2
                    continue
                if total < found.shape[1]:
                    found[box, total] = node - base
                total += 1
            node = skip(node, np.int64(1))  # type: ignore[arg-type]
        count[box] = total


def count_near_leaves(tree: HostArray, boxes: HostArray, reach: HostArray) -> HostArray:
    count = np.empty(len(boxes), np.int64)
    near_leaves(tree, boxes, reach, np.empty((len(boxes), 0), np.int64), count)
    return count


@kernel
def _descend(tree: HostArray, boxes: HostArray, leaf: HostArray) -> None:
    base = tree.shape[0] // 2
    for box in range(boxes.shape[0]):
        node = 1
        while node < base:
            node *= 2
            node += squared_gap(tree, node + 1, boxes, box) < squared_gap(tree, node, boxes, box)
        leaf[box] = node - base


def home_leaves(tree: HostArray, points: HostArray) -> HostArray:
    """Return a leaf close to each point, from which to start looking."""
    leaf = np.empty(len(points), np.int64)
    _descend(tree, np.stack([points, points], axis=1).astype(np.float64), leaf)
    return leaf
