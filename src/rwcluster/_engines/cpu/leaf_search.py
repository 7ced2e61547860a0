"""The tree search in very few columns, with a lane for each query of a leaf.

There the queries of a leaf share most of their neighbours. So each point enters all their lists at
once, by a chain of minima and maxima that has no branch.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays.typing import HostArray
from ..._neighbours.boxes import skip
from ..._neighbours.table import Neighbours
from ..._runtime.jit import helper, kernel
from . import lanes
from .lanes import WIDTH
from .search import Leaves, box_gaps, squared_distances

MOST_COLUMNS, MOST_NEIGHBOURS = 4, 32  # with more, `search.find_nearest` is quicker
SLOTS = 4096
# Narrower vectors have no minimum of 64-bit integers. With AVX2 this took 1.6 times as long.
SUITS_THE_PROCESSOR = lanes.has_feature("avx512f")


class Scratch(NamedTuple):
    keys: HostArray  # (neighbours, lanes), sorted; as `lanes.sort_keys` makes them
    squares: HostArray  # (points of a leaf, lanes)
    recent: HostArray  # (SLOTS,): the last point seen with each remainder of its rank


@helper
def _offer(
    points: Leaves, other: int, leaf: int, rank: HostArray, scratch: Scratch, bound: Any
) -> Any:
    """Let the points of `other` into the lists of `leaf`, and return their new bounds."""
    (keys, squares, recent), blocks, passing = scratch, points.blocks, 0
    for place in range(WIDTH):
        found = squared_distances(blocks, leaf, blocks, other, place)
        lanes.store(squares, place * WIDTH, found)
        passing |= (lanes.below(found, bound) != 0) << place
    while passing:
        place = lanes.lowest_bit(passing)
        passing &= passing - 1
        own = np.uint32(rank[np.uint64(other * WIDTH + place)])
        recent[own % SLOTS] = other * WIDTH + place
        key = lanes.sort_keys(lanes.load(squares, place * WIDTH), own)
        for at in range(0, keys.size, WIDTH):
            held = lanes.load(keys, at)
            lanes.store(keys, at, lanes.lesser_keys(held, key))
            key = lanes.greater_keys(held, key)
    # A little past the last one kept, since a lower rank wins a tie in float32.
    last = lanes.key_values(lanes.load(keys, keys.size - WIDTH))
    return lanes.multiply_add(last, lanes.splat(1 + 2e-7), lanes.splat(2e-38))


@kernel
def find_nearest(
    first: int,
    last: int,
    points: Leaves,
    rank: HostArray,
    of_rank: HostArray,
    scratch: Scratch,
    nearest: Neighbours,
) -> None:
    """Fill `nearest` for the points of these leaves, with squared distances."""
    (tree, blocks, _, _), (keys, _, recent), (index, distance) = points, scratch, nearest
    base, columns, ranks = tree.shape[0] // 2, blocks.shape[1], keys.view(np.uint32)
    for leaf in range(first, last):
        for at in range(0, keys.size, WIDTH):
            lanes.store(keys, at, lanes.sort_keys(lanes.splat(np.inf), 2**32 - 1))
        searched = node = root = base + leaf
        bound = lanes.splat(np.inf)
        while root:
            # An unused lane is at infinity, and so is never below its bound.
            if lanes.below(box_gaps(tree, node, blocks, leaf), bound):
                if node < base:
                    node *= 2
                    continue
                bound = _offer(points, node - base, leaf, rank, scratch, bound)
            node = skip(node, root)
            if not node:
                node = root = searched ^ 1
                searched >>= 1
        for lane in range(min(WIDTH, index.shape[0] - (leaf - first) * WIDTH)):
            row = np.uint64((leaf - first) * WIDTH + lane)
            for column in range(index.shape[1]):
                # The table of all ranks is too large for the cache.
                own, total = ranks[column, 2 * lane], 0.0
                j = recent[own % SLOTS]
                j = j if rank[j] == own else np.uint32(of_rank[own])
                for axis in range(columns):
                    offset = blocks[j // WIDTH, axis, j % WIDTH] - blocks[leaf, axis, lane]
                    total += offset * offset
                index[row, column], distance[row, column] = j, total
