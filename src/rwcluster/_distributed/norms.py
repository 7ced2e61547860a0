"""The medians and means over all particles that stage 4 measures each one against."""

import numpy as np

from .. import _constants as constants
from .._graph.spacing import (
    Norms,
    capped_mass,
    core_neighbour,
    log_length,
    log_spacings,
    scale_neighbour,
)
from .._neighbours.table import Neighbours
from .common import Common
from .medians import Ordered, medians
from .neighbours import Neighbourhoods
from .records import added, rows_of
from .regions import Layout, Region
from .tasks import each, fold, keep


def measure_norms(found: Neighbourhoods, common: Common) -> tuple[Norms, float]:
    """Also return the typical ratio of the metric's distances to Euclidean ones."""
    (series,) = keep(each(_spacings, found.layouts, found.tables, common=common))
    scale, core = medians(series, 2)
    norms = Norms(common.particles, scale, float(log_length(np.array([core]), scale or 1.0)[0]))
    if not common.weighted and common.settings.metric != "manhattan":
        return norms, 1.0
    sums = each(_sums, found.regions, found.tables, typical=scale or 1.0, common=common)
    mass, growth, stretch = (total / common.particles for total in fold(added, sums).value())
    return norms._replace(mass=mass, growth=growth), stretch


def _spacings(layout: Layout, table: Neighbours, common: Common) -> list[Ordered]:
    distance = table.distance[: layout.own, : constants.NEAREST]
    width = distance.shape[1]
    core = min(core_neighbour(common.settings.min_cluster_size), width - 1)
    return [Ordered.of(distance[:, i]) for i in (scale_neighbour(common.particles, width), core)]


def _sums(
    region: Region, table: Neighbours, typical: float, common: Common
) -> tuple[float, float, float]:
    nearest = table.first(constants.NEAREST)
    own, stretch = rows_of(nearest, region.own), 1.0
    mass = capped_mass(region.layout.with_silent_halo(nearest), region.weight)[region.own]
    growth = log_spacings(own, own.distance[:, 1], typical, 1, 1)[2]
    if common.settings.metric == "manhattan":
        with common.tools() as tools:
            stretch = region.finder(tools, common).stretch(tools.put(table))
    return float(mass.sum()), float(growth.sum(dtype=np.float64)), stretch * len(mass)
