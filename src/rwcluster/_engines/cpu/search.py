"""Kernels that take a leaf of sixteen queries through the tree together.

``blocks[leaf, axis, lane]`` holds the points, with infinity in unused lanes. A search by radius
lists *contacts*: a leaf, and for each query a mask of the lanes that are its neighbours.

From a few columns up, ``rough`` holds the same points in float32, and ``rough_tree`` their boxes.
They only screen leaves, and exact distances decide.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays.forest import unite
from ..._arrays.typing import HostArray
from ..._neighbours.boxes import skip
from ..._neighbours.table import Neighbours
from ..._runtime.jit import helper, kernel
from . import lanes, singles
from .lanes import WIDTH

SCREENED_COLUMNS = 6
_MANY_COLUMNS = 24
_ALL_AT_ONCE = 9  # queries; fewer are screened one by one
_ALL = 2**WIDTH - 1


class Leaves(NamedTuple):
    tree: HostArray
    blocks: HostArray
    rough_tree: HostArray
    rough: HostArray


class Contacts(NamedTuple):
    """The neighbours of a run of leaves; those of its i-th are ``starts[i]:starts[i + 1]``."""

    first: int
    starts: HostArray
    others: HostArray
    masks: HostArray


class Best(NamedTuple):
    """The nearest so far, with a row for each query of a leaf."""

    keys: HostArray
    found: HostArray
    bounds: HostArray


@kernel
def pack(
    first: int,
    last: int,
    points: HostArray,
    blocks: HostArray,
    rough: HostArray,
    boxes: HostArray,
    moved: HostArray,
) -> None:
    """Copy points into their leaves, box the leaves, and note which ones changed."""
    for leaf in range(first, last):
        changed = False
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for lane in range(min(WIDTH, points.shape[0] - leaf * WIDTH)):
                value = points[leaf * WIDTH + lane, axis]
                changed |= value != blocks[leaf, axis, lane]
                blocks[leaf, axis, lane] = value
                low, high = min(low, value), max(high, value)
            boxes[leaf, 0, axis], boxes[leaf, 1, axis] = low, high
        for axis in range(rough.shape[1]):
            for lane in range(WIDTH):  # clipping brings no two points further apart
                rough[leaf, axis, lane] = min(max(blocks[leaf, axis, lane], -1e30), 1e30)
        moved[leaf] = changed


@helper
def box_gaps(tree: HostArray, node: int, queries: HostArray, leaf: int) -> Any:
    """Return the squared distance from each query of a leaf to a node's box."""
    columns = tree.shape[2]
    total = lanes.splat(0.0)
    for axis in range(columns):
        query = lanes.load(queries, (leaf * columns + axis) * WIDTH)
        low = lanes.splat(lanes.item(tree, 2 * node * columns + axis))
        high = lanes.splat(lanes.item(tree, (2 * node + 1) * columns + axis))
        gap = lanes.maximum(lanes.subtract(low, query), lanes.subtract(query, high))
        gap = lanes.maximum(lanes.splat(0.0), gap)
        total = lanes.multiply_add(gap, gap, total)
    return total


@helper
def squared_distances(
    blocks: HostArray, other: int, queries: HostArray, leaf: int, lane: int
) -> Any:
    """Return the squared distance from one query to each point of the leaf `other`."""
    columns = blocks.shape[1]
    total = lanes.splat(0.0)
    for axis in range(columns):
        query = lanes.splat(lanes.item(queries, (leaf * columns + axis) * WIDTH + lane))
        offset = lanes.subtract(lanes.load(blocks, (other * columns + axis) * WIDTH), query)
        total = lanes.multiply_add(offset, offset, total)
    return total


@helper
def rounding_of(rough: HostArray, queries: HostArray, leaf: int) -> Any:
    """Bound how far float32 displaces each query of a leaf, together with a point near it."""
    total = lanes.splat(0.0)
    for axis in range(rough.shape[1]):
        query = lanes.load(queries, (leaf * rough.shape[1] + axis) * WIDTH)
        total = lanes.multiply_add(query, query, total)
    return lanes.multiply_add(lanes.sqrt(total), lanes.splat(2e-7), lanes.splat(1e-17))


@helper
def widened(limit: Any, rounding: Any, columns: int) -> Any:
    """Return squared limits in float32 that lose no point to its rounding."""
    wider = lanes.multiply(lanes.add(lanes.sqrt(limit), rounding), lanes.splat(1 + columns * 3e-7))
    return singles.narrow(lanes.multiply(wider, wider))


@helper
def rough_box_gaps(tree: HostArray, node: int, queries: HostArray, leaf: int) -> Any:
    columns = tree.shape[2]
    zero = total = singles.splat(0.0)
    for axis in range(columns):
        query = singles.load(queries, (leaf * columns + axis) * WIDTH)
        under = singles.subtract(singles.load_one(tree, 2 * node * columns + axis), query)
        over = singles.subtract(query, singles.load_one(tree, (2 * node + 1) * columns + axis))
        total = singles.add_square(singles.maximum(singles.maximum(under, over), zero), total)
    return total


@helper
def screen(
    active: int, queries: HostArray, leaf: int, rough: HostArray, other: int, limit: Any
) -> int:
    """Drop the queries that float32 shows to have no point of `other` within a widened `limit`."""
    columns = rough.shape[1]
    here, there = leaf * columns * WIDTH, other * columns * WIDTH
    if lanes.count_bits(active) >= _ALL_AT_ONCE:
        return active & singles.any_within(queries, rough, (here, there, columns), limit)
    kept = 0
    while active:
        lane, total = lanes.lowest_bit(active), singles.splat(0.0)
        active &= active - 1
        for at in range(0, columns * WIDTH, WIDTH):
            query = singles.load_one(queries, here + at + lane)
            total = singles.add_square(
                singles.subtract(singles.load(rough, there + at), query), total
            )
        kept |= (singles.at_most(total, singles.splat(singles.lane(limit, lane))) != 0) << lane
    return kept


@helper
def skip_in_tree(node: int) -> int:
    """As `skip` from the root of the whole tree, without a loop."""
    node = (node + 1) >> lanes.lowest_bit(node + 1)
    return 0 if node == 1 else node


@helper
def unboxed_from(tree: HostArray) -> int:
    """Return the first node too small to test: screening its leaves is quicker than its box."""
    return tree.shape[0] // (16 if tree.shape[2] >= _MANY_COLUMNS else 8)


@kernel
def find_contacts(
    room: Contacts, last: int, points: Leaves, awake: HostArray, reach: float, onward: bool
) -> int:
    """List the contacts of awake leaves while there is room, and return the leaf it stopped at.

    `onward` leaves out the contacts with earlier leaves.
    """
    (first, starts, others, masks), (tree, blocks, rough_tree, rough) = room, points
    base, unboxed, screened = tree.shape[0] // 2, unboxed_from(tree), rough.shape[1]
    limit = lanes.splat(reach * reach)
    used = starts[0] = 0
    for leaf in range(first, last):
        if used + blocks.shape[0] > others.size:
            return leaf
        node, reached = (base + leaf if onward else 1) * awake[leaf], _ALL
        wide = widened(limit, rounding_of(rough, blocks, leaf), screened)
        while node:
            if not screened:
                reached = lanes.at_most(box_gaps(tree, node, blocks, leaf), limit)
            elif node < unboxed:
                reached = singles.at_most(rough_box_gaps(rough_tree, node, rough, leaf), wide)
            if reached and node < base:
                node *= 2
                continue
            active = reached if node - base < blocks.shape[0] else 0
            if screened:
                active = screen(active, rough, leaf, rough, node - base, wide)
            if active:
                seen = 0
                for lane in range(WIDTH):
                    masks[used, lane] = 0
                while active:
                    lane = lanes.lowest_bit(active)
                    active &= active - 1
                    squares = squared_distances(blocks, node - base, blocks, leaf, lane)
                    mask = masks[used, lane] = lanes.at_most(squares, limit)
                    seen |= mask
                others[used] = node - base
                used += seen != 0
            node = skip_in_tree(node)
        starts[leaf - first + 1] = used
    return last


@kernel
def count_neighbours(
    found: Contacts, weight: HostArray, weighted: bool, degree: HostArray
) -> float:
    """Eq. 5 for the leaves that have contacts. Return their sum of weight times degree."""
    first, starts, others, masks = found
    pairs = 0.0
    for i in range(starts.size - 1):
        if starts[i] == starts[i + 1]:
            continue
        for lane in range(min(WIDTH, degree.size - (first + i) * WIDTH)):
            count, total = 0, 0.0
            for contact in range(starts[i], starts[i + 1]):
                mask = np.int64(masks[contact, lane])
                count += lanes.count_bits(mask)
                while weighted and mask:
                    total += weight[others[contact] * WIDTH + lanes.lowest_bit(mask)]
                    mask &= mask - 1
            own = (first + i) * WIDTH + lane
            degree[own] = total if weighted else count
            pairs += weight[own] * degree[own]
    return pairs


@kernel
def unite_contacts(found: Contacts, parent: HostArray) -> None:
    first, starts, others, masks = found
    for leaf in range(first, first + starts.size - 1):
        for contact in range(starts[leaf - first], starts[leaf - first + 1]):
            for lane in range(WIDTH if others[contact] <= leaf else 0):
                mask = np.int64(masks[contact, lane])
                while mask:
                    other = others[contact] * WIDTH + lanes.lowest_bit(mask)
                    unite(parent, leaf * WIDTH + lane, other)
                    mask &= mask - 1


@helper
def _insert(keys: Any, found: Any, key: float, index: float) -> tuple[Any, Any]:
    """Insert into sixteen sorted keys with no branch, dropping the last."""
    new = lanes.splat(key)
    earlier = lanes.shift_in(key, keys)
    entering = lanes.where_below(new, earlier, lanes.shift_in(index, found), lanes.splat(index))
    found = lanes.where_below(new, keys, entering, found)
    return lanes.where_below(new, keys, lanes.maximum(earlier, new), keys), found


@helper
def offer_leaf(
    blocks: HostArray,
    other: int,
    rank: HostArray,
    queries: HostArray,
    leaf: int,
    lane: int,
    count: int,
    keys: HostArray,
    found: HostArray,
    bounds: HostArray,
) -> None:
    """Let the points of `other` into one query's row of nearest points, and tighten its bound."""
    squares = squared_distances(blocks, other, queries, leaf, lane)
    closer = lanes.below(squares, lanes.splat(bounds[lane]))
    if closer:
        spare = bounds.size - WIDTH
        lanes.store(bounds, spare, squares)
        first = lane * keys.shape[1]
        head, head_found = lanes.load(keys, first), lanes.load(found, first)
        while closer:
            place = lanes.lowest_bit(closer)
            closer &= closer - 1
            j = other * WIDTH + place
            key = lanes.sort_key(lanes.item(bounds, spare + place), rank[np.uint64(j)])
            # In a longer row, each sixteen take either the new key or the last of those before.
            for at in range(first + keys.shape[1] - WIDTH, first, -WIDTH):
                lanes.store(keys, first, head)
                lanes.store(found, first, head_found)
                before = lanes.item(keys, at - 1)
                entry = (before, lanes.item(found, at - 1)) if key < before else (key, float(j))
                tail = _insert(lanes.load(keys, at), lanes.load(found, at), entry[0], entry[1])
                lanes.store(keys, at, tail[0])
                lanes.store(found, at, tail[1])
            head, head_found = _insert(head, head_found, key, float(j))
        lanes.store(keys, first, head)
        lanes.store(found, first, head_found)
        # A little past the last one kept, since a lower rank wins a tie in float32.
        bounds[lane] = lanes.key_value(keys[lane, count - 1]) * (1 + 2e-7) + 2e-38


@helper
def clear_rows(rows: int, keys: HostArray, bounds: HostArray) -> None:
    for row in range(keys.shape[0]):
        bounds[row] = np.inf if row < rows else -1.0
        for at in range(0, keys.shape[1], WIDTH):
            lanes.store(keys, row * keys.shape[1] + at, lanes.splat(lanes.sort_key(np.inf, 2**31)))


@helper
def report_rows(
    blocks: HostArray,
    queries: HostArray,
    leaf: int,
    rows: int,
    found: HostArray,
    index: HostArray,
    distance: HostArray,
    at: int,
) -> None:
    stride, width = blocks.shape[1] * WIDTH, index.shape[1]
    for row in range(np.uint64(rows)):
        for column in range(np.uint64(width)):
            j, total = np.int64(found[row, column]), 0.0
            for axis in range(0, stride, WIDTH):
                there = lanes.item(blocks, (j >> 4) * stride + axis + (j & 15))
                offset = there - lanes.item(queries, leaf * stride + axis + np.int64(row))
                total += offset * offset
            index[np.uint64(at) + row, column], distance[np.uint64(at) + row, column] = j, total


@kernel
def find_nearest(
    first: int,
    last: int,
    points: Leaves,
    rank: HostArray,
    asking: Leaves,
    home: HostArray,
    best: Best,
    nearest: Neighbours,
) -> None:
    """Fill `nearest` for these leaves, with squared distances, searching outward from a home."""
    (tree, blocks, rough_tree, rough), (_, queries, _, rough_queries) = points, asking
    screened = rough.shape[1]
    (keys, found, bounds), (index, distance) = best, nearest
    base, unboxed, count = tree.shape[0] // 2, unboxed_from(tree), index.shape[1]
    for leaf in range(first, last):
        rows = min(WIDTH, index.shape[0] - (leaf - first) * WIDTH)
        clear_rows(rows, keys, bounds)
        searched = node = root = base + home[leaf]
        rounding, reached = rounding_of(rough, queries, leaf), _ALL
        wide = widened(lanes.load(bounds, 0), rounding, screened)
        while root:
            if not screened:
                reached = lanes.below(box_gaps(tree, node, queries, leaf), lanes.load(bounds, 0))
            elif node < unboxed or node == root:
                gaps = rough_box_gaps(rough_tree, node, rough_queries, leaf)
                reached = singles.at_most(gaps, wide)
            if reached and node < base:
                node *= 2
                continue
            active = reached if node - base < blocks.shape[0] else 0
            if screened:
                active = screen(active, rough_queries, leaf, rough, node - base, wide)
            offered = active
            while active:
                lane = lanes.lowest_bit(active)
                active &= active - 1
                offer_leaf(
                    blocks, node - base, rank, queries, leaf, lane, count, keys, found, bounds
                )
            if screened and offered:
                wide = widened(lanes.load(bounds, 0), rounding, screened)
            node = skip(node, root)
            if not node:
                node = root = searched ^ 1
                searched >>= 1
        report_rows(blocks, queries, leaf, rows, found, index, distance, (leaf - first) * WIDTH)
