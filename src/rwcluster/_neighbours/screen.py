"""Choosing the cheapest lower bound that rules out most pairs. No choice changes the neighbours."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays.basics import arange_like, asarray_like, bounded, namespace, take
from .._arrays.precision import matmul, squared_norms, widest
from .._arrays.typing import Array
from .axes import principal_axes, rotation
from .blocks import Block, allowing_for, centred, in_eight_bits, rounding

# Costs are counted in multiply-adds of a float32 matrix product.
_LEAST_WORK = 2**28  # a smaller search is over before a choice would repay itself
_SCAN = 6.0  # comparing a pair's bound with its rows' own
_PROJECT = 3.0  # each multiply-add of a projection, with the passes around it
_QUERIES, _LEAST_POINTS = 64, 512  # the sample that counts survivors
_WIDTHS = 32, 64, 128, 192, 256  # of a projection, with the column for the rest
_AXES_ROWS, _AXES_ROUNDS = 2048, 2  # poor axes only let more pairs survive
_PROJECTED_SLACK = 1 / 128
_MOST_COLUMNS = 2**16  # in 8 bits; a sum of more could overflow int32


class EightBits(NamedTuple):
    """How an engine multiplies rows of 8-bit integers."""

    levels: int  # the largest magnitude that it takes
    speed: float  # relative to its float32 product
    measuring: float  # the cost of each column of a pair that survives
    rounded: Callable[[Array, Array, Array, Array | None, int], Block] = in_eight_bits

    def block(self, points: Array, rows: Array, centre: Array, error: Array | None = None) -> Block:
        return self.rounded(points, rows, centre, error, self.levels)


class Screen(NamedTuple):
    """How rows become blocks: centred, perhaps projected, and perhaps rounded to 8 bits."""

    centre: Array  # (columns,)
    bits: EightBits | None = None
    axes: Array | None = None  # (columns, fewer), orthonormal, in the widest precision
    origin: Array | None = None  # (fewer + 1,): the centre of the projected rows

    def block(self, points: Array, rows: Array) -> Block:
        if self.axes is None:
            if self.bits is None:
                return Block.of(points, rows, self.centre)
            return self.bits.block(points, rows, self.centre)
        values, error = project(centred(points, rows, self.centre), self.axes)
        if self.bits is None:
            return allowing_for(error, rows, values, _PROJECTED_SLACK)
        every = arange_like(rows, rows.shape[0])
        return self.bits.block(values, every, self.origin, error)._replace(rows=rows)

    def cost(self) -> float:
        """Return the cost of bounding one pair."""
        columns = self.centre.shape[0] if self.axes is None else self.axes.shape[1] + 1
        return float(_SCAN + columns / (self.bits.speed if self.bits else 1))


def project(values: Array, axes: Array) -> tuple[Array, Array]:
    """Return rows along the axes, with the length of the rest as one more column, and their errors.

    In exact arithmetic this brings no two rows further apart, since their rests differ by at least
    the difference of the rests' lengths. It is done in the precision of `axes`, in which a sum of
    products is off by a share u at most. So the m coordinates of a row x are together off by
    ``sqrt(m) u |x|``, and the squared rest, ``|x|**2`` less their squares, by twice that times
    ``|x|``. Roots differ by at most the root of the difference.
    """
    xp, (columns, count) = namespace(values), axes.shape
    values = xp.astype(values, axes.dtype, copy=False)
    along, squares = matmul(values, axes), squared_norms(values)
    rest = xp.sqrt(bounded(squares - squared_norms(along), 0.0))
    drift = (math.sqrt(count) + 2) * (columns + 8) * float(xp.finfo(axes.dtype).eps)
    # The rows were rounded to float32 when they were centred, and are again now.
    error = xp.sqrt(squares) * (drift + math.sqrt(3 * drift) + rounding(0))
    projected = xp.concat([along, rest[:, None]], axis=1)
    return xp.astype(projected, xp.float32), xp.astype(error, xp.float32)


def middle(points: Array) -> Array:
    """Return a point among these, however far off a few of them are."""
    sample = points[:: 1 + points.shape[0] // 64, :]
    return namespace(points).sort(sample, axis=0, stable=False)[sample.shape[0] // 2, :]


def choose_screen(points: Array, queries: Array, count: int, bits: EightBits | None) -> Screen:
    """Return the cheapest screen for finding each query's `count` nearest, judged on a sample.

    An engine with no `bits` selects from whole tiles at once, and is slowed by any looser bound.
    """
    (size, columns), asked, best = points.shape, queries.shape[0], Screen(middle(points))
    pairs, rows = (size * size / 2, size) if queries is points else (size * asked, size + asked)
    if bits is None or pairs * columns < _LEAST_WORK or asked < 4 * _QUERIES:
        return best
    sample = _Sample(points, queries, count, best, bits.measuring)
    bits = bits if bits.speed > 1 and columns <= _MOST_COLUMNS else None
    least = best.cost() + sample.measuring(best)
    if bits is not None:
        rounded = best._replace(bits=bits)
        if (cost := rounded.cost() + sample.measuring(rounded)) < least:
            best, least = rounded, cost
    widths = [width for width in _WIDTHS if 3 * width <= 2 * columns]
    # Finding axes may be in vain, so it has to cost a small part of what they could save.
    fitting = _PROJECT * columns * max(widths, default=0) * _AXES_ROWS * 4 * _AXES_ROUNDS
    if not widths or 32 * fitting > pairs * (best.cost() - _SCAN):
        return best
    for screen in _projections(points, Screen(best.centre), widths, bits):
        assert screen.axes is not None
        cost = screen.cost() + _PROJECT * math.prod(screen.axes.shape) * rows / pairs
        if cost < least and (cost := cost + sample.measuring(screen)) < least:
            best, least = screen, cost
    return best


def _spread(table: Array, count: int) -> Array:
    """Return about `count` rows from all over a table, which is in spatial order."""
    rows = table.shape[0]
    return asarray_like(table, np.arange(0, rows, max(1, rows // count), dtype=np.int32))


class _Sample:
    """Some queries and points, among which the n-th nearest is as far as the last one wanted."""

    def __init__(
        self, points: Array, queries: Array, count: int, plain: Screen, cost: float
    ) -> None:
        self._points = points, _spread(points, max(points.shape[0] // count, _LEAST_POINTS))
        self._queries = queries, _spread(queries, _QUERIES)
        self._plain, self._least, xp = plain, self._bounds(plain), namespace(points)
        # One more, since a query may be among the points.
        place = min(count * self._least.shape[1] // points.shape[0], self._least.shape[1] - 2) + 1
        nearest = xp.sort(self._least, axis=1, stable=False)[:, place : place + 1]
        self._limit = bounded(nearest, 0.0)
        # In a search among themselves, a pair survives for either of its rows.
        self._cost = cost * points.shape[1] * (1 + (queries is points))

    def _bounds(self, screen: Screen) -> Array:
        return screen.block(*self._queries).lower_bounds(screen.block(*self._points))

    def measuring(self, screen: Screen) -> float:
        """Return the mean cost, for each pair, of measuring those that survive a screen."""
        least = self._least if screen is self._plain else self._bounds(screen)
        share = int(namespace(least).count_nonzero(least <= self._limit)) / math.prod(least.shape)
        return float(share * self._cost)


def _projections(
    points: Array, plain: Screen, widths: list[int], bits: EightBits | None
) -> Iterator[Screen]:
    xp, rng = namespace(points), np.random.default_rng(0)
    sample = centred(points, _spread(points, _AXES_ROWS), plain.centre)
    leading = principal_axes(sample, widths[-1] - 1, _AXES_ROUNDS, rng)
    for width in widths:
        axes = leading[:, : width - 1] @ rotation(width - 1, rng)
        axes = asarray_like(sample, axes, widest(sample))
        origin = middle(project(take(sample, _spread(sample, 64)), axes)[0])
        screen = plain._replace(axes=axes, origin=xp.asarray(origin, copy=True))
        yield from [screen._replace(bits=bits), screen] if bits else [screen]
