"""The radius of the walk (Eq. 22): the median distance to the b-th nearest, b = `n_neighbors`.

This is `choose_radius` in two halves, between which `medians` combines the partitions.
"""

from .._arrays.typing import HostArray
from .._neighbours.radius import distance_to_bth
from .._neighbours.table import Neighbours
from .context import FitContext
from .medians import Ordered


def radius_series(
    table: Neighbours, weight: HostArray, own: slice | HostArray, context: FitContext
) -> list[Ordered]:
    """Return one partition's share of the distances whose medians `radius_from` needs.

    `weight` has an entry for each particle of the region, and `table` a row for those in `own`. The
    first series holds the distances to the b-th nearest. Weighted particles add a second, with the
    distances to the nearest other particle. There is none if the radius is already known.
    """
    if context.settings.radius is not None or context.particles == 1:
        return []
    b = int(context.settings.n_neighbors)
    if not context.weighted:
        return [Ordered.of(table.distance[:, max(min(b, context.particles) - 1, 1)])]
    bth = distance_to_bth(table.distance, weight.take(table.other), min(b, context.weight))
    return [Ordered.of(bth, weight[own]), Ordered.of(table.distance[:, 1], weight[own])]


def radius_from(medians: list[float], context: FitContext) -> float:
    """Return the radius in the particles' frame, or infinity if the tables list too few to tell."""
    if context.settings.radius is not None:
        return context.frame.inner_length(float(context.settings.radius))
    # Where most rows have b copies, the first median is 0. Then reach the nearest different row.
    return next(filter(None, medians), 1 / context.frame.unit)
