"""Putting each column of numbers on a scale on which its groups have similar spreads."""

from typing import NamedTuple

import numpy as np

from ..._arrays.basics import asarray_like, in_blocks, namespace
from ..._arrays.precision import widest
from ..._arrays.typing import Array, HostArray

_QUANTILES = 128  # stand for a column
_TAIL = 0.01  # of the rows at each end have no say in the scale
_LINEAR = 1000.0  # times a column's range is a unit on which asinh is a straight line
_UNITS = 10.0 ** -np.arange(0.5, 5, 0.5)  # the others that are tried, as shares of the range
_COMPONENTS, _ROUNDS = 4, 15
_GAIN = 0.04  # in log likelihood for each row, that a logarithm has to bring


class Stretch(NamedTuple):
    """``z = (asinh((x - origin) / unit) - centre) / spread``. Each field has shape (width,).

    asinh is a logarithm far from the origin, and a straight line near it. Beyond `low` and `high`,
    z grows only with the asinh of its excess, which draws outliers in and keeps their order.
    """

    origin: HostArray
    unit: HostArray
    centre: HostArray
    spread: HostArray
    low: HostArray
    high: HostArray
    skew: HostArray  # 1 for a long upper tail that was shortened, -1 for a lower one, or else 0

    @classmethod
    def of(cls, sample: HostArray) -> "Stretch":
        """Learn from rows of shape (rows, width), which may have gaps."""
        found = [_learn_column(np.sort(column[~np.isnan(column)])) for column in sample.T]
        return cls(*np.reshape(found, (-1, len(cls._fields))).T.copy())

    def apply(self, X: Array) -> Array:
        """Return the z of X, of shape (rows, width), in its library and type. Gaps stay NaN."""
        xp = namespace(X)
        origin, unit, centre, spread, low, high, _ = (asarray_like(X, v, widest(X)) for v in self)

        def convert(rows: slice) -> Array:
            z = (xp.asinh((xp.astype(X[rows, :], widest(X)) - origin) / unit) - centre) / spread
            inside = xp.minimum(xp.maximum(z, low), high)
            return xp.astype(inside + xp.asinh(z - inside), X.dtype)

        return in_blocks(convert, X)

    def undo(self, z: HostArray) -> HostArray:
        """Return the values that have these z."""
        inside = z.clip(self.low, self.high)
        with np.errstate(over="ignore"):
            whole = inside + np.sinh(z - inside)
            return np.sinh(whole * self.spread + self.centre) * self.unit + self.origin


def _learn_column(values: HostArray) -> tuple[float, ...]:
    """Return the fields of `Stretch` for one column's sorted values."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return distinct.sum(), 1, 0, 1, -1, 1, 0
    ends = np.quantile(values, [_TAIL, 1 - _TAIL], method="nearest")
    ends = ends if ends[1] > ends[0] and len(distinct) > 2 else values[[0, -1]]
    origin, unit, skew = values[len(values) // 2], _LINEAR * np.ptp(ends), 0
    if len(distinct) > 3:
        origin, unit, skew = _best_curve(values, distinct, ends, (origin, unit, 0))
    curved, ends = (np.arcsinh((part - origin) / unit) for part in (values.clip(*ends), ends))
    centre, spread = curved.mean(), curved.std()
    return origin, unit, centre, spread, *((ends - centre) / spread + [-1, 1]), skew


def _best_curve(
    values: HostArray, distinct: HostArray, ends: HostArray, straight: tuple[float, float, int]
) -> tuple[float, float, int]:
    """Return the origin, unit and skew under which the values are likeliest as equal Gaussians.

    Skewness alone would not do, since groups of unequal size are skewed on the right scale too.
    """
    # A pile, such as many zeros, says nothing of the shape of the other values.
    copies = np.unique(values, return_counts=True)[1]
    beside = np.maximum(np.r_[0, copies[:-1]], np.r_[copies[1:], 0])
    shaped = np.repeat(distinct, np.minimum(copies, 4 * beside))
    count, step = min(len(shaped), _QUANTILES), np.median(np.diff(distinct))
    points = shaped[((np.arange(count) + 0.5) * len(shaped) / count).astype(int)].clip(*ends)
    points = points + step * (np.arange(count) * 0.618034 % 1 - 0.5)  # ties have no density
    curves = [straight]
    for origin, skew in [(ends[0], 1), (ends[1], -1)] + [(0.0, 1)] * int(ends[0] > 0):
        # A finer unit would part a pile at the origin, such as many zeros, from the other values.
        offsets = skew * (values - origin)
        finest = np.quantile(offsets[offsets > 0], max(np.mean(offsets <= 0) / 2, 0.05))
        units = np.unique((_UNITS * np.ptp(ends)).clip(finest / 2))
        curves += [(origin, unit, skew) for unit in units]
    origins, units, skews = np.array(curves).T[..., None]
    offsets = (points - origins) / units
    slope = -np.log(units * np.hypot(1, offsets)).mean(axis=1)
    score = _mixture_likelihood(np.arcsinh(offsets)) + slope
    return curves[np.argmax(score - (skews[:, 0] != 0) * (_GAIN + 3 / len(shaped)))]


def _mixture_likelihood(points: HostArray) -> HostArray:
    """Fit Gaussians of one variance to each row of `points`, and return its mean log likelihood."""
    deviation = points.std(axis=1)
    x = ((points - points.mean(axis=1, keepdims=True)) / deviation[:, None])[:, None, :]
    share = (np.arange(_COMPONENTS) + 0.5) / _COMPONENTS
    by_rank = np.sort(x)[:, 0, (share * x.shape[2]).astype(int), None]
    mean = (
        by_rank + x.min(axis=2, keepdims=True) + np.ptp(x, axis=2, keepdims=True) * share[:, None]
    ) / 2
    weight, variance = np.full_like(mean, 1 / _COMPONENTS), np.full((len(x), 1, 1), 0.1)
    for _ in range(_ROUNDS):
        squares = (x - mean) ** 2
        density = weight * np.exp(-squares / (2 * variance)) / np.sqrt(variance) + 1e-100
        total = density.sum(axis=1, keepdims=True)
        density /= total
        weight = density.mean(axis=2, keepdims=True)
        variance = (density * squares).sum(axis=(1, 2), keepdims=True) / x.shape[2] + 1e-4
        mean = (density * x).mean(axis=2, keepdims=True) / weight
    return np.log(total).mean(axis=(1, 2)) - np.log(deviation)
