"""The compiled form of `_graph.borders.sum_borders`."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from ... import _constants as constants
from ..._arrays.typing import Array
from ..._graph.borders import Borders, Edges, row_spans
from ..._neighbours.table import Neighbours
from .launch import ROWS, Kernels
from .products import pair_distances
from .spacing import Table


class _Edges(NamedTuple):
    first: int
    walked: Array
    scale: Array
    mass: Array
    pull: Array
    group: Array
    walked_share: float = constants.WALKED_SHARE
    sharpness: float = constants.SHARPNESS
    faint: float = constants.FAINT


class _Crossing(NamedTuple):
    entry: Array
    weight: Array
    log_core: Array
    log_sparsity: Array
    typical: float


class _Borders(NamedTuple):
    pair: Array
    cut_weight: Array
    sparsity_sum: Array
    log_reachability: Array
    size: int

    @classmethod
    def empty(cls, size: int, dtype: np.dtype[Any]) -> "_Borders":
        cut_weight, sparsity_sum, log_reachability = cupy.empty((3, size), dtype)
        return cls(cupy.empty(size, np.uint64), cut_weight, sparsity_sum, log_reachability, size)


def sum_borders(edges: Edges, group: Array, count: int, budget: int) -> Borders:
    """Its result is on the host."""
    parts = [_fold(_crossings(edges, group, rows)) for rows in row_spans(edges.nearest, budget)]
    whole = parts[0]
    if len(parts) > 1:
        pair, weight, sparsity, reach = (cupy.concatenate([p[n] for p in parts]) for n in range(4))
        whole = _fold(_Borders(pair, weight, sparsity, reach, len(pair)))
    pair, *sums = (values.get() for values in whole[:4])
    return Borders((pair >> 32).astype(np.int32), pair.astype(np.int32), *sums)


def _crossings(edges: Edges, group: Array, rows: slice) -> _Borders:
    table, spacing = Table.of(Neighbours(*(part[rows] for part in edges.nearest))), edges.spacing
    walked: Array = 0  # a null pointer
    if edges.walked is not None:
        own = cupy.arange(rows.start, rows.stop, dtype=np.int32)
        walked = pair_distances(edges.walked, own, edges.walked, table.other)
    given = _Edges(rows.start, walked, edges.scale, spacing.mass, edges.pull, group)
    weight, crosses = cupy.empty_like(table.distance), cupy.empty(table.other.size, bool)
    table.each_row("weigh_edges", given, weight, crosses)
    (entry,) = crosses.nonzero()
    crossing = _Crossing(entry, weight, spacing.log_core, spacing.log_sparsity, edges.typical)
    found = _Borders.empty(len(entry), weight.dtype)
    Kernels(ROWS, weight.dtype).each("list_crossings", found.size, table, given, crossing, found)
    return found


def _fold(borders: _Borders) -> _Borders:
    dtype = borders.cut_weight.dtype
    kernels, order, opens = (
        Kernels(ROWS, dtype),
        borders.pair.argsort(),
        cupy.empty(borders.size, bool),
    )
    kernels.each("mark_runs", borders.size, borders, order, opens)
    (starts,) = opens.nonzero()
    folded = _Borders.empty(len(starts), dtype)
    kernels.run("fold_runs", folded.size, borders, order, starts, folded)
    return folded
