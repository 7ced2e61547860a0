"""The compiled forms of `_graph.borders.sum_borders` and `_graph.bridges.bridge_lengths`."""

from typing import NamedTuple

import cupy
import numpy as np

from ... import _constants as constants
from ..._arrays.typing import Array
from ..._graph import bridges
from ..._graph.borders import Borders, Edges
from ..._walk.result import Geometry
from .distances import pair_distances
from .launch import REGISTER_COLUMNS, ROWS, Kernels
from .spacing import NeighbourTable

_SLOT_WORDS = 5
_SLOTS_A_GROUP = 24  # at first; few groups have half as many borders


class _Edges(NamedTuple):
    walked: Array
    columns: int
    walked_length: Array
    scale: Array
    mass: Array
    discounted_mass: Array
    log_core: Array
    log_sparsity: Array
    group: Array
    typical: float
    walked_share: float = constants.WALKED_SHARE
    sharpness: float = constants.SHARPNESS
    faint: float = constants.FAINT


def sum_borders(edges: Edges, group: Array, count: int, budget: int) -> Borders:
    """Its result is on the host."""
    table, spacing = NeighbourTable.of(edges.nearest), edges.spacing
    dtype = table.distance.dtype
    walked: tuple[Array, int, Array] = 0, 0, 0  # null pointers
    if edges.walked is not None and edges.walked.shape[1] <= REGISTER_COLUMNS:
        walked = cupy.ascontiguousarray(edges.walked), edges.walked.shape[1], 0
    elif edges.walked is not None:
        own = cupy.arange(table.size, dtype=np.int32)
        walked = 0, 0, pair_distances(edges.walked, own, edges.walked, table.other)
    masses, logs = (spacing.mass, edges.discounted_mass), (spacing.log_core, spacing.log_sparsity)
    given = _Edges(*walked, edges.scale, *masses, *logs, group, edges.typical)
    fields = zip(Borders._fields, [np.int32] * 2 + [dtype] * 3, strict=True)
    record = np.dtype(list(fields))
    # Many groups have few borders each, so a table that starts within the budget may well do.
    size = 1 << min(_SLOTS_A_GROUP * count, budget // (32 * _SLOT_WORDS) + 64).bit_length()
    while True:
        space = cupy.zeros(_SLOT_WORDS * size + 1, np.int64)
        counts = space[-1:].view(np.int32)
        for adding in range(2):
            table.each_row("add_edges", given, (space, size, counts), adding)
        found = cupy.empty(size * record.itemsize, np.uint8)
        Kernels(ROWS, dtype).each("list_borders", size, (space, size, counts), found)
        borders, crowded = counts.get().tolist()
        if not crowded:
            break
        size *= 4
    listed = found[: borders * record.itemsize].get().view(record)
    order = np.argsort(listed["a"].astype(np.int64) * count + listed["b"])
    return Borders(*(listed[name].take(order) for name in Borders._fields))


def bridge_lengths(geometry: Geometry, group: Array, ends: bridges.Ends, count: int) -> Array:
    if not geometry.euclidean or count == len(group):
        return bridges.bridge_lengths(geometry, group, ends, count)
    points, rank = geometry.points, geometry.rank
    pairs, rows = len(ends[0]), (cupy.ascontiguousarray(points), *points.shape)
    lists = [
        np.concatenate([[0], np.cumsum(np.bincount(side, minlength=count)), np.argsort(side)])
        for side in ends
    ]
    sides, found = cupy.asarray(np.array(lists, np.int32)), cupy.full((4, pairs), -1, np.int64)
    for turn in range(4):
        own, target = sides[1 - turn % 2], found[turn - 1] if turn else 0
        given = rows, group, rank, (own, own[count + 1 :]), target, found[turn]
        Kernels(ROWS, points.dtype).each("nearest_members", len(group), *given)
    there, here = found[2:].astype(np.int32)
    return geometry.measure(here, there)
