"""Exact weighted medians of values that lie in many tasks, by narrowing an interval."""

from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .tasks import Parts, each, fold

_PROBES = 1024  # so an interval narrows by so much in each round
_LOWEST, _HIGHEST = -(2**63), 2**63 - 1


class Ordered(NamedTuple):
    keys: HostArray  # integers in the order of the values
    passed: HostArray | None  # the sum of the weights so far; None if each is 1

    @classmethod
    def of(cls, values: HostArray, weight: HostArray | None = None) -> "Ordered":
        keys = _flip(values.astype(np.float64).view(np.int64))
        if weight is None:
            return cls(np.sort(keys), None)
        order = np.argsort(keys)
        return cls(keys[order], np.r_[0, np.cumsum(weight[order])])


def _flip(bits: HostArray) -> HostArray:
    """Turn the bits of floats into integers of the same order, and back."""
    return bits ^ (bits >> 63 & _HIGHEST)


class _Counts(NamedTuple):
    """For each probe."""

    weight: HostArray  # at or below it
    below: HostArray  # the highest key at or below it
    above: HostArray  # the lowest key above it


def medians(parts: Parts, count: int) -> list[float]:
    """Return the median of each of `count` series. Each part is a list of an `Ordered` for each."""
    # Each series has two middle values, and each of those an interval that holds it.
    low, high = (np.full((count, 2), end, object) for end in (_LOWEST, _HIGHEST))
    half = None
    while (low < high).any():
        steps = np.arange(_PROBES + 1).astype(object)
        probes = (low[..., None] + (high - low)[..., None] * steps // _PROBES).astype(np.int64)
        found: _Counts = fold(_add_counts, each(_count, parts, probes=probes)).value()
        if half is None:
            half = found.weight[..., -1] / 2 * (1 + np.array([-1e-13, 1e-13]))
        for own in np.ndindex(count, 2):
            at = int(np.count_nonzero(found.weight[own] < half[own]))
            high[own] = int(found.below[own][at])
            low[own] = int(found.above[own][at - 1]) if at else high[own]
    return list(map(float, (_flip(low.astype(np.int64)).view(np.float64) / 2).sum(axis=1)))


def _count(series: list[Ordered], probes: HostArray) -> _Counts:
    found = []
    for (keys, passed), own in zip(series, probes, strict=True):
        at = np.searchsorted(keys, own, side="right")
        below, above = np.full_like(own, _LOWEST), np.full_like(own, _HIGHEST)
        below[at > 0], above[at < len(keys)] = keys[at[at > 0] - 1], keys[at[at < len(keys)]]
        found.append((at.astype(np.float64) if passed is None else passed[at], below, above))
    return _Counts(*map(np.array, zip(*found, strict=True)))


def _add_counts(*parts: _Counts) -> _Counts:
    weight, below, above = zip(*parts, strict=True)
    return _Counts(np.sum(weight, axis=0), np.max(below, axis=0), np.min(above, axis=0))
