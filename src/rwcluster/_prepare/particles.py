"""From the caller's rows to particles, and back."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._engines.cpu.distinct import distinct_rows
from .._engines.cpu.order import spatial_order, take_rows
from .._runtime.typing import HostArray
from .._settings import Metric

MOST_ROWS = 2**31 - 256  # indices are 32-bit
MOST_WEIGHT = 1e12  # Eq. 7 multiplies three degrees, which has to fit in float32
_WIDEST = {np.dtype(np.float32): 1e15, np.dtype(np.float64): 1e140}  # squares stay finite


@dataclass(frozen=True)
class Frame:
    """Coordinates near the origin and near unit size, reached with no rounding."""

    origin: HostArray
    unit: float  # a power of two
    spherical: bool

    @classmethod
    def around(cls, X: HostArray, metric: Metric) -> "Frame":
        if metric != "euclidean":
            return cls(np.zeros(X.shape[1]), 1.0, metric == "cosine")
        sample = X[:: 1 + len(X) // 1024].astype(np.float64)
        middle = np.sort(sample, axis=0)[len(sample) // 2]
        # Subtraction is exact between numbers within a factor of two, and hardly helps otherwise.
        origin = np.zeros(X.shape[1])
        for axis in np.flatnonzero(_within_factor_two(sample, middle)):
            if _within_factor_two(X[:, axis], middle[axis]):
                origin[axis] = middle[axis]
        spread = np.abs(sample / 2 - middle / 2).max(axis=1)
        spread = np.sort(spread[spread > 0])
        typical = spread[(len(spread) - 1) // 2] if len(spread) else 1.0
        return cls(origin, 2.0 ** min(max(math.frexp(typical)[1], -1000), 1000), False)

    def enter(self, X: HostArray) -> HostArray:
        """Return the rows in this frame, as a new float64 array."""
        points = np.array(X, np.float64, order="C")
        if self.spherical:
            return _unit_rows(points)
        with np.errstate(over="ignore"):
            if self.origin.any():
                points -= self.origin
            points *= 1 / self.unit
        points += 0.0  # -0.0 becomes 0.0, so that equal rows have equal bits
        return points

    def leave(self, points: HostArray) -> HostArray:
        positions = points * np.float64(self.unit)
        return positions + self.origin if self.origin.any() else positions


def _within_factor_two(values: HostArray, middle: HostArray) -> Any:
    return (np.abs(values / 2 - middle / 2) <= np.abs(middle) / 4).all(axis=0)


def _unit_rows(points: HostArray) -> HostArray:
    largest = np.abs(points).max(axis=1, keepdims=True)
    if not largest.all():
        raise ValueError(
            f"Row {largest.argmin()} of X is all zeros, so it has no direction for "
            "metric='cosine'. Drop such rows, or use metric='euclidean'."
        )
    points /= largest
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    points += 0.0
    return points


def working_type(points: HostArray, wanted: np.dtype[Any]) -> np.dtype[Any]:
    """Return `wanted`, or float64 if squared distances would overflow in it."""
    extent = max(points.max(), -points.min())
    for dtype in (wanted, np.dtype(np.float64)):
        if extent < _WIDEST[dtype]:
            return dtype
    raise ValueError(
        f"Row {np.abs(points).max(axis=1).argmax()} of X is over 1e140 times as far out as a "
        "typical row, so its distances overflow. If it stands for a missing value, drop it."
    )


@dataclass(frozen=True)
class Particles:
    """The distinct rows of positive weight, in an order that keeps near ones together."""

    points: HostArray  # float64, in `frame`
    weight: HostArray
    rank: HostArray  # its place among the distinct rows, in the caller's order
    of_row: HostArray  # each row's particle, or -1 for a row that only has weight 0
    frame: Frame
    dtype: np.dtype[Any]  # the precision of the walk

    @classmethod
    def of(
        cls, X: HostArray, weight: HostArray | None, metric: Metric, threads: int
    ) -> "Particles":
        kept = slice(None) if weight is None or weight.all() else weight > 0
        frame = Frame.around(X[kept], metric)
        rows = frame.enter(X)
        dtype = working_type(rows, X.dtype)
        if frame.spherical:
            rows = rows.astype(dtype, copy=False).astype(np.float64, copy=False)
        rows = rows[kept]
        first, kind = distinct_rows(rows, threads)
        if len(first) < len(rows):
            rows = rows[first]
        rank = spatial_order(rows, threads)
        if weight is None and len(first) == len(kind):
            mass, of_kept = np.ones(len(rank)), invert(rank)
        else:
            of_kept = invert(rank)[kind]
            mass = np.bincount(of_kept, None if weight is None else weight[kept]).astype(float)
            mass /= min(1.0, mass.mean())  # normalised weights would leave no whole particle
        of_row = np.full(len(X), -1, np.int32)
        of_row[kept] = of_kept
        return cls(take_rows(rows, rank, threads), mass, rank, of_row, frame, dtype)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def weighted(self) -> bool:
        return bool((self.weight != 1).any())

    @cached_property
    def first_row(self) -> HostArray:
        """The lowest row of each particle."""
        rows = np.flatnonzero(self.of_row >= 0)
        return rows[np.unique(self.of_row[rows], return_index=True)[1]]

    def per_row(self, values: HostArray, absent: Any, threads: int) -> HostArray:
        """Give each row its particle's value, or its entry of `absent` if it has no particle."""
        spread = take_rows(values, self.of_row, threads)
        if (missing := self.of_row < 0).any():
            spread[missing] = np.broadcast_to(absent, spread.shape)[missing]
        return spread


def invert(permutation: HostArray) -> HostArray:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=permutation.dtype)
    return inverse
