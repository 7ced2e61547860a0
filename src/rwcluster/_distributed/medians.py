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


def medians(parts: Parts) -> list[float]:
    """Return the median of each series. Each part is a list with an `Ordered` for each."""
    # Each series has two middle values, and each of those an interval that holds it.
    low, high = (np.full((1, 2), end, object) for end in (_LOWEST, _HIGHEST))
    steps, half = np.arange(_PROBES + 1).astype(object), None
    while (low < high).any():
        probes = (low[..., None] + (high - low)[..., None] * steps // _PROBES).astype(np.int64)
        found: _Counts = fold(_add_counts, each(_count, parts, probes=probes)).value()
        if not found.weight.size:
            return []
        if half is None:
            half = found.weight[..., -1:] / 2 * (1 + np.array([[-1e-13], [1e-13]]))
        at = np.count_nonzero(found.weight < half, axis=-1, keepdims=True)
        high = np.take_along_axis(found.below, at, -1)[..., 0].astype(object)
        low = np.where(at[..., 0], np.take_along_axis(found.above, at - 1, -1)[..., 0], high)
    return list(map(float, (_flip(low.astype(np.int64)).view(np.float64) / 2).sum(axis=1)))


def _count(series: list[Ordered], probes: HostArray) -> _Counts:
    probes = np.broadcast_to(probes, (len(series), *probes.shape[1:]))
    found = _Counts(
        np.zeros(probes.shape), *(np.full(probes.shape, e) for e in (_LOWEST, _HIGHEST))
    )
    for (keys, passed), own, weight, below, above in zip(series, probes, *found, strict=True):
        at = np.searchsorted(keys, own, side="right")
        weight[:] = at if passed is None else passed[at]
        below[at > 0], above[at < len(keys)] = keys[at[at > 0] - 1], keys[at[at < len(keys)]]
    return found


def _add_counts(*parts: _Counts) -> _Counts:
    weight, below, above = zip(*parts, strict=True)
    return _Counts(np.sum(weight, axis=0), np.max(below, axis=0), np.min(above, axis=0))
