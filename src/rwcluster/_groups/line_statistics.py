"""The statistics of a join that look along the line between the centres of its sides."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._arrays.basics import bounded
from .._arrays.typing import HostArray
from .joins import Joins
from .network import Columns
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

    @classmethod
    def of(cls, joins: Joins) -> "Line":
        line = joins.line
        log_unit = line.log_distance - np.log(joins.groups.units.typical)
        core = np.exp(bounded(joins.sides[..., LOG_CORE] - log_unit[:, None], -30, 5))
        blur, mass = (core / 4) ** 2 / joins.dimension[:, None], line.moments[..., 0]
        mean = line.moments[..., 1] / mass
        variance = np.maximum(line.moments[..., 2] / mass - mean**2, 0) + blur
        return cls(joins, log_unit, mass / np.add(*mass.T)[:, None], mean, blur, variance)


def separation(line: Line) -> Columns:
    """log(distance of the means / mean deviation); log(ratio of the deviations); that distance.

    The distance is under 1 by as much as the centres owe to noise.
    """
    distance = bounded(line.mean[:, 1] - line.mean[:, 0], 0.01, 2)
    one, other = np.sqrt(line.variance).T
    ratio = np.arcsinh(np.log(one / other))
    return np.log(2 * distance / (one + other)), ratio, distance


def bimodality(line: Line) -> Columns:
    """log(kurtosis - skewness**2 - 0.9); what two Gaussians gain over one in log likelihood."""
    sums = line.joins.line.moments[:, 0].T + line.joins.line.moments[:, 1].T
    mean, second, third, fourth = sums[1:] / sums[0]
    variance = np.maximum(second - mean**2, 0) + np.add(*(line.share * line.blur).T)
    skewed = third - mean * (3 * second - 2 * mean**2)
    tailed = fourth - mean * (4 * third - mean * (6 * second - 3 * mean**2))
    excess = np.maximum((tailed - skewed**2 / variance) / variance**2, 1.01)
    apart = np.add(*(line.share * np.log(np.sqrt(line.variance) / line.share)).T)
    return np.log(excess - 0.9), np.arcsinh(5 * (np.log(variance) / 2 - apart))


def dip(line: Line) -> Columns:
    """log(lower peak / dip) of the histogram under each kernel, and the same in standard errors."""
    histogram = line.joins.line.histogram.T
    mass = (_KERNELS @ histogram[:, 0]).swapaxes(0, 1) + 0.5  # (BINS, kernels, candidates)
    squares, low = _KERNELS.sum(axis=1) @ histogram[:, 2], mass[_BETWEEN]
    # The highest so far, from each end. NumPy accumulates along a short axis slowly.
    both = np.stack([mass[: MARGIN + STEPS + 1], mass[: MARGIN - 1 : -1]], axis=1)
    for before, own in pairwise(both):
        np.maximum(before, own, out=own)
    peak = np.minimum(both[MARGIN:, 0], both[: MARGIN - 1 : -1, 1])
    lump = np.maximum(squares / mass.sum(axis=0), 1)  # a group's rows all fall in one place
    score = ((peak - low) / np.sqrt(peak + low)).max(axis=0) / np.sqrt(lump)
    return *np.arcsinh(4 * np.log((peak / low).max(axis=0))), *np.arcsinh(score)


def thinning(line: Line) -> Columns:
    """log(density at the sparser centre / least density between), by the rows' own neighbours.

    A bent shape dips on a straight line too, but its rows are no thinner there.
    """
    joins, histogram = line.joins, line.joins.line.histogram.T
    mass, sparsity = (_KERNELS[0, _BETWEEN] @ histogram[:, kind] for kind in range(2))
    profile = (sparsity + 0.5 * joins.whole[:, LOG_SPARSITY]) / (mass + 0.5)
    thinner = profile[2:-2].max(axis=0) - np.maximum(profile[0], profile[-1])
    return np.arcsinh(3 * joins.dimension * thinner)


def extent(line: Line) -> Columns:
    """log(radius / spacing) / log(rows) of each side: 1 for a curve, and 1/2 for a disc."""
    joins = line.joins
    log_radius = np.log(joins.line.scatter + line.blur) / 2 + line.log_unit[:, None]
    rows = np.maximum(np.log(joins.sides[..., ROWS]) - 1.5, 1)  # a spacing spans a few rows
    return (log_radius - joins.sides[..., LOG_SCALE]) / rows


def elongation(line: Line) -> Columns:
    """log(the share of each side's variance that lies along the line)."""
    return np.log(line.variance / (line.joins.line.scatter + line.blur))


ON_THE_LINE = separation, bimodality, dip, thinning, extent, elongation
