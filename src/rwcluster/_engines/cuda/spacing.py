"""The compiled forms of `_graph.spacing`, each one pass over the table of the nearest."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from ... import _constants as constants
from ..._arrays.typing import Array
from ..._graph.spacing import MOST_GROWTH
from ..._neighbours.table import Neighbours
from .launch import ROWS, Kernels


class NeighbourTable(NamedTuple):
    other: Array
    distance: Array
    size: int
    width: int

    @classmethod
    def of(cls, nearest: Neighbours) -> "NeighbourTable":
        other, distance = map(cupy.ascontiguousarray, nearest)
        return cls(other, distance, *other.shape)

    def each_row(self, name: str, *arguments: Any) -> None:
        Kernels(ROWS, self.distance.dtype).each(name, self.size, self, *arguments)


class _Logs(NamedTuple):
    scale: Array
    typical: float
    core: int
    furthest: int
    most_growth: float
    log_core: Array
    log_scale: Array
    growth: Array


def log_spacings(
    nearest: Neighbours, scale: Array, typical: float, core: int, threads: int
) -> tuple[Array, Array, Array]:
    found = cupy.empty_like(scale), cupy.empty_like(scale), cupy.empty_like(scale)
    logs = _Logs(scale, typical, core, constants.CORE_NEIGHBOUR, MOST_GROWTH, *found)
    NeighbourTable.of(nearest).each_row("log_spacings", logs)
    return found


def hub_discount(nearest: Neighbours) -> Array:
    table, dtype = NeighbourTable.of(nearest), nearest.distance.dtype
    in_degree, discount = cupy.zeros(table.size, np.int32), cupy.empty(table.size, dtype)
    table.each_row("count_in_degree", in_degree)
    Kernels(ROWS, dtype).each(
        "discount_hubs", table.size, in_degree, table.size, constants.HUB_IN_DEGREE, discount
    )
    return discount


def kernel_widths(nearest: Neighbours, scale: Array, threads: int) -> Array:
    table, widths = NeighbourTable.of(nearest), scale.copy()
    if table.width > constants.EVEN_RUN:
        table.each_row("narrow_even_runs", constants.EVEN_STEP, constants.EVEN_RUN, widths)
    return widths
