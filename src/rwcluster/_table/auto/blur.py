"""Filling the steps between repeated values, which a density method would take for gaps.

Only the fit sees the blurred rows. Each real row is then labelled by where it really lies.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays.backend import Backend, to_host
from ..._arrays.basics import asarray_like, in_blocks, namespace, take
from ..._arrays.precision import matmul, widest
from ..._arrays.typing import Array, HostArray
from .discrete import BLUR
from .mapping import Mapping

_GRID = 1e-3  # values of z that are closer count as equal
_FINEST = 0.01  # step that is worth filling
_WIDEST = 3.0  # times a column's usual step; a wider one is a real gap
_PILE = 0.02  # of the rows; a value that holds fewer is no denser than its neighbours
_MATCHED = 0.75  # other rows that a pile is spread over, for each of its own
_COMPARED, _PROBES = 20_000, 100  # rows, to estimate the spacing
_MOST_COPIES = 50_000  # into which the heavy rows of a smaller table are divided


def step_widths(z: HostArray, repeats: float = 1) -> HostArray:
    """Return how far each value of one column is spread to either side, with shape (rows,).

    A repeated value reaches to its neighbours, so triangular noise of that width interpolates the
    histogram. A value that many rows share, as zero may, reaches over nearly as many other rows,
    less any empty space beside it. In a sample, each row stands for `repeats` rows.
    """
    cell = np.rint(z.clip(-100, 100) / _GRID).astype(np.int64)
    counts = np.bincount(cell := cell - cell.min())
    (used,) = np.nonzero(counts)
    if len(used) < 2:
        return np.zeros(len(z))
    gap, count = np.diff(used) * _GRID, counts[used]
    usual = np.quantile(gap, 0.5, weights=np.minimum(count[1:], count[:-1]), method="inverted_cdf")
    reach = np.minimum((np.r_[gap[0], gap] + np.r_[gap, gap[-1]]) / 2, _WIDEST * usual)
    for pile in np.flatnonzero(count > _PILE * len(z)):
        distance = np.delete(np.abs(used - used[pile]), pile) * _GRID
        others = np.delete(count, pile)
        share = _MATCHED * min(count[pile] / others.sum(), 1)
        far = np.quantile(distance, share, weights=others, method="inverted_cdf")
        reach[pile] = max(reach[pile], far - distance.min())
    width = np.zeros(len(counts))
    width[used] = reach * (count * repeats > 1)
    return np.where(width > _FINEST, width, 0)[cell]


def noise_for(widths: HostArray, random: np.random.Generator) -> HostArray:
    return widths * (random.random(widths.shape) - random.random(widths.shape))


class Blurred(NamedTuple):
    X: Array  # (copies, coordinates), in an order that does not depend on that of the real rows
    weight: HostArray | None  # (copies,)
    copy: HostArray  # (rows,): the first copy of each real row that has a weight


def blurred(mapping: Mapping, X: Array, weight: HostArray | None) -> Blurred:
    """Blur rows of coordinates. One of weight w is spread as w equal rows would be."""
    xp, put = namespace(X), Backend.of(X).put
    direction = asarray_like(X, np.cos(np.arange(1, X.shape[1] + 1.0)), widest(X))
    key = in_blocks(lambda rows: xp.sum(xp.astype(X[rows, :], widest(X)) * direction, axis=1), X)
    order, copy = to_host(xp.argsort(key, stable=True)), np.zeros(X.shape[0], np.int32)
    if weight is not None:
        copies = copy_counts(weight, len(mapping.stepped) + len(mapping.blur))
        order = np.repeat(order, copies[order])
        weight = weight[order] / copies[order]
    copy[order[::-1]] = np.arange(len(order))[::-1]
    X, random = take(X, put(order)), np.random.default_rng(0)
    if not (len(mapping.stepped) or len(mapping.blur)):
        return Blurred(X, weight, copy)
    z = to_host(matmul(X, asarray_like(X, mapping.inverse[:, mapping.stepped], X.dtype)))
    steps = []
    for column in z.T:
        widths = step_widths(column)
        steps.append(_usual(widths))
        column[:] = noise_for(widths, random)
    effect = asarray_like(X, _effect(mapping, steps, _spacing(X)), X.dtype)

    def shifted(rows: slice) -> Array:
        gaussian = random.standard_normal((len(z[rows]), len(mapping.blur)))
        return X[rows, :] + matmul(put(np.hstack([z[rows], gaussian]), z.dtype), effect)

    return Blurred(in_blocks(shifted, X), weight, copy)


class Blur(NamedTuple):
    """The blur of a table that is in many blocks, as a sample of it shows it."""

    to_steps: HostArray  # (coordinates, stepped columns): gives their z
    borders: list[HostArray]  # for each such column, the values of z between its steps,
    widths: list[HostArray]  # and the width in each interval
    effect: HostArray  # see `_effect`

    @classmethod
    def of(cls, mapping: Mapping, X: HostArray, repeats: float) -> "Blur":
        """Each of the sample's rows of coordinates stands for `repeats` rows."""
        to_steps, borders, widths, steps = mapping.inverse[:, mapping.stepped], [], [], []
        for z in (X @ to_steps).T:
            steps.append(_usual(own := step_widths(z, repeats)))
            values, first = np.unique(np.rint(z / _GRID) * _GRID, return_index=True)
            borders.append((values[1:] + values[:-1]) / 2)
            widths.append(own[first])
        return cls(to_steps, borders, widths, _effect(mapping, steps, _spacing(X) / repeats**0.5))

    def apply(self, X: HostArray, random: np.random.Generator) -> HostArray:
        noise = random.standard_normal((len(self.effect), len(X)))
        for own, z in enumerate((X @ self.to_steps).T):
            noise[own] = noise_for(self.widths[own][np.searchsorted(self.borders[own], z)], random)
        return X + (noise.T @ self.effect).astype(X.dtype)


def _usual(widths: HostArray) -> float:
    return float(np.quantile(widths[:: 1 + len(widths) // 10_000], 0.75))


def _effect(mapping: Mapping, steps: list[float], spacing: float) -> HostArray:
    """Return what a unit of noise adds to the coordinates: for each step, then each Gaussian."""
    effect = np.vstack([mapping.matrix[mapping.stepped], mapping.blur])
    lengths = np.linalg.norm(effect, axis=1) * np.r_[steps, [1 / BLUR] * len(mapping.blur)]
    # Neighbours lie on both sides of a step that is under half their distance, so it is no gap.
    return effect * (2 * lengths / (spacing or 1e-30) - 1).clip(0, 1)[:, None]


def _spacing(X: Array) -> float:
    """Estimate the distance from a row to its fourth nearest, where the rows are dense."""
    step = 1 + X.shape[0] // _COMPARED
    rows = to_host(X[::step, :]).astype(np.float64)
    probes = rows[:: 1 + len(rows) // _PROBES]
    squares = (rows**2).sum(axis=1) - 2 * probes @ rows.T
    count = min(4, len(rows) - 1)
    fourth = np.partition(squares, count)[:, count] + (probes**2).sum(axis=1)
    return float(np.sqrt(np.quantile(fourth, 0.25).clip(0) / step))  # as it shrinks in a plane


def copy_counts(weight: HostArray, blurs: int) -> HostArray:
    """Return into how many copies each row is divided, if there are so many kinds of noise."""
    each = max(1.0, weight.sum() / max(len(weight), _MOST_COPIES)) if blurs else np.inf
    return np.where(weight > 0, np.ceil(weight / each).clip(1), 0).astype(np.int64)
