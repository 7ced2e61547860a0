"""Columns that wrap around. Each becomes a circle whose circumference is its period."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays.basics import namespace
from .._arrays.precision import cast
from .._arrays.typing import Array, HostArray


class Circles(NamedTuple):
    """A value x of period L becomes ``(L / 2 pi) (cos a, sin a)``, with ``a = 2 pi x / L``.

    The cosine takes the column's place, and the sines follow the last column. Two values that are
    d apart are then ``(L / pi) sin(pi d / L)`` apart, which is d itself for near ones.
    """

    axes: Sequence[int]
    periods: Sequence[float]
    starts: Sequence[float]  # of the box, into which values are brought back

    @classmethod
    def of(cls, axes: HostArray, periods: HostArray, extremes: HostArray) -> "Circles":
        """`extremes` has shape (2, len(axes)): the lowest and the highest value on each axis."""
        return cls(axes.tolist(), periods.tolist(), list(map(box_start, periods, *extremes)))

    def enter(self, X: Array) -> Array:
        """Return rows of shape (rows, columns) as points of shape (rows, columns + circles)."""
        xp, columns, sines = namespace(X), _columns(X), []
        for axis, period in zip(self.axes, self.periods, strict=True):
            # Whole turns are taken off first, so that both faces of the box get the same bits.
            turns = columns[axis] / period
            angle, radius = (turns - xp.floor(turns + 0.5)) * math.tau, period / math.tau
            columns[axis] = xp.cos(angle) * radius
            sines.append(xp.sin(angle) * radius)
        return xp.stack(columns + sines, axis=1)

    def leave(self, points: Array, dtype: np.dtype[Any]) -> Array:
        """Undo `enter`. A point inside a circle, such as a mean, gives the value at its angle."""
        xp, columns, width = namespace(points), _columns(points), points.shape[1] - len(self.axes)
        for sine, axis, period, start in zip(columns[width:], *self, strict=True):
            turns = xp.atan2(sine, columns[axis]) / math.tau - start / period
            value = cast(start + (turns - xp.floor(turns)) * period, dtype)
            columns[axis] = xp.where(value < start + period, value, start)  # it may round up
        return xp.stack([cast(column, dtype) for column in columns[:width]], axis=1)


def _columns(X: Array) -> list[Array]:
    return [X[:, axis] for axis in range(X.shape[1])]


def box_start(period: float, low: float, high: float) -> float:
    """Prefer the usual boxes, from 0 and from -period / 2. Values in no one box get the first."""
    slack = 1e-6 * period
    for start in (0.0, -period / 2, low):
        if start - slack <= low and high <= start + period + slack:
            return float(start)
    return 0.0
