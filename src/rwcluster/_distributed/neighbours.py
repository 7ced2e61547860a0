"""Stage 2: each partition fetches its halo, and searches its region."""

import math
from typing import NamedTuple

import numpy as np

from .._neighbours.search import table_width
from .._neighbours.table import Neighbours
from .common import Common
from .halos import exact_halos, nearest_in, planned_halos, takes_a_step
from .partitions import Partitions
from .radius import find_radius, radius_series
from .regions import Halos, Layout, Region
from .tasks import Parts, each, keep


class Neighbourhoods(NamedTuple):
    regions: Parts
    layouts: Parts  # of the regions, for tasks that need no more of them
    tables: Parts  # their rows for the halo are missing, or right only within the region
    halos: Halos
    radius: float
    stepping: bool
    overlapping: bool


def find_neighbours(partitions: Partitions) -> Neighbourhoods:
    common = partitions.common
    width = min(table_width(common.settings), common.particles)
    while (found := _search(partitions, width)) is None:  # light particles: look further
        width = min(2 * width, common.particles)
    return found


def _search(partitions: Partitions, width: int) -> Neighbourhoods | None:
    own, common = partitions.own, partitions.common
    overlapping, stepping = common.sizes.overlapping and len(own) > 1, None
    if overlapping or len(own) == 1:
        halos = planned_halos(partitions)
    elif (exact := exact_halos(partitions, width)) is None:
        return None
    else:
        halos, stepping = exact
    regions = each(Region.of, own, halos.share(own), name="region", common=common)
    tables = each(_table, regions, width=width, own_only=overlapping, common=common)
    regions, tables, layouts, series = keep(
        regions,
        tables,
        each(_layout, regions, urgent=True),
        each(radius_series, regions, tables, urgent=True, common=common),
        remark=common.remark("finding neighbours"),
    )
    if math.isinf(radius := find_radius(series, common)):
        return None
    if stepping is None:  # among cells, the cost of a step does not follow the radius
        wanted = common.settings.max_iter > 0
        stepping = wanted if overlapping else takes_a_step(own, radius, common)
    return Neighbourhoods(regions, layouts, tables, halos, radius, stepping, overlapping)


def _table(region: Region, width: int, own_only: bool, common: Common) -> Neighbours:
    other, distance = nearest_in(region, width, common, own_only)
    if (missing := width - other.shape[1]) > 0:  # a tiny cell fills its lists with itself
        other = np.hstack([other, other[:, :1].repeat(missing, axis=1)])
        distance = np.pad(distance, ((0, 0), (0, missing)), "edge")
    return Neighbours(other, distance)


def _layout(region: Region) -> Layout:
    return region.layout
