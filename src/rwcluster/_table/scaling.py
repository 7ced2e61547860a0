"""What filling and scaling need to know of each column, gathered piece by piece."""

from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray


class Moments(NamedTuple):
    known: HostArray  # the number of values
    mean: HostArray
    deviation: HostArray
    low: HostArray
    high: HostArray

    @classmethod
    def of(cls, X: HostArray) -> "Moments":
        """Measure the values that are not NaN."""
        known = ~np.isnan(X)
        count, wide = known.sum(axis=0), X.astype(np.float64)
        low = wide.min(axis=0, where=known, initial=np.inf)
        high = wide.max(axis=0, where=known, initial=-np.inf)
        # In units of the range, so that no square overflows.
        start, span = np.where(count, low, 0), np.where(high > low, high - low, 1)
        wide = np.where(known, (wide - start) / span, 0)
        mean = wide.sum(axis=0) / count.clip(1)
        variance = np.square(wide - mean).sum(axis=0, where=known) / count.clip(1)
        return cls(count, start + span * mean, span * np.sqrt(variance), low, high)

    @classmethod
    def of_copies(cls, value: HostArray, count: HostArray) -> "Moments":
        ends = (np.where(count, value, end) for end in (np.inf, -np.inf))
        return cls(count, value, np.zeros_like(value), *ends)

    def plus(self, other: "Moments") -> "Moments":
        """By the law of total variance, ``s^2 = p s1^2 + q s2^2 + p q (m1 - m2)^2``."""
        count = self.known + other.known
        p, q, apart = (
            self.known / count.clip(1),
            other.known / count.clip(1),
            other.mean - self.mean,
        )
        within = np.hypot(np.sqrt(p) * self.deviation, np.sqrt(q) * other.deviation)
        ends = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Moments(
            count, self.mean + q * apart, np.hypot(within, np.sqrt(p * q) * apart), *ends
        )

    def scaling(self, scale: str) -> tuple[HostArray, HostArray]:
        """Return what to subtract from each column, and what to divide it by."""
        shift, unit = (
            (self.mean, self.deviation) if scale == "zscore" else (self.low, self.high - self.low)
        )
        varies = self.high > self.low
        return np.where(varies, shift, self.low), np.where(varies, unit, 1.0)
