"""The compiled form of `_neighbours.cells.nearest_in_cells`: all cells in a few launches."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.basics import in_blocks
from ..._arrays.precision import squared_norms
from ..._arrays.typing import Array, HostArray
from ..._neighbours.cells import Cells, as_floats, by_cell
from ..._resources.resources import Resources
from . import blas
from .launch import SEARCH, Kernels
from .lists import NearestKeys

_QUERIES_A_LAUNCH = 2**16
_SIDE = 128  # as in cells.cu
_MOST_BYTES = 2**32  # of tiles at a time


class _Probes(NamedTuple):
    probe: Array
    width: int
    starts: Array
    rows: Array
    size: int


def nearest_in_cells(
    cells: Cells,
    queries: Array,
    probe: Array,
    count: int,
    resources: Resources,
    advance: Callable[[int], None],
) -> Array:
    search = _Search(cells, cupy.ascontiguousarray(queries), count)
    probe = cupy.ascontiguousarray(probe, np.int32)
    # Queries with one home probe much the same cells, which then stay in the cache.
    order = probe[:, 0].argsort()
    for first in range(0, len(order), _QUERIES_A_LAUNCH):
        rows = order[first : first + _QUERIES_A_LAUNCH]
        probes = _Probes(probe, probe.shape[1], cells.starts, rows, len(rows))
        if queries.dtype == np.int8:
            resources.budget.attempt(lambda budget: search.by_products(probes, budget))  # noqa: B023
        else:
            search.directly(probes)
        advance(len(rows))
    return search.lists.members(cells.rank)


class _Search:
    def __init__(self, cells: Cells, queries: Array, count: int) -> None:
        self._cells, self._queries = cells, queries
        self._kernels = Kernels(SEARCH, np.dtype(np.float32))
        self.lists = NearestKeys.empty(cells.rank[cells.members], len(queries), count)

    @cached_property
    def _floats(self) -> tuple[Array, Array, int, int]:
        points = self._cells.points
        by_column = cupy.ascontiguousarray(points[self._cells.members].T, np.float32)
        return as_floats(self._queries), by_column, *points.shape

    @cached_property
    def _squares(self) -> tuple[Array, Array]:
        def squares(table: Array) -> Array:
            return in_blocks(lambda rows: squared_norms(as_floats(table[rows])), table)

        return squares(self._queries), squares(self._cells.points)[self._cells.members]

    @cached_property
    def _starts(self) -> HostArray:
        return self._cells.starts.get()

    def directly(self, probes: _Probes) -> None:
        self._kernels.run("search_cells", probes.size, probes, self._floats, self.lists)

    def by_products(self, probes: _Probes, budget: int) -> None:
        """Multiply each cell's queries by its points. Halves are taken until the tiles fit."""
        # After running out of memory, a query that is offered a point again would list it twice.
        self.lists.clear(probes.rows)
        waiting, columns = [probes.rows], self._queries.shape[1]
        most = min(budget, _MOST_BYTES) // (_SIDE * (4 * _SIDE + 2 * columns))
        while waiting:
            rows = waiting.pop()
            part = probes._replace(rows=rows, size=len(rows))
            cell = probes.probe[rows].ravel()
            entry, edges = by_cell(cell, len(self._starts) - 1)
            plan = _Plan.of(edges.get(), self._starts)
            if plan.tiles > most and len(rows) > _SIDE:
                waiting += [rows[len(rows) // 2 :], rows[: len(rows) // 2]]
            elif plan.tiles > most or not self._multiply(part, cell, entry, plan):
                self.directly(part)

    def _multiply(self, probes: _Probes, cell: Array, entry: Array, plan: "_Plan") -> bool:
        """`entry` orders the `cell` of each probe. Return whether cuBLAS took the product."""
        if not plan.tiles:
            return True
        asking = probes.rows[entry // probes.width].astype(np.int32)
        firsts = cupy.asarray(plan.firsts())
        queries = self._gather(self._queries, asking, firsts[0])
        points = self._gather(self._cells.points, self._cells.members, firsts[1])
        if (tiles := blas.integer_products(queries, points)) is None:
            return False
        place = cupy.empty(len(entry), np.int64)
        place[entry] = cupy.arange(len(entry))
        start, across, first = cupy.asarray([plan.edges[:-1], plan.across, plan.first])[:, cell]
        run, row = divmod(place - start, _SIDE)
        products = tiles, (first + run * across) * _SIDE + row, *self._squares
        self._kernels.run("search_products", probes.size, probes, products, self.lists)
        return True

    def _gather(self, table: Array, rows: Array, first: Array) -> Array:
        tiles = cupy.empty((len(first), _SIDE, table.shape[1]), np.int8)
        given = table, table.shape[1] // 4, rows, len(rows), first, len(first), tiles
        self._kernels.run("gather_tiles", len(first) * _SIDE, *given)
        return tiles


class _Plan(NamedTuple):
    """Each cell's tiles are a grid, with its queries down and its points across."""

    edges: HostArray  # where each cell's queries start,
    starts: HostArray  # and its points
    across: HostArray
    first: HostArray  # each cell's first tile
    tiles: int

    @classmethod
    def of(cls, edges: HostArray, starts: HostArray) -> "_Plan":
        down, across = (-(-np.diff(marks) // _SIDE) for marks in (edges, starts))
        ends = np.cumsum(down * across)
        return cls(edges, starts, across, ends - down * across, int(ends[-1]))

    def firsts(self) -> HostArray:
        """Return each tile's first query and first point, of shape (2, tiles)."""
        cell = np.repeat(np.arange(len(self.first)), np.diff(self.first, append=self.tiles))
        down, across = divmod(np.arange(self.tiles) - self.first[cell], self.across[cell])
        return np.array([self.edges[cell] + _SIDE * down, self.starts[cell] + _SIDE * across], "i4")
