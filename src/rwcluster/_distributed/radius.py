"""The radius of the walk, as `choose_radius` finds it among all particles at once."""

from .._neighbours.radius import distance_to_bth
from .._neighbours.table import Neighbours
from .common import Common
from .medians import Ordered, medians
from .records import rows_of
from .regions import Region
from .tasks import Parts


def radius_series(region: Region, table: Neighbours, common: Common) -> list[Ordered]:
    """Return the distances whose medians `find_radius` needs."""
    if common.settings.radius is not None or common.particles == 1:
        return []
    (other, distance), b = rows_of(table, region.own), int(common.settings.n_neighbors)
    if not common.weighted:
        bth = min(b, common.particles) - 1
        return [Ordered.of(distance[:, bth or 1])]
    weight = region.weight[region.own]
    bth = distance_to_bth(distance, region.weight.take(other), min(b, common.weight))
    return [Ordered.of(bth, weight), Ordered.of(distance[:, 1], weight)]


def find_radius(series: Parts, common: Common) -> float:
    """Return it in the particles' frame. It is infinite if the tables are too narrow to tell."""
    if common.settings.radius is not None:
        return common.frame.inner_length(float(common.settings.radius))
    found = medians(series, 1 + common.weighted) if common.particles > 1 else []
    # Where most rows have b copies, reach the nearest different row instead.
    return next(filter(None, found), 1 / common.frame.unit)
