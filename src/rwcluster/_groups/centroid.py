"""The paper's merge (Sec. 6.3): join the smallest cluster to the one with the nearest centroid."""

import numpy as np

from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._neighbours import boxes
from .._runtime.jit import helper, kernel
from . import heap
from .tree import Tree


def centroid_tree(size: HostArray, centres: HostArray, order: HostArray) -> Tree:
    """Join the clumps down to one. Ties go to the lower clump. `order` is a spatial one."""
    count = len(size)
    # Each centroid is a leaf of its own in a tree of boxes, which follows them as they move.
    tree = boxes.tree_over(np.stack([centres[order]] * 2, axis=1))
    children, cost = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    queue = np.empty(2 * count), np.empty(2 * count, np.int64)
    _join_all(tree, order, invert(order), size, np.arange(count), *queue, children, cost)
    return Tree(count, children, cost)


@helper
def _refit(tree: HostArray, node: int) -> None:
    while node > 1:
        node >>= 1
        boxes.fit_parent(tree, node)


@helper
def _nearest(tree: HostArray, order: HostArray, own: int) -> int:
    base = tree.shape[0] // 2
    nearest, least = -1, np.inf
    searched, root = own >> 1, own ^ 1
    node = root
    while root:
        gap = boxes.squared_gap(tree, node, tree, own)
        if gap <= least and gap < np.inf:
            if node < base:
                node *= 2
                continue
            if gap < least or order[node - base] < nearest:
                nearest, least = order[node - base], gap
        node = boxes.skip(node, root)
        if not node:
            node = root = searched ^ 1
            searched >>= 1
    return nearest


@kernel
def _join_all(
    tree: HostArray,
    order: HostArray,
    place: HostArray,
    size: HostArray,
    node_of: HostArray,
    keys: HostArray,
    items: HostArray,
    children: HostArray,
    cost: HostArray,
) -> None:
    base, queued = tree.shape[0] // 2, heap.empty()
    for clump in range(len(size)):
        queued = heap.push(keys, items, queued, size[clump], clump)
    for join in range(len(size) - 1):
        while keys[0] != size[items[0]]:  # it has grown or gone since
            queued = heap.pop(keys, items, queued)
        small = items[0]
        queued = heap.pop(keys, items, queued)
        other = _nearest(tree, order, base + place[small])
        gone, kept = base + place[small], base + place[other]
        total = size[small] + size[other]
        for axis in range(tree.shape[2]):
            shift = (tree[gone, 0, axis] - tree[kept, 0, axis]) * (size[small] / total)
            tree[kept, 0, axis] = tree[kept, 1, axis] = tree[kept, 0, axis] + shift
            tree[gone, 0, axis], tree[gone, 1, axis] = np.inf, -np.inf
        _refit(tree, gone)
        _refit(tree, kept)
        children[join, 0], children[join, 1] = node_of[small], node_of[other]
        cost[join] = np.log(size[small])
        node_of[other], size[other], size[small] = len(size) + join, total, -1.0
        queued = heap.push(keys, items, queued, total, other)
