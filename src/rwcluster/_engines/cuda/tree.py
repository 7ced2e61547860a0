"""The tree of boxes on the device, and the search for the nearest in it."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from ..._neighbours.table import Neighbours
from ..._prepare.particles import Particles
from ..._runtime.resources import Resources
from ..._runtime.typing import Array
from .launch import TREE, WARP, Kernels


class Tree(NamedTuple):
    boxes: Array
    points: Array
    size: int
    base: int
    width: int

    @classmethod
    def over(cls, points: Array) -> "Tree":
        count, columns = points.shape
        base = 1 << (-(-count // WARP) - 1).bit_length()
        boxes = cupy.empty((2 * base, 2, columns), points.dtype)
        tree = cls(boxes, cupy.ascontiguousarray(points), count, base, columns)
        kernels = Kernels(TREE, points.dtype, columns)
        for level in reversed(range(base.bit_length())):
            warps = -(-(columns << level) // WARP)
            kernels.run("fit_boxes", warps, tree, _Share(1 << level, 2 << level))
        return tree

    def run(self, name: str, share: slice, *arguments: Any) -> None:
        """Launch a kernel that gives each of a share of queries a lane."""
        warps, kernels = (
            -(-(share.stop - share.start) // WARP),
            Kernels(TREE, self.points.dtype, self.width),
        )
        kernels.run(name, warps, self, _Share(share.start, share.stop), *arguments)


class _Share(NamedTuple):
    first: int
    last: int


class _Nearest(NamedTuple):
    queries: Array
    rank: Array
    of_rank: Array
    other: Array
    distance: Array
    width: int


def tree_nearest(
    particles: Particles, asked: Array | slice, count: int, resources: Resources
) -> Neighbours:
    tree = Tree.over(particles.points)
    own = isinstance(asked, slice)
    queries = tree.points if own else cupy.ascontiguousarray(asked)
    share = asked if own else slice(0, len(queries))
    shape = share.stop - share.start, count
    found = Neighbours(cupy.empty(shape, np.int32), cupy.empty(shape, particles.dtype))
    tree.run(
        "find_nearest", share, _Nearest(queries, particles.rank, particles.of_rank, *found, count)
    )
    return found
