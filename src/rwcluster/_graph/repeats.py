"""Piles of nearly equal rows among ordinary ones, which count as one row as equal rows do."""

import math

from .. import _constants as constants
from .._arrays.basics import arange_like, median, namespace, take
from .._arrays.segments import components, segment_min, segment_sum
from .._arrays.typing import Array
from .._neighbours.table import Neighbours
from .spacing import GlobalStats, Spacing


def is_heavy(weight: Array, total: Array | float, min_cluster_size: float) -> Array:
    """Say which particles could be clusters alone. At most MOST_PILES are, to bound the graph."""
    return (weight >= max(min_cluster_size, 1.5)) & (weight * constants.MOST_PILES >= total)


def combine_piles(
    nearest: Neighbours, spacing: Spacing, typical: float, overall: GlobalStats | None
) -> tuple[Spacing, Array | None]:
    """Find the piles of several particles, and return the corrected spacing and each one's pile.

    A pile is a connected set of particles whose core distances are REPEAT times less than usual,
    and which ordinary particles have among their nearest. Its members share one row between them,
    and take the core distance, scale and sparsity of those ordinary particles.

    The second result has shape (particles,). It gives the lowest index in each particle's pile, or
    the particle's own index outside a pile. It is None if no core distance is short enough for one.
    """
    xp, (count, width) = namespace(nearest.other), nearest.other.shape
    if float(xp.min(spacing.log_core)) >= -math.log(constants.REPEAT):
        return spacing, None
    # The baseline is the log of a usual distance: the typical scale, or CLOSE median core distances
    # if that is less. Among many small clusters the typical scale reaches across gaps.
    baseline = overall.log_core if overall else median(spacing.log_core)
    baseline = min(0.0, baseline + math.log(constants.CLOSE))
    tight = spacing.log_core < baseline - math.log(constants.REPEAT)
    # Take the edges into tight particles. Short ones between two tight particles link a set.
    (entry,) = xp.nonzero(xp.reshape(take(tight, nearest.other), (-1,)))
    own = xp.astype(entry // width, xp.int32)
    other, length = (take(xp.reshape(table, (-1,)), entry) for table in nearest)
    linked = take(tight, own) & (
        length < constants.CLOSE * typical * math.exp(baseline) / constants.REPEAT
    )
    pile = components(own, xp.where(linked, other, own), count)

    # A tight set that no ordinary row has among its nearest is a cluster with a scale of its own.
    ordinary = take(spacing.log_core, own) > baseline + math.log(constants.CLOSE / constants.REPEAT)

    def least_nearby(values: Array) -> Array:
        """Return the least value among the ordinary particles with an edge into each one's set.

        It has shape (particles,), and is infinite where there is no such edge.
        """
        seen = xp.where(ordinary, take(values, own), xp.inf)
        return take(segment_min(seen, take(pile, other), count, xp.inf), pile)

    nearby_core, margin = least_nearby(spacing.log_core), math.log(constants.CLOSE)
    widest = -take(segment_min(-spacing.log_core, pile, count, xp.inf), pile)
    # A set is a pile if the particles around it are not sparse, yet far sparser than any member.
    in_pile = (nearby_core < margin) & (nearby_core > widest + margin)
    members = xp.astype(take(segment_sum(spacing.rows, pile, count), pile), nearby_core.dtype)
    share = xp.where(in_pile, 1 / members, 1.0)
    spacing = Spacing(
        share,
        spacing.mass * share,
        xp.where(in_pile, nearby_core, spacing.log_core),
        xp.where(in_pile, least_nearby(spacing.log_scale), spacing.log_scale),
        spacing.inverse_dimension,
        xp.where(in_pile, least_nearby(spacing.log_sparsity), spacing.log_sparsity),
    )
    return spacing, xp.where(in_pile, pile, arange_like(pile, count))
