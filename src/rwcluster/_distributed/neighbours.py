"""Stage 2: each partition fetches its halo, and searches its region."""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.spacing import core_column, scale_neighbour
from .._neighbours.search import table_width
from .._neighbours.table import Neighbours
from .common import Common, download
from .exchange import Mail
from .halos import DEEP_HALO_COLUMNS, exact_halos, planned_halos, takes_a_step
from .medians import Ordered, medians
from .packing import PackedTable
from .partitions import Copies, Partitions, Rows, in_spatial_order
from .radius import radius_from, radius_series
from .records import joined, rows_of
from .regions import Halos, Region
from .tasks import Parts, each, field, inline, keep


class _Searched(NamedTuple):
    table: PackedTable
    series: list[Ordered]  # the scales, the core distances, and then `radius_series`
    lists: Mail  # rows of the table for the other halos, with the ranks of the whole
    outline: Region


class Neighbourhoods(NamedTuple):
    points: Parts  # of each partition's own particles, and perhaps of its halo after them
    regions: Parts
    outlines: Parts  # the regions, but wide ones without their points
    tables: Parts
    lists: Parts  # what arrived of `_Searched.lists`
    halos: Halos
    radius: float
    scale: float  # the median
    core: float  # the median
    stepping: bool
    listed: bool  # the step has only the neighbours in the table, as after an approximate search
    degrees_known: bool  # the halo's, since all their neighbours are in the region too


def find_neighbours(partitions: Partitions) -> Neighbourhoods:
    own, common = partitions.own, partitions.common
    overlapping = common.sizes.overlapping and len(own) > 1
    width, radius = min(table_width(common.settings), common.particles), None
    while True:
        if overlapping or len(own) == 1:
            halos, halo, covered = *planned_halos(partitions), math.inf
        else:
            halos, halo, covered = exact_halos(partitions, width, radius)
        listed = overlapping
        if overlapping and common.columns <= constants.SKETCH_COLUMNS:
            (halo,), middle = keep(halo), [len(own) // 2]
            listed = each(
                _is_approximate, own.pick(middle), halo.pick(middle), common=common
            ).value()
        searched = each(
            _search, own, halo, halos.copies, width=width, own_only=listed, common=common
        )
        tables, outlines, series, lists, *wide = keep(
            field("table", searched),
            field("outline", searched),
            field("series", searched),
            halos.post.deliver(field("lists", searched)),
            *([] if common.narrow else [halo]),
            remark=common.remark("finding neighbours"),
        )
        scale, core, *lengths = medians(series)
        radius = radius_from(lengths, common)
        if math.isinf(radius):  # light particles: look further
            width, radius = min(2 * width, common.particles), None
            continue
        # The cost of a listed step does not follow the radius.
        affordable = listed or radius <= covered < math.inf
        stepping = common.settings.max_iter > 0 and (
            affordable or takes_a_step(own, radius, common)
        )
        if radius <= covered or not stepping:
            break
    regions = inline(Region.with_points, outlines, own, *wide) if wide else outlines
    known = len(own) == 1 or common.columns <= DEEP_HALO_COLUMNS
    return Neighbourhoods(
        inline(attrgetter("points"), own if wide else regions), regions, outlines, tables, lists,
        halos, radius, scale, core, stepping, listed, known,
    )  # fmt: skip


def _is_approximate(own: Rows, halo: Rows, common: Common) -> bool:
    """Where a tree is quick, the search is exact whatever was allowed."""
    with common.tools() as tools:
        rows = joined(own, halo)
        region = Region.of(rows_of(rows, in_spatial_order(rows.points, tools)), None, common)
        return region.finder(tools, common).way == "approximate"


def _search(
    own: Rows, halo: Rows, copies: Copies, width: int, own_only: bool, common: Common
) -> _Searched:
    region = Region.of(own, halo, common)
    with common.tools() as tools:
        finder = region.finder(tools, common, own_only)
        other, distance = download(finder.nearest(min(width, len(region.row))))
    if (missing := width - other.shape[1]) > 0:  # a tiny cell fills its lists with itself
        other = np.hstack([other, other[:, :1].repeat(missing, axis=1)])
        distance = np.pad(distance, ((0, 0), (0, missing)), "edge")
    table, used = rows_of(Neighbours(other, distance), region.own), min(width, constants.NEAREST)
    core = core_column(common.settings.min_cluster_size, used)
    columns = scale_neighbour(common.particles, used), core
    series = [Ordered.of(table.distance[:, column]) for column in columns]
    series += radius_series(table, region.weight, region.own, common)
    sent = rows_of(table, copies.particle).first(constants.NEAREST)
    lists = Mail(copies.to, Neighbours(region.row[sent.other], sent.distance))
    outline = region if common.narrow else region.without_points()
    return _Searched(PackedTable.of(Neighbours(other, distance), common), series, lists, outline)
