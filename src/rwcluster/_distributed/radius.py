"""The radius of the walk, as `choose_radius` finds it among all particles at once."""

from .._arrays.typing import HostArray
from .._neighbours.radius import distance_to_bth
from .._neighbours.table import Neighbours
from .common import Common
from .medians import Ordered


def radius_series(
    table: Neighbours, weight: HostArray, own: slice | HostArray, common: Common
) -> list[Ordered]:
    """Return the distances whose medians `radius_from` needs, for the `own` particles' table."""
    if common.settings.radius is not None or common.particles == 1:
        return []
    b = int(common.settings.n_neighbors)
    if not common.weighted:
        return [Ordered.of(table.distance[:, max(min(b, common.particles) - 1, 1)])]
    bth = distance_to_bth(table.distance, weight.take(table.other), min(b, common.weight))
    return [Ordered.of(bth, weight[own]), Ordered.of(table.distance[:, 1], weight[own])]


def radius_from(medians: list[float], common: Common) -> float:
    """Return it in the particles' frame. It is infinite if the tables are too narrow to tell."""
    if common.settings.radius is not None:
        return common.frame.inner_length(float(common.settings.radius))
    # Where most rows have b copies, reach the nearest different row instead.
    return next(filter(None, medians), 1 / common.frame.unit)
