"""The compiled form of `_neighbours.cells.nearest_in_cells`: all cells in a few launches."""

from collections.abc import Callable
from typing import NamedTuple

import cupy
import numpy as np

from ..._arrays.typing import Array
from ..._neighbours.cells import Cells
from ..._runtime.resources import Resources
from .launch import ROWS, Kernels
from .lists import Lists

_QUERIES_A_LAUNCH = 2**16


class _Cells(NamedTuple):
    points: Array
    starts: Array
    size: int
    columns: int


class _Probes(NamedTuple):
    queries: Array
    probe: Array
    width: int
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
    by_column = cupy.ascontiguousarray(cells.points[cells.members].T)
    filed = _Cells(by_column, cells.starts, *cells.points.shape)
    lists = Lists.empty(cells.rank[cells.members], len(queries), count)
    asking = cupy.ascontiguousarray(queries), cupy.ascontiguousarray(probe, np.int32)
    # Queries with one home probe much the same cells, which then stay in the cache.
    order, kernels = probe[:, 0].argsort(), Kernels(ROWS, np.dtype(np.float32))
    for first in range(0, len(order), _QUERIES_A_LAUNCH):
        rows = order[first : first + _QUERIES_A_LAUNCH]
        probes = _Probes(*asking, probe.shape[1], rows, len(rows))
        kernels.run("search_cells", len(rows), filed, probes, lists)
        advance(len(rows))
    return lists.members(cells.rank)
