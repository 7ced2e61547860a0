"""Piles of nearly equal rows among ordinary ones, which count as one row as equal rows do."""

import math

from .. import _constants as constants
from .._arrays.basics import arange_like, median, namespace, take
from .._arrays.segments import components, segment_min, segment_sum
from .._arrays.typing import Array
from .._neighbours.table import Neighbours
from .spacing import GlobalStats, Spacing


def combine_piles(
    nearest: Neighbours, spacing: Spacing, typical: float, overall: GlobalStats | None
) -> tuple[Spacing, Array | None]:
    """Return the corrected spacing, and each particle's lowest fellow if there are piles."""
    xp, (count, width) = namespace(nearest.other), nearest.other.shape
    if float(xp.min(spacing.log_core)) >= -math.log(constants.REPEAT):
        return spacing, None
    # Among many small clusters the typical scale reaches across gaps, so the cores decide.
    usual = overall.log_core if overall else median(spacing.log_core)
    usual = min(0.0, usual + math.log(constants.CLOSE))
    tight = spacing.log_core < usual - math.log(constants.REPEAT)
    (entry,) = xp.nonzero(xp.reshape(take(tight, nearest.other), (-1,)))
    own = xp.astype(entry // width, xp.int32)
    other, length = (take(xp.reshape(table, (-1,)), entry) for table in nearest)
    linked = take(tight, own) & (
        length < constants.CLOSE * typical * math.exp(usual) / constants.REPEAT
    )
    pile = components(own, xp.where(linked, other, own), count)

    # A tight group that no ordinary row has among its nearest is a cluster with a scale of its own.
    ordinary = take(spacing.log_core, own) > usual + math.log(constants.CLOSE / constants.REPEAT)

    def around(values: Array) -> Array:
        seen = xp.where(ordinary, take(values, own), xp.inf)
        return take(segment_min(seen, take(pile, other), count, xp.inf), pile)

    core, margin = around(spacing.log_core), math.log(constants.CLOSE)
    widest = -take(segment_min(-spacing.log_core, pile, count, xp.inf), pile)
    folded = (core < margin) & (core > widest + margin)
    members = xp.astype(take(segment_sum(spacing.rows, pile, count), pile), core.dtype)
    share = xp.where(folded, 1 / members, 1.0)
    spacing = Spacing(
        share,
        spacing.mass * share,
        xp.where(folded, core, spacing.log_core),
        xp.where(folded, around(spacing.log_scale), spacing.log_scale),
        spacing.inverse_dimension,
        xp.where(folded, around(spacing.log_sparsity), spacing.log_sparsity),
    )
    return spacing, xp.where(folded, pile, arange_like(pile, count))
