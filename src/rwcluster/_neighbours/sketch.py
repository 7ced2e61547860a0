"""Rows in fewer columns and fewer bits, for the approximate search."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import asarray_like, bounded, namespace, several_in_blocks, take
from .._arrays.precision import matmul, squared_norms
from .._arrays.typing import Array
from .axes import rotation
from .blocks import padded
from .routing import Projection

_CLIPPED = 0.002  # of the rows have a value beyond the range of 8 bits


class Sketch(NamedTuple):
    leading: Array  # (rows, at most SKETCH_COLUMNS), float32
    # With more columns than that, there is also a wider sketch in 8 bits.
    rounded: Array = None  # (rows, at most ROUNDED_COLUMNS), int8
    lost: Array = None  # (rows,): how far rounding has moved each

    def of_rows(self, rows: Array) -> "Sketch":
        return Sketch(*(None if part is None else take(part, rows) for part in self))


class Sketcher(NamedTuple):
    """All rows are rounded to one step, so distances are whole numbers, alike on every engine."""

    projection: Projection
    turn: Array = None  # a rotation of the projected rows, divided by the step
    step: float = 1.0

    @classmethod
    def of(cls, sample: Array, rng: np.random.Generator) -> "Sketcher":
        projection = Projection.of(sample, rng, constants.ROUNDED_COLUMNS)
        if projection.axes is None:
            return cls(projection)
        xp, some = namespace(sample), projection.project(sample[::4, :], 1)
        turn = asarray_like(some, rotation(some.shape[1], rng).astype(np.float32))
        largest = xp.sort(xp.max(xp.abs(matmul(some, turn)), axis=1), stable=False)
        reach = float(largest[int((1 - _CLIPPED) * (some.shape[0] - 1))])
        step = max(reach, 1e-15) / constants.ROUNDED_LEVELS
        return cls(projection, turn / step, step)

    def sketch(self, points: Array, threads: int) -> Sketch:
        if self.turn is None:
            return Sketch(self.projection.project(points, threads))
        xp, most = namespace(points), float(constants.ROUNDED_LEVELS)

        def work(rows: slice) -> tuple[Array, Array, Array]:
            along = self.projection.onto_axes(points[rows, :])
            steps = bounded(matmul(along, self.turn), -1e15, 1e15)
            whole = bounded(xp.round(steps), -most, most)
            lost = xp.sqrt(squared_norms(steps - whole)) * self.step
            leading = xp.asarray(along[:, : constants.SKETCH_COLUMNS], copy=True)
            return leading, padded(whole), lost

        return Sketch(*several_in_blocks(work, points, threads))
