"""Exact weighted medians of values that are spread over many tasks.

In each round, every task reports how much of its weight lies at or below each of some pivots. The
sums show between which two pivots the median lies, and the next round divides that interval. The
values are compared as 64-bit integers, so a few rounds leave a single value.
"""

from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .tasks import Parts, each, fold, keep

_PIVOTS = 1024  # so an interval narrows by this factor in each round
_LOWEST, _HIGHEST = -(2**63), 2**63 - 1


class Ordered(NamedTuple):
    """One task's share of a series of values, sorted for `medians`."""

    keys: HostArray  # (values,), ascending: each value as an int64 that sorts as the value does
    cumulative: HostArray | None  # (values + 1,): the weight before each key; None if all weigh 1

    @classmethod
    def of(cls, values: HostArray, weight: HostArray | None = None) -> "Ordered":
        """Sort `values`, which may be infinite but not NaN. Both arrays have shape (values,)."""
        keys = _flip(values.astype(np.float64).view(np.int64))
        if weight is None:
            return cls(np.sort(keys), None)
        order = np.argsort(keys)
        return cls(keys[order], np.r_[0, np.cumsum(weight[order])])


def _flip(bits: HostArray) -> HostArray:
    """Turn the bits of floats into integers of the same order, and back."""
    return bits ^ (bits >> 63 & _HIGHEST)


class _Counts(NamedTuple):
    """What lies on either side of each pivot.

    Each array has shape (series, 2, pivots), for the lower and the upper middle value of a series.
    """

    weight: HostArray  # at or below the pivot
    below: HostArray  # the highest key at or below it
    above: HostArray  # the lowest key above it


def medians(parts: Parts) -> list[float]:
    """Return the median of each series. Each item of `parts` is a list of one `Ordered` per series.

    As in `np.median`, it is the mean of the two middle values. A weight counts copies of a value.
    """
    pivots, half = each(_first_pivots, parts.pick([0])).value(), None
    steps = np.arange(_PIVOTS + 1).astype(object)
    counts = fold(_add_counts, each(_count, parts, pivots=pivots))
    while len(pivots):
        found: _Counts = counts.value()
        if half is None:
            half = found.weight[..., -1:] / 2 * (1 + np.array([[-1e-13], [1e-13]]))
        # Each series has two middle values, and each of those an interval that holds it.
        at = np.count_nonzero(found.weight < half, axis=-1, keepdims=True)
        high = np.take_along_axis(found.below, at, -1)
        low = np.where(at, np.take_along_axis(found.above, at - 1, -1), high)
        if (low == high).all():
            return list(map(float, (_flip(low).view(np.float64) / 2).sum(axis=(1, 2))))
        pivots = (low + (high.astype(object) - low) * steps // _PIVOTS).astype(np.int64)
        parts = each(_trimmed, parts, lows=low.min(axis=(1, 2)), highs=high.max(axis=(1, 2)))
        parts, counts = keep(parts, fold(_add_counts, each(_count, parts, pivots=pivots)))
    return []


def _first_pivots(series: list[Ordered]) -> HostArray:
    """Take the quantiles of one task as the first pivots, since the others are mostly alike."""
    pivots = np.full((len(series), 2, _PIVOTS + 1), _HIGHEST)
    pivots[..., 0] = _LOWEST
    for own, (keys, _) in zip(pivots, series, strict=True):
        if len(keys):
            own[:, 1:-1] = keys[np.linspace(0, len(keys) - 1, _PIVOTS - 1).astype(np.int64)]
    return pivots


def _trimmed(series: list[Ordered], lows: HostArray, highs: HostArray) -> list[Ordered]:
    """Keep the keys of each series from its low to its high. Those below still count as weight."""
    found = []
    for (keys, cumulative), low, high in zip(series, lows, highs, strict=True):
        first, last = np.searchsorted(keys, low), np.searchsorted(keys, high, "right")
        kept = np.arange(first, last + 1.0) if cumulative is None else cumulative[first : last + 1]
        found.append(Ordered(keys[first:last].copy(), kept.copy()))
    return found


def _count(series: list[Ordered], pivots: HostArray) -> _Counts:
    """Compare one task's values with the `pivots`, which have the shape of `_Counts`."""
    shape = pivots.shape
    found = _Counts(np.zeros(shape), np.full(shape, _LOWEST), np.full(shape, _HIGHEST))
    for (keys, cumulative), own, weight, below, above in zip(series, pivots, *found, strict=True):
        at = np.searchsorted(keys, own, side="right")
        weight[:] = at if cumulative is None else cumulative[at]
        below[at > 0], above[at < len(keys)] = keys[at[at > 0] - 1], keys[at[at < len(keys)]]
    return found


def _add_counts(*parts: _Counts) -> _Counts:
    """Combine what several tasks found for the same pivots."""
    weight, below, above = zip(*parts, strict=True)
    return _Counts(np.sum(weight, axis=0), np.max(below, axis=0), np.min(above, axis=0))
