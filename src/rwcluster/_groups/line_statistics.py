"""The statistics of a join that look along the line between the centres of its sides."""

from typing import NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .joins import Joins
from .projection import BINS, MARGIN, STEPS
from .summary import LOG_CORE, LOG_SCALE, LOG_SPARSITY, ROWS

# Gaussian kernels over the histogram, 0.07 and 0.16 of the way between the centres wide.
_KERNELS = np.exp(-0.5 * (np.subtract.outer(range(BINS), range(BINS)) / [[[0.7]], [[1.6]]]) ** 2)
_BETWEEN = slice(MARGIN, MARGIN + STEPS + 1)


class Line(NamedTuple):
    joins: Joins
    log_unit: HostArray  # the distance between the centres, in the units of `Spacing`
    share: HostArray  # (candidates, 2): of the mass
    mean: HostArray  # (candidates, 2)
    blur: HostArray  # (candidates, 2): the least variance, since a group is more than a point
    variance: HostArray  # (candidates, 2)
    histograms: HostArray  # (kernels, candidates, 3, BINS)

    @classmethod
    def of(cls, joins: Joins) -> "Line":
        line = joins.line
        log_unit = line.log_distance - np.log(joins.groups.units.typical)
        core = np.exp((joins.sides[..., LOG_CORE] - log_unit[:, None]).clip(-30, 5))
        blur, mass = (core / 4) ** 2 / joins.dimension[:, None], line.moments[..., 0]
        mean = line.moments[..., 1] / mass
        variance = (line.moments[..., 2] / mass - mean**2).clip(0) + blur
        smooth = (line.histogram.reshape(-1, BINS) @ _KERNELS).reshape(2, -1, 3, BINS)
        return cls(joins, log_unit, mass / mass.sum(axis=1)[:, None], mean, blur, variance, smooth)


def separation(line: Line) -> HostArray:
    """log(distance of the means / mean deviation); log(ratio of the deviations); that distance.

    The distance is under 1 by as much as the centres owe to noise.
    """
    distance, (one, other) = np.diff(line.mean)[:, 0].clip(0.01, 2), np.sqrt(line.variance).T
    ratio = np.arcsinh(np.log(one / other))
    return np.column_stack([np.log(2 * distance / (one + other)), ratio, distance])


def bimodality(line: Line) -> HostArray:
    """log(kurtosis - skewness**2 - 0.9); what two Gaussians gain over one in log likelihood."""
    sums = line.joins.line.moments.sum(axis=1).T
    mean, second, third, fourth = sums[1:] / sums[0]
    variance = (second - mean**2).clip(0) + np.vecdot(line.share, line.blur)
    skewed = third - mean * (3 * second - 2 * mean**2)
    tailed = fourth - mean * (4 * third - mean * (6 * second - 3 * mean**2))
    excess = ((tailed - skewed**2 / variance) / variance**2).clip(1.01)
    gain = np.log(variance) / 2 - np.vecdot(line.share, np.log(np.sqrt(line.variance) / line.share))
    return np.column_stack([np.log(excess - 0.9), np.arcsinh(5 * gain)])


def dip(line: Line) -> HostArray:
    """log(lower peak / dip) of the histogram under each kernel, and the same in standard errors."""
    mass, squares = line.histograms[:, :, 0] + 0.5, line.histograms[:, :, 2].sum(axis=2)
    left, right = np.maximum.accumulate(mass, 2), np.maximum.accumulate(mass[..., ::-1], 2)
    peak, low = np.minimum(left, right[..., ::-1])[..., _BETWEEN], mass[..., _BETWEEN]
    lump = (squares / mass.sum(axis=2)).clip(1)  # a group's rows all fall in one place
    score = ((peak - low) / np.sqrt(peak + low)).max(axis=2) / np.sqrt(lump)
    return np.arcsinh(np.vstack([4 * np.log((peak / low).max(axis=2)), score]).T)


def thinning(line: Line) -> HostArray:
    """log(density at the sparser centre / least density between), by the rows' own neighbours.

    A bent shape dips on a straight line too, but its rows are no thinner there.
    """
    joins, sums = line.joins, line.histograms[0, :, :, _BETWEEN]
    level = (sums[:, 1] + 0.5 * joins.whole[:, LOG_SPARSITY, None]) / (sums[:, 0] + 0.5)
    return np.arcsinh(3 * joins.dimension * (level[:, 2:-2].max(1) - level[:, [0, -1]].max(1)))


def extent(line: Line) -> HostArray:
    """log(radius / spacing) / log(rows) of each side: 1 for a curve, and 1/2 for a disc."""
    joins = line.joins
    log_radius = np.log(joins.line.scatter + line.blur) / 2 + line.log_unit[:, None]
    rows = (np.log(joins.sides[..., ROWS]) - 1.5).clip(1)  # the spacing spans a few rows itself
    return (log_radius - joins.sides[..., LOG_SCALE]) / rows


def elongation(line: Line) -> HostArray:
    """log(the share of each side's variance that lies along the line)."""
    return np.log(line.variance / (line.joins.line.scatter + line.blur))


ON_THE_LINE = separation, bimodality, dip, thinning, extent, elongation
