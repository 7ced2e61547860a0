"""Points filed in cells, and the search among a few cells for each query."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from .._arrays.backend import to_host
from .._arrays.basics import arange_like, namespace, take
from .._arrays.typing import Array
from .._resources.resources import Resources
from .blocks import Block
from .selection import Selection, runs, tile_side


class Cells(NamedTuple):
    """The points of cell c are ``members[starts[c]:starts[c + 1]]``."""

    points: Array  # float32, or int8 within ROUNDED_LEVELS and with padded columns
    rank: Array
    members: Array
    starts: Array

    @classmethod
    def of(cls, points: Array, rank: Array, cell: Array, count: int) -> "Cells":
        return cls(points, rank, *by_cell(cell, count))


def as_floats(points: Array) -> Array:
    """Return the points of cells in float32, in which the distances of int8 ones are exact too."""
    xp = namespace(points)
    return xp.astype(points, xp.float32, copy=False)


def by_cell(cell: Array, count: int) -> tuple[Array, Array]:
    """Return the entries in the order of their cells, and where each cell's start."""
    xp = namespace(cell)
    order = xp.astype(xp.argsort(cell, stable=False), xp.int32)
    starts = xp.searchsorted(take(cell, order), arange_like(cell, count + 1))
    return order, xp.astype(starts, xp.int64, copy=False)


def nearest_in_cells(
    cells: Cells,
    queries: Array,
    probe: Array,
    count: int,
    resources: Resources,
    advance: Callable[[int], None],
) -> Array:
    """Return each query's nearest in the cells of its row of `probe`, or -1 if they hold too few.

    `advance` is told how many more queries are done.
    """
    xp, starts, probes = namespace(queries), to_host(cells.starts).tolist(), probe.shape[1]
    cells, queries = cells._replace(points=as_floats(cells.points)), as_floats(queries)
    selection = Selection(cells.points, cells.rank, queries, count)
    side = tile_side(selection.side, 0, resources, resources.budget.size)
    entry, edges = by_cell(xp.reshape(probe, (-1,)), len(starts) - 1)
    rows = entry // probes
    for cell, (low, high) in enumerate(pairwise(to_host(edges).tolist())):
        for part in runs(cells.members[starts[cell] : starts[cell + 1]], side):
            centre = take(cells.points, part[:1])[0, :]
            block = Block.of(cells.points, part, centre)
            for some in runs(rows[low:high], side):
                selection.offer(Block.of(queries, some, centre), block)
        advance(high // probes - low // probes)
    return selection.found()
