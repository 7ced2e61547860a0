"""The coordinates in which particles walk."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, in_blocks, namespace
from .._arrays.precision import cast, lacks_float64, precision, widest
from .._arrays.segments import largest_magnitude
from .._arrays.typing import Array, HostArray
from .circles import Circles
from .errors import row_number

FARTHEST = {np.dtype(np.float32): 1e15, np.dtype(np.float64): 1e140}  # squares stay finite
_HOST_VALUES = 2**16  # downloading so few costs less than a device takes to compile for them


@dataclass(frozen=True)
class Frame:
    """Coordinates near the origin and near unit size. Flat ones are reached with no rounding."""

    origin: HostArray
    unit: float = 1.0  # a power of two
    kind: str = "flat"  # or "cosine" or "haversine", which lie on the unit sphere
    circles: Circles | None = None  # of a flat one, which then has a column more for each

    @classmethod
    def around(cls, X: Array, metric: object, periods: Any = None) -> "Frame":
        """`periods` has those of the first columns, with 0 for one that does not wrap around."""
        if periods is not None and len(axes := np.flatnonzero(periods)):
            frame = cls.around(X, metric)
            frame.origin[axes] = 0
            circles = Circles.of(axes, np.asarray(periods, float)[axes], _extremes(X, axes))
            return replace(frame, circles=circles)
        if metric in ("cosine", "haversine"):
            return cls(np.zeros(X.shape[1]), 1.0, str(metric))
        if callable(metric):
            return cls(np.zeros(X.shape[1]))
        sample = X[:: 1 + X.shape[0] // 1024, :]
        if math.prod(sample.shape) <= _HOST_VALUES:
            sample = to_host(sample)
        xp = namespace(sample)
        sample = xp.astype(sample, widest(sample))
        if xp is np and sample.shape[1] < 32:  # NumPy is slow along a short axis
            sample = np.asfortranarray(sample)
        middle = xp.sort(sample, axis=0, stable=False)[sample.shape[0] // 2, :]
        # Subtraction is exact between numbers within a factor of two, and hardly helps otherwise.
        origin = np.zeros(X.shape[1])
        if len(axes := np.flatnonzero(to_host(_within_factor_two(sample, middle)))):
            middles = to_host(middle)[axes].astype(np.float64)
            origin[axes] = np.where(_within_factor_two(_extremes(X, axes), middles), middles, 0.0)
        spread = to_host(xp.max(xp.abs(sample / 2 - middle / 2), axis=1))
        spread = np.sort(spread[spread > 0])
        typical = spread[(len(spread) - 1) // 2] if len(spread) else 1.0
        return cls(origin, 2.0 ** min(max(math.frexp(typical)[1], -1000), 1000))

    @property
    def periods(self) -> HostArray | None:
        """The argument of `around` that gave its circles."""
        if self.circles is None:
            return None
        return np.bincount(self.circles.axes, self.circles.periods, len(self.origin))

    def record(self) -> tuple[Any, ...]:
        return self.origin, self.unit, self.kind, self.circles and tuple(self.circles)

    @classmethod
    def from_record(cls, origin: HostArray, unit: float, kind: str, circles: Any = None) -> "Frame":
        return cls(origin, unit, kind, circles and Circles(*circles))

    def enter(self, X: Array, dtype: np.dtype[Any], threads: int) -> Array:
        """Return the rows in this frame, as a new array in which equal rows have equal bits."""
        xp, origin = namespace(X), self._origin(X)
        if self.kind == "haversine":
            check_radians(X)
        scaled = self._only_scales(X, dtype)

        def convert(rows: slice) -> Array:
            if scaled:
                with np.errstate(over="ignore"):
                    return X[rows, :] * (1 / self.unit) + 0.0
            points = xp.astype(X[rows, :], widest(X), copy=False)
            with np.errstate(over="ignore"):
                if self.kind == "flat":
                    points = points if origin is None else points - origin
                    points = points if self.circles is None else self.circles.enter(points)
                    points = points * (1 / self.unit)
                else:
                    cosine = self.kind == "cosine"
                    points = _unit_rows(points, rows.start) if cosine else _on_globe(points)
                return cast(points, dtype) + 0.0  # -0.0 becomes 0.0

        points = in_blocks(convert, X, threads)
        return xp.reshape(xp.reshape(points, (-1,)), points.shape)  # in C order

    def hold(self, X: Array, threads: int) -> Array:
        """As `enter`, in the precision of `X`, or in float64 if squares would overflow in that."""
        xp, wide = namespace(X), np.dtype(np.float32 if lacks_float64(X.device) else np.float64)
        # On a globe float32 would round to half a metre.
        for dtype in dict.fromkeys([wide if self.kind == "haversine" else precision(X), wide]):
            points = self.enter(X, dtype, threads)
            if largest_magnitude(points) < FARTHEST[dtype]:
                return points
        raise ValueError(
            f"Row {row_number(xp.argmax(xp.max(xp.abs(points), axis=1)))} of X is over "
            f"{FARTHEST[wide]:.0e} times as far out as a typical row, so its distances overflow. "
            "If it stands for a missing value, drop it."
        )

    def leave(
        self, points: Array, dtype: np.dtype[Any], threads: int = 1, spent: bool = False
    ) -> Array:
        """Return points in the caller's coordinates. `spent` ones may be overwritten."""
        xp, origin = namespace(points), self._origin(points)
        same_shape = self.kind != "haversine" and self.circles is None
        reused = spent and xp is np and points.dtype == dtype and same_shape
        scaled = self._only_scales(points, dtype)

        def convert(rows: slice) -> Array:
            if scaled:
                return points[rows, :] * self.unit
            part = xp.astype(points[rows, :], widest(points), copy=False) * self.unit
            if self.kind == "haversine":
                x, y, z = (part[:, axis] for axis in range(3))
                part = xp.stack([xp.atan2(z, xp.hypot(x, y)), xp.atan2(y, x)], axis=1)
            if self.circles is None:
                return cast(part if origin is None else part + origin, dtype)
            return self.circles.leave(part if origin is None else part + origin, dtype)

        return in_blocks(convert, points, threads, points if reused else None)

    def _only_scales(self, points: Array, dtype: np.dtype[Any]) -> bool:
        """Say whether converting is multiplying by a power of two, which needs no wider type."""
        plain = self.kind == "flat" and self.circles is None and not self.origin.any()
        return plain and 1e-30 < self.unit < 1e30 and precision(points) == dtype

    def _origin(self, like: Array) -> Array | None:
        if not self.origin.any():
            return None
        sines = like.shape[1] - len(self.origin) if self.circles else 0
        return asarray_like(like, np.pad(self.origin, (0, sines)), widest(like))

    def inner_length(self, length: float) -> float:
        """Convert one of the caller's lengths. On a globe an arc becomes its chord."""
        arc = self.kind == "haversine"
        return 2 * math.sin(min(length, math.pi) / 2) if arc else length / self.unit

    def outer_length(self, length: float) -> float:
        return 2 * math.asin(min(length / 2, 1)) if self.kind == "haversine" else length * self.unit


def _extremes(X: Array, axes: HostArray) -> HostArray:
    xp = namespace(X)
    chosen = xp.take(X, asarray_like(X, axes), axis=1) if len(axes) < X.shape[1] else X
    return np.array([to_host(end(chosen, axis=0)) for end in (xp.min, xp.max)], np.float64)


def _within_factor_two(values: Array, middle: Array) -> Array:
    xp = namespace(values)
    return xp.all(xp.abs(values / 2 - middle / 2) <= xp.abs(middle) / 4, axis=0)


def no_direction(row: int) -> ValueError:
    return ValueError(
        f"Row {row_number(row)} of X is all zeros, so it has no direction for metric='cosine'. "
        "Drop such rows, or use metric='euclidean'."
    )


def _unit_rows(points: Array, first_row: int) -> Array:
    xp = namespace(points)
    largest = xp.max(xp.abs(points), axis=1, keepdims=True)
    if not bool(xp.all(largest > 0)):
        raise no_direction(first_row + int(xp.argmin(largest)))
    points = points / largest
    return points / xp.sqrt(xp.sum(points * points, axis=1, keepdims=True))


def check_radians(X: Array) -> None:
    if X.shape[1] != 2:
        raise ValueError(
            f"metric='haversine' needs two columns, latitude and longitude; X has {X.shape[1]}."
        )
    xp = namespace(X)
    north, east = (float(xp.max(xp.abs(X[:, axis]))) / (1 + 1e-6) for axis in range(2))
    if north > math.pi / 2 or east > 2 * math.pi:
        swapped = north <= 2 * math.pi and east <= math.pi / 2
        raise ValueError(
            f"metric='haversine' takes latitude and then longitude in radians, but X reaches "
            f"{north:.4g} and {east:.4g}. If those are degrees, pass np.radians(X)."
            + (" If longitude comes first, pass X[:, ::-1]." if swapped or north > 90 else "")
        )


def _on_globe(angles: Array) -> Array:
    xp, north, east = namespace(angles), angles[:, 0], angles[:, 1]
    axes = [xp.cos(north) * xp.cos(east), xp.cos(north) * xp.sin(east), xp.sin(north)]
    # Rounding to a few micrometres makes a pole one point, and both sides of the date line one.
    return xp.round(xp.stack(axes, axis=1) * 2.0**40) * 2.0**-40
