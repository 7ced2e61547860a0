"""Exact weighted medians of values that lie in many tasks, by narrowing an interval."""

from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .tasks import Parts, each, fold, keep

_PROBES = 1024  # so an interval narrows by so much in each round
_LOWEST, _HIGHEST = -(2**63), 2**63 - 1


class Ordered(NamedTuple):
    keys: HostArray  # integers in the order of the values
    passed: (
        HostArray | None
    )  # the sum of the weights before each key, and after the last; None if each is 1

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
    probes, half = each(_first_probes, parts.pick([0])).value(), None
    steps = np.arange(_PROBES + 1).astype(object)
    counts = fold(_add_counts, each(_count, parts, probes=probes))
    while len(probes):
        found: _Counts = counts.value()
        if half is None:
            half = found.weight[..., -1:] / 2 * (1 + np.array([[-1e-13], [1e-13]]))
        # Each series has two middle values, and each of those an interval that holds it.
        at = np.count_nonzero(found.weight < half, axis=-1, keepdims=True)
        high = np.take_along_axis(found.below, at, -1)
        low = np.where(at, np.take_along_axis(found.above, at - 1, -1), high)
        if (low == high).all():
            return list(map(float, (_flip(low).view(np.float64) / 2).sum(axis=(1, 2))))
        probes = (low + (high.astype(object) - low) * steps // _PROBES).astype(np.int64)
        parts = each(_trimmed, parts, low=low.min(axis=(1, 2)), high=high.max(axis=(1, 2)))
        parts, counts = keep(parts, fold(_add_counts, each(_count, parts, probes=probes)))
    return []


def _first_probes(series: list[Ordered]) -> HostArray:
    """Start from the quantiles of one part, which is most often much like the others."""
    probes = np.full((len(series), 2, _PROBES + 1), _HIGHEST)
    probes[..., 0] = _LOWEST
    for own, (keys, *_) in zip(probes, series, strict=True):
        if len(keys):
            own[:, 1:-1] = keys[np.linspace(0, len(keys) - 1, _PROBES - 1).astype(np.int64)]
    return probes


def _trimmed(series: list[Ordered], low: HostArray, high: HostArray) -> list[Ordered]:
    found = []
    for (keys, passed), *ends in zip(series, low, high, strict=True):
        first, last = np.searchsorted(keys, ends[0]), np.searchsorted(keys, ends[1], "right")
        weights = (
            np.arange(first, last + 1.0) if passed is None else passed[first : last + 1].copy()
        )
        found.append(Ordered(keys[first:last].copy(), weights))
    return found


def _count(series: list[Ordered], probes: HostArray) -> _Counts:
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
