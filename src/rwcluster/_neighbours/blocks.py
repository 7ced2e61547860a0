"""Rows in a form whose matrix product gives lower bounds on their distances.

A row x is replaced by a cheaper x', which lies within a known error e of where it belongs. By the
triangle inequality ``|x' - y'| <= d + e_x + e_y`` for rows at distance d. For any slack t > 0,
``(a + b)**2 <= (1 + t) a**2 + (1 + 1/t) b**2`` and ``(e_x + e_y)**2 <= 2 e_x**2 + 2 e_y**2``, so

    d**2 / 2 >= (h_x + h_y - x' . y') / (1 + t),  where  h_x = |x'|**2 / 2 - (1 + 1/t) e_x**2.

That is one number for each row and a product for each pair. It is tightest at ``t = 2 e / d``.
"""

from typing import NamedTuple

import numpy as np

from .._arrays.basics import bounded, namespace, take
from .._arrays.precision import matmul, squared_norms
from .._arrays.typing import Array

FARTHEST = 1e15  # clipping there keeps squares finite, and brings no two rows further apart
TINY = 1e-15  # a length that covers all underflow in float32
ALIGNMENT = 16  # rows in 8 bits are padded with zeros to a multiple of so many columns


def rounding(columns: int) -> float:
    """Bound the relative error of a float32 sum of so many products, in any order, twice over."""
    return min(1.0, (columns + 8) * float(np.finfo(np.float32).eps))


class Block(NamedTuple):
    """Some rows, for which ``half[i] + half[j] - scale[i] * scale[j] * (rough[i] @ rough[j])`` is
    at most half the true squared distance, whatever the rounding."""

    rows: Array  # (rows,), int32: which rows of their table they are
    rough: Array  # (rows, columns), float32 or int8
    half: Array  # (rows,)
    scale: Array | None = None  # (rows,) for int8; None stands for 1

    @classmethod
    def of(cls, points: Array, rows: Array, centre: Array) -> "Block":
        """Keep all columns in float32. The error grows with the distance from `centre`."""
        rough = centred(points, rows, centre)
        return cls(
            rows, rough, squared_norms(rough) * ((1 - rounding(rough.shape[1])) / 2) - TINY**2
        )

    def lower_bounds(self, other: "Block") -> Array:
        """Return lower bounds on the squared distances, of shape (rows, the other's rows)."""
        return 2 * (self.half[:, None] + other.half - self.products(other))

    def products(self, other: "Block") -> Array:
        if self.scale is None or other.scale is None:
            return matmul(self.rough, other.rough.T)
        xp = namespace(self.rough)
        here, there = (xp.astype(block.rough, xp.float32) for block in (self, other))
        return matmul(here, there.T) * other.scale * self.scale[:, None]


def close_entries(here: Block, there: Block, limit: float) -> Array:
    """Return the pairs whose squared distance may be within `limit`, as ``i * len(there) + j``."""
    xp = namespace(here.rows)
    return xp.nonzero(xp.reshape(here.lower_bounds(there) <= limit, (-1,)))[0]


def centred(points: Array, rows: Array, centre: Array) -> Array:
    xp = namespace(points)
    offset = bounded(take(points, rows) - centre, -FARTHEST, FARTHEST)
    return xp.astype(offset, xp.float32, copy=False)


def allowing_for(error: Array, rows: Array, values: Array, slack: float) -> Block:
    """Return the block of float32 `values`, each row of which is within `error` of its place."""
    half = _half(squared_norms(values), error, values.shape[1], slack)
    return Block(rows, values * (1 + slack) ** -0.5, half)


class Rounded(NamedTuple):
    """Rows as whole numbers, times a scale for each row."""

    rough: Array  # (rows, padded columns), int8
    scale: Array
    squares: Array  # the squared length of each rounded row
    lost: Array  # its distance from the row, as float32 measures it

    def block(self, rows: Array, error: Array | None, levels: int) -> Block:
        xp, columns, slack = namespace(rows), self.rough.shape[1], slack_for(levels)
        # Centring and measuring round too.
        lost = self.lost + rounding(columns) * (self.lost + xp.sqrt(self.squares))
        half = _half(self.squares, lost if error is None else lost + error, columns, slack)
        return Block(rows, self.rough, half, self.scale * (1 + slack) ** -0.5)


def in_eight_bits(
    points: Array, rows: Array, centre: Array, error: Array | None, levels: int
) -> Block:
    """Round these rows, less `centre`, so that the largest magnitude in each is `levels`.

    `error`, of shape (rows,), is how far they already are from their places.
    """
    xp, values = namespace(points), centred(points, rows, centre)
    scale = bounded(xp.max(xp.abs(values), axis=1), TINY) / levels
    whole = xp.round(values / scale[:, None])
    lost = xp.sqrt(squared_norms(values - whole * scale[:, None]))
    rounded = Rounded(padded(whole), scale, squared_norms(whole) * scale * scale, lost)
    return rounded.block(rows, error, levels)


def padded(whole: Array) -> Array:
    """Return a table of small whole numbers as int8, with a multiple of ALIGNMENT columns."""
    xp, (count, columns) = namespace(whole), whole.shape
    zeros = xp.zeros((count, -columns % ALIGNMENT), dtype=xp.int8, device=whole.device)
    return xp.concat([xp.astype(whole, xp.int8), zeros], axis=1)


def slack_for(levels: int) -> float:
    """Rounding moves a row by about ``1 / levels`` of its length, and neighbours are nearer."""
    return 3 / levels


def _half(squares: Array, error: Array, columns: int, slack: float) -> Array:
    error = error + TINY
    return (squares * ((1 - rounding(columns)) / 2) - (1 + 1 / slack) * error * error) / (1 + slack)
