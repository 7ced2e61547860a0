"""Means and quartiles of a column that wraps around, where 23 and 1 o'clock average to midnight."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._prepare.circles import box_start


class Box(NamedTuple):
    """The one period in which a column's values are written."""

    start: float
    period: float

    @classmethod
    def of(cls, values: HostArray, period: float) -> "Box":
        known = values[np.isfinite(values)]
        return cls(box_start(period, known.min(), known.max()) if len(known) else 0.0, period)

    def wrapped(self, values: Any) -> Any:
        """Return values moved into the box by whole periods."""
        # The first remainder of a tiny negative number rounds up to the period.
        return self.start + (values - self.start) % self.period % self.period

    def difference(self, values: Any, origin: float) -> Any:
        """Return ``values - origin``, the shortest way round."""
        return (values - origin + self.period / 2) % self.period - self.period / 2

    def on_circle(self, values: HostArray) -> HostArray:
        """Return ``exp(2 pi i x / period)`` for each value x."""
        return np.exp(1j * math.tau / self.period * values.astype(np.float64))

    def at_angle(self, points: Any) -> Any:
        """Undo `on_circle`. The mean of some points gives their circular mean."""
        return self.wrapped(np.angle(points) / math.tau * self.period)

    def unwrapped(self, values: HostArray) -> HostArray:
        """Return finite values moved to within half a period of their circular mean."""
        centre = self.at_angle(self.on_circle(values).mean())
        return values - self.period * np.round((values - centre) / self.period)
