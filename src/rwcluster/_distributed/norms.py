"""The medians and means over all particles that stage 4 measures each one against."""

import numpy as np

from .. import _constants as constants
from .._graph.spacing import (
    GlobalStats,
    capped_mass,
    log_length,
    log_spacings,
)
from .common import Common
from .neighbours import Neighbourhoods
from .packing import PackedTable
from .records import added, rows_of
from .regions import Region
from .tasks import each, fold


def measure_norms(found: Neighbourhoods, common: Common) -> tuple[GlobalStats, float]:
    """Also return the typical ratio of the metric's distances to Euclidean ones."""
    scale, core = found.scale, found.core
    norms = GlobalStats(
        common.particles, scale, float(log_length(np.array([core]), scale or 1.0)[0])
    )
    manhattan = common.settings.metric == "manhattan"
    if not (common.weighted or manhattan):
        return norms, 1.0
    sums = each(
        _sums,
        found.regions if manhattan else found.outlines,
        found.tables,
        typical=scale or 1.0,
        common=common,
    )
    mass, growth, stretch = (total / common.particles for total in fold(added, sums).value())
    return norms._replace(mass=mass, growth=growth), stretch


def _sums(
    region: Region, packed: PackedTable, typical: float, common: Common
) -> tuple[float, float, float]:
    with common.tools() as tools:
        table, stretch = packed.unpacked(region, tools), 1.0
        if common.settings.metric == "manhattan":
            stretch = region.finder(tools, common).stretch(tools.put(table))
    nearest = table.first(constants.NEAREST)
    own = rows_of(nearest, region.own)
    mass = capped_mass(region.layout.with_silent_halo(nearest), region.weight)[region.own]
    growth = log_spacings(own, own.distance[:, 1], typical, 1, 1)[2]
    return float(mass.sum()), float(growth.sum(dtype=np.float64)), stretch * len(mass)
