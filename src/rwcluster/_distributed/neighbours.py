"""Stage 2: each partition fetches its halo, and searches its region."""

import math
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import numbers
from .._arrays.typing import HostArray
from .._graph.spacing import core_neighbour, scale_neighbour
from .._neighbours.search import table_width
from .._neighbours.table import Neighbours
from .common import Common, Tools, download
from .exchange import Mail
from .halos import exact_halos, planned_halos, takes_a_step
from .medians import Ordered, medians
from .partitions import Copies, Partitions, Rows, in_spatial_order
from .radius import radius_from, radius_series
from .records import joined, rows_of
from .regions import Halos, Region
from .tasks import Parts, each, field, inline, keep

_MEASURED_COLUMNS = 4  # in so few, measuring a distance again is quicker than storing it


class Searched(NamedTuple):
    """A region's table of the nearest. The halo's rows are missing, or right only in the region."""

    other: HostArray
    distance: HostArray | None
    series: list[Ordered]  # the scales, the core distances, and then `radius_series`
    lists: Mail  # rows of the table for the other halos, with the ranks of the whole
    outline: Region

    def table(self, region: Region, tools: Tools) -> Neighbours:
        if self.distance is not None:
            return Neighbours(self.other, self.distance)
        points, other = tools.put((region.points, self.other))
        own = numbers(other, len(self.other))
        return Neighbours(
            self.other, download(tools.engine.search.pair_distances(points, own, points, other))
        )


class Neighbourhoods(NamedTuple):
    own: Parts  # see `Partitions`
    regions: Parts
    outlines: Parts  # the regions without their points
    searched: Parts
    lists: Parts  # what arrived of `Searched.lists`
    halos: Halos
    radius: float
    scale: float  # the median
    core: float  # the median
    stepping: bool
    listed: bool  # the step has only the neighbours in the table, as after an approximate search

    def for_tables(self, common: Common) -> Parts:
        """Return as much of the regions as `Searched.table` needs."""
        return self.regions if is_measured_again(common) else self.outlines


def is_measured_again(common: Common) -> bool:
    return common.settings.metric != "manhattan" and common.columns <= _MEASURED_COLUMNS


def find_neighbours(partitions: Partitions) -> Neighbourhoods:
    own, common = partitions.own, partitions.common
    overlapping = common.sizes.overlapping and len(own) > 1
    width, radius = min(table_width(common.settings), common.particles), None
    while True:
        if overlapping or len(own) == 1:
            halos, covered = planned_halos(partitions), math.inf
        else:
            halos, covered = exact_halos(partitions, width, radius)
        halo, listed = halos.share(own), overlapping
        if overlapping and common.columns <= constants.SKETCH_COLUMNS:
            (halo,), middle = keep(halo), [len(own) // 2]
            listed = each(
                _is_approximate, own.pick(middle), halo.pick(middle), common=common
            ).value()
        searched = each(
            _search, own, halo, halos.copies, width=width, own_only=listed, common=common
        )
        halo, searched, outlines, series, lists = keep(
            halo,
            searched,
            field("outline", searched),
            field("series", searched),
            halos.post.deliver(field("lists", searched)),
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
            regions = inline(Region.with_points, outlines, own, halo)
            return Neighbourhoods(
                own, regions, outlines, searched, lists, halos, radius, scale, core, stepping,
                listed,
            )  # fmt: skip


def _is_approximate(own: Rows, halo: Rows, common: Common) -> bool:
    """Where a tree is quick, the search is exact whatever was allowed."""
    with common.tools() as tools:
        rows = joined(own, halo)
        region = Region.of(rows_of(rows, in_spatial_order(rows.points, tools)), None, common)
        return region.finder(tools, common).way == "approximate"


def _search(
    own: Rows, halo: Rows, copies: Copies, width: int, own_only: bool, common: Common
) -> Searched:
    region = Region.of(own, halo, common)
    with common.tools() as tools:
        finder = region.finder(tools, common, own_only)
        other, distance = download(finder.nearest(min(width, len(region.row))))
    if (missing := width - other.shape[1]) > 0:  # a tiny cell fills its lists with itself
        other = np.hstack([other, other[:, :1].repeat(missing, axis=1)])
        distance = np.pad(distance, ((0, 0), (0, missing)), "edge")
    table, last = (
        rows_of(Neighbours(other, distance), region.own),
        min(width, constants.NEAREST) - 1,
    )
    core = min(core_neighbour(common.settings.min_cluster_size), last)
    columns = scale_neighbour(common.particles, last + 1), core
    series = [Ordered.of(table.distance[:, column]) for column in columns]
    series += radius_series(table, region.weight, region.own, common)
    sent = rows_of(table, copies.particle).first(constants.NEAREST)
    lists = Mail(copies.to, Neighbours(region.row[sent.other], sent.distance))
    stored = None if is_measured_again(common) else distance
    return Searched(other, stored, series, lists, region.without_points())
