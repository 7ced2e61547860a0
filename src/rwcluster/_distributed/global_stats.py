"""The medians and means over all particles that stage 4 measures each particle against."""

import numpy as np

from .. import _constants as constants
from .._graph.spacing import GlobalStats, capped_mass, log_length, log_spacings
from .context import FitContext
from .neighbours import Neighbourhoods
from .packing import PackedTable
from .records import added, rows_of
from .regions import Region
from .tasks import each, fold


def measure_global_stats(search: Neighbourhoods, context: FitContext) -> tuple[GlobalStats, float]:
    """Return the `GlobalStats`, and the typical ratio of the metric's distances to Euclidean ones.

    Stage 2 has found the medians. The means take another pass over the tables, which only weighted
    particles and the Manhattan metric need.
    """
    typical = search.scale or 1.0
    log_core = float(log_length(np.array([search.core]), typical)[0])
    overall = GlobalStats(context.particles, search.scale, log_core)
    manhattan = context.settings.metric == "manhattan"
    if not (context.weighted or manhattan):
        return overall, 1.0
    regions = search.regions if manhattan else search.slim_regions
    sums = each(_sums, regions, search.tables, typical=typical, context=context)
    mass, inverse, stretch = (total / context.particles for total in fold(added, sums).value())
    return overall._replace(mass=mass, inverse_dimension=inverse), stretch


def _sums(
    region: Region, packed: PackedTable, typical: float, context: FitContext
) -> tuple[float, float, float]:
    """Sum the capped mass, the inverse dimension and the metric's ratio over the own particles."""
    with context.device() as device:
        table, stretch = packed.unpacked(region, device), 1.0
        if context.settings.metric == "manhattan":
            stretch = region.finder(device, context).stretch(device.put(table))
    nearest = table.first(constants.NEAREST)
    own = rows_of(nearest, region.own)
    mass = capped_mass(region.layout.with_isolated_halo(nearest), region.weight)[region.own]
    _, _, inverse = log_spacings(own, own.distance[:, 1], typical, 1, 1)
    return float(mass.sum()), float(inverse.sum(dtype=np.float64)), stretch * len(mass)
