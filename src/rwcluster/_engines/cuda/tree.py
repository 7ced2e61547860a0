"""The tree of boxes on the device, and the search for the nearest in it."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from ..._arrays.typing import Array
from ..._neighbours.table import Neighbours, Pairs
from ..._neighbours.waiting import scattered, timed
from ..._prepare.particles import Particles
from ..._resources.resources import Resources
from .launch import TREE, WARP, WARPS, Kernels
from .order import spatial_order

# A query's search grows with the columns. So many fill the largest device, and then end soon.
_VALUES_A_LAUNCH = 2**21
_BOXES_A_BLOCK = 128
_TIMED_LAUNCHES = 4  # more may take long, and are worth a wait for each


class _Share(NamedTuple):
    first: int
    last: int
    first_warp: int
    warps: int


class BoxTree(NamedTuple):
    boxes: Array
    points: Array
    size: int
    base: int

    @classmethod
    def over(cls, points: Array) -> "BoxTree":
        count, columns = points.shape
        base = 1 << (-(-count // WARP) - 1).bit_length()
        boxes = cupy.empty((2 * base, 2, columns), points.dtype)
        tree = cls(boxes, cupy.ascontiguousarray(points), count, base)
        kernels = Kernels(TREE, points.dtype, columns)
        level = base
        while level:
            span = min(level, _BOXES_A_BLOCK)
            kernels.run("fit_boxes", WARPS * level // span, tree, level, span)
            level //= 2 * span
        return tree

    def parts(self, share: slice) -> list[_Share]:
        """Cut a share of queries, each of which gets a lane, into launches."""
        warps = -(-(share.stop - share.start) // WARP)
        step = _VALUES_A_LAUNCH // (WARP * self.points.shape[1])
        starts = range(0, warps, step)
        return [_Share(share.start, share.stop, at, min(step, warps - at)) for at in starts]

    def launch(self, name: str, part: _Share, *arguments: Any) -> None:
        kernels = Kernels(TREE, self.points.dtype, self.points.shape[1])
        kernels.run(name, part.warps, self, part, *arguments)

    def run(self, name: str, share: slice, *arguments: Any) -> None:
        for part in self.parts(share):
            self.launch(name, part, *arguments)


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
    tree = BoxTree.over(particles.points)
    own = isinstance(asked, slice)
    queries = tree.points if own else cupy.ascontiguousarray(asked)
    share = asked if own else slice(0, len(queries))
    shape = share.stop - share.start, count
    found = Neighbours(cupy.empty(shape, np.int32), cupy.empty(shape, particles.dtype))
    nearest = _Nearest(queries, particles.rank, particles.of_rank, *found, count)
    parts = tree.parts(share)
    with timed(len(parts), resources) as advance:
        for i in scattered(len(parts)):
            tree.launch("find_nearest", parts[i], nearest)
            if len(parts) > _TIMED_LAUNCHES:
                cupy.cuda.get_current_stream().synchronize()
                advance()
    return found


def finite_reach(reach: float, dtype: np.dtype[Any]) -> float:
    """Return a distance that is as good as `reach`, and whose square does not overflow."""
    return min(reach, float(np.finfo(dtype).max) ** 0.5 / 2)


def tree_pairs(points: Array, rows: Array, reach: float, threads: int) -> list[Pairs]:
    """Return the pairs within reach among these rows, from a tree over them alone."""
    rows = rows[spatial_order(points[rows], threads)]
    tree, every = BoxTree.over(points[rows]), slice(0, len(rows))
    reach = finite_reach(reach, points.dtype)
    ends = cupy.empty(len(rows), np.int64)
    tree.run("list_pairs", every, reach, (rows, ends, 0, 0, 0))
    ends = ends.cumsum()
    size = int(ends[-1])
    pairs = Pairs(*(cupy.empty(size, dtype) for dtype in (np.int32, np.int32, points.dtype)))
    if size:
        tree.run("list_pairs", every, reach, (rows, ends, *pairs))
    return [Pairs(rows, rows, cupy.zeros(len(rows), points.dtype)), pairs, pairs.reversed()]
