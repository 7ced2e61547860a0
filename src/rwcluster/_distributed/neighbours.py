"""Stage 2: each partition fetches its halo, and finds the nearest neighbours in its region."""

import math
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.spacing import core_column, scale_neighbour
from .._neighbours.search import table_width
from .._neighbours.table import Neighbours
from .context import FitContext, download
from .halos import DEEP_HALO_COLUMNS, can_step, exact_halos, pair_sample, planned_halos
from .medians import Ordered, medians
from .packing import PackedTable
from .partitions import Copies, Partitions, Rows
from .radius import radius_from, radius_series
from .records import joined, rows_of
from .regions import Halos, Points, Region
from .shuffle import Messages
from .tasks import Parts, each, field, inline, keep


class _Searched(NamedTuple):
    """What the search of one region gives."""

    table: PackedTable
    series: list[Ordered]  # the own particles' scales, their core distances, and `radius_series`
    halo_rows: Messages  # the rows of the table that other halos need, with global ids
    slim_region: Region  # without its points, unless they are narrow


class Neighbourhoods(NamedTuple):
    """The result of stage 2. Each `Parts` has one item per partition."""

    points: Parts  # `Points`
    regions: Parts  # `Region`
    slim_regions: Parts  # the same, but without the points unless they are narrow
    tables: Parts  # `PackedTable`
    halo_tables: Parts  # the halo's `Neighbours` as their owners found them, by global id
    halos: Halos
    radius: float  # of the walk, in the particles' frame
    scale: float  # the median distance to the neighbour that `scale_neighbour` names
    core: float  # the median core distance
    stepping: bool  # a step is to be taken
    approximate: bool  # the search was, so the step uses only the neighbours in the table
    degrees_known: bool  # a region holds all the neighbours of the halo particles that it needs


def find_neighbours(partitions: Partitions) -> Neighbourhoods:
    """Choose the halos, search each region, and find the radius of the walk.

    It starts again if the tables list too few neighbours to give the radius, or if the halos turn
    out to be too thin for a step of that radius.
    """
    own, context = partitions.own, partitions.context
    overlapping = context.sizes.overlapping and len(own) > 1
    width, radius = min(table_width(context.settings), context.particles), None
    while True:
        if overlapping or len(own) == 1:
            halos, halo, covered = *planned_halos(partitions), math.inf
        else:
            halos, halo, covered = exact_halos(partitions, width, radius)
        approximate = overlapping
        if overlapping and context.columns <= constants.SKETCH_COLUMNS:
            (halo,) = keep(halo)
            middle = (parts.pick([len(own) // 2]) for parts in (own, halo))
            approximate = each(_is_approximate, *middle, context=context).value()
        searched = each(
            _search, own, halo, halos.copies, balanced=True,
            width=width, own_only=approximate, context=context,
        )  # fmt: skip
        tables, slim, series, halo_tables, *wide = keep(
            field("table", searched),
            field("slim_region", searched),
            field("series", searched),
            halos.shuffle.deliver(field("halo_rows", searched)),
            *([] if context.narrow else [halo]),
            remark=context.remark("finding neighbours"),
        )
        scale, core, *lengths = medians(series)
        radius = radius_from(lengths, context)
        if math.isinf(radius):  # the listed neighbours weigh less than `n_neighbors`
            width, radius = min(2 * width, context.particles), None
            continue
        # The cost of a step within the table does not depend on the radius.
        affordable = approximate or radius <= covered < math.inf
        stepping = context.settings.max_iter > 0 and (
            affordable or can_step(pair_sample(own, context), radius, context)
        )
        if radius <= covered or not stepping:
            break
    regions = inline(Region.with_points, slim, own, *wide) if wide else slim
    points = inline(Points.of, own, *wide) if wide else inline(Points.of, slim)
    known = len(own) == 1 or context.columns <= DEEP_HALO_COLUMNS
    return Neighbourhoods(
        points, regions, slim, tables, halo_tables, halos,
        radius, scale, core, stepping, approximate, known,
    )  # fmt: skip


def _is_approximate(own: Rows, halo: Rows, context: FitContext) -> bool:
    """Return whether the search of this region would be approximate.

    Where a tree is quick, the search is exact even with ``search="approximate"``.
    """
    with context.device() as device:
        rows = joined(own, halo)
        region = Region.of(rows_of(rows, device.spatial_order(rows.points)), None, context)
        return region.finder(device, context).way == "approximate"


def _search(
    own: Rows, halo: Rows, copies: Copies, width: int, own_only: bool, context: FitContext
) -> _Searched:
    """Find the `width` nearest of each particle in one region, counting the particle itself."""
    region = Region.of(own, halo, context)
    with context.device() as device:
        finder = region.finder(device, context, own_only)
        other, distance = download(finder.nearest(min(width, len(region.points))))
    if (missing := width - other.shape[1]) > 0:  # in a tiny region, pad with the particle itself
        other = np.hstack([other, other[:, :1].repeat(missing, axis=1)])
        distance = np.pad(distance, ((0, 0), (0, missing)), "edge")
    table, used = rows_of(Neighbours(other, distance), region.own), min(width, constants.NEAREST)
    core = core_column(context.settings.min_cluster_size, used)
    columns = scale_neighbour(context.particles, used), core
    series = [Ordered.of(table.distance[:, column]) for column in columns]
    series += radius_series(table, region.weight, region.own, context)
    sent = rows_of(table, copies.particle).first(constants.NEAREST)
    halo_rows = Messages(copies.to, Neighbours(region.global_id[sent.other], sent.distance))
    slim = region if context.narrow else region.without_points()
    return _Searched(PackedTable.of(Neighbours(other, distance), context), series, halo_rows, slim)
