"""The fill values and the scaling of a table's numbers, measured on all rows or piece by piece."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .schema import Scaling, Schema

FILLING = "mean", "median", "nearest"  # the values of --missing that fill gaps


class Moments(NamedTuple):
    """For each column, what scaling needs to know of its values. Each field has shape (width,).

    The mean and the deviation are those of ``(x - low) / span``, so that no square overflows.
    """

    known: HostArray  # the number of values
    low: HostArray
    high: HostArray
    mean: HostArray
    deviation: HostArray

    @classmethod
    def of(cls, X: HostArray) -> "Moments":
        """Measure the values of X, of shape (rows, width), that are not NaN."""
        wide, known = X.astype(np.float64), ~np.isnan(X)
        count = known.sum(axis=0)
        low, high = np.fmin.reduce(wide, initial=np.inf), np.fmax.reduce(wide, initial=-np.inf)
        # Checkpoints know their data by its exact bits, so these sums have to keep their order.
        wide = np.where(known, (wide - np.where(count, low, 0)) / _span(low, high), 0)
        mean = wide.sum(axis=0) / count.clip(1)
        variance = np.where(known, np.square(wide - mean), 0).sum(axis=0) / count.clip(1)
        return cls(count, low, high, mean, np.sqrt(variance))

    @property
    def average(self) -> HostArray:
        """The mean in the column's own units."""
        return self.low + self.mean * _span(self.low, self.high)

    def plus(self, other: "Moments") -> "Moments":
        """Add more rows, by the law of total variance: ``p s1^2 + q s2^2 + p q (m1 - m2)^2``."""
        count = self.known + other.known
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        (p, m1, s1), (q, m2, s2) = (part._within(low, high, count) for part in (self, other))
        variance = p * s1**2 + q * s2**2 + p * q * (m1 - m2) ** 2
        return Moments(count, low, high, p * m1 + q * m2, np.sqrt(variance))

    def _within(self, low: HostArray, high: HostArray, count: HostArray) -> tuple[HostArray, ...]:
        """Return its share of `count` values, and its mean and deviation in a wider range."""
        span, present = _span(low, high), self.known > 0
        start = np.subtract(self.low, low, where=present, out=np.zeros(len(low))) / span
        ratio = np.where(present, self.high - self.low, 0) / span
        return self.known / count.clip(1), start + ratio * self.mean, ratio * self.deviation

    def filled_with(self, fill: HostArray, rows: int) -> "Moments":
        """Return the moments once each gap among so many `rows` holds its column's `fill`."""
        gaps, zeros = rows - self.known, np.zeros(len(fill))
        low, high = (np.where(gaps, fill, end) for end in (np.inf, -np.inf))
        return self.plus(Moments(gaps, low, high, zeros, zeros))

    def scaling(self, scale: str) -> Scaling:
        """Return the steps to the range from 0 to 1 for "minmax", and on to "zscore"."""
        to_unit = self.low, _span(self.low, self.high)
        to_zscores = self.mean, np.where(self.high > self.low, self.deviation, 1)
        return {"none": (), "minmax": (to_unit,), "zscore": (to_unit, to_zscores)}[scale]


def _span(low: HostArray, high: HostArray) -> HostArray:
    return np.where(high > low, high - low, 1)


def check_fillable(known: HostArray, schema: Schema, missing: str) -> None:
    """Refuse to fill a column that has no values, given the number that each has."""
    if not known.all():
        which = f"Column {schema.quoted_name(int(known.argmin()))}"
        raise ValueError(
            f"{'A place in the lists' if schema.has_lists else which} has no values, so --missing "
            f"{missing} has nothing to fill it with. Leave it out with --ignore."
        )


def with_units(schema: Schema, X: HostArray, scale: str, missing: str) -> Schema:
    """Return the schema with the fill values and the scaling of X, of shape (rows, width)."""
    if missing in FILLING:
        check_fillable((~(gaps := np.isnan(X))).sum(axis=0), schema, missing)
    if missing in ("mean", "median"):  # also with no gaps, since a later file may have some
        fill = (np.nanmean if missing == "mean" else np.nanmedian)(X, axis=0)
        schema, X = replace(schema, fill=fill), np.where(gaps, fill, X) if gaps.any() else X
    return (
        schema
        if scale in ("none", "auto")
        else replace(schema, scaling=Moments.of(X).scaling(scale))
    )
