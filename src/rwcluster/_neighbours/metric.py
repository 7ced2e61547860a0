"""Running a user's own distance function or event rule."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._prepare.particles import Particles
from .._runtime.backend import Backend
from .._runtime.typing import Array, Namespace
from .._walk.equations import EventRule
from .tiles import COLUMN_BYTES, Request, Search, Table


class MetricSearch(Search):
    """Compares all pairs, since nothing is known about the metric."""

    def __init__(
        self, particles: Particles, backend: Backend, metric: Callable[[Array, Array], Array]
    ) -> None:
        super().__init__(particles, backend)
        self._metric = metric

    def _matrix(self, points: Array, here: Array) -> Array:
        xp = self.xp
        matrix = xp.asarray(self._metric(here, points), device=self.backend.device)
        shape = here.shape[0], points.shape[0]
        if tuple(matrix.shape) != shape:
            raise ValueError(
                f"metric(A, B) must return the distance from each row of A to each row of B, "
                f"here with shape {shape}; it returned shape {tuple(matrix.shape)}."
            )
        if not bool(xp.all(xp.isfinite(matrix) & (matrix > -1e-6))):
            raise ValueError("metric(A, B) must return finite distances that are not negative.")
        return xp.abs(xp.astype(matrix, points.dtype))

    def distances(self, points: Array, here: Array, neighbour: Array) -> Array:
        return self.xp.take_along_axis(self._matrix(points, here), neighbour, axis=1)

    def _tables(self, request: Request, limit: Callable[[Array], Any]) -> Iterator[Table]:
        xp = self.xp
        asked, columns = request.queries.shape
        extra = 0 if request.faces is None else int(request.faces.max())
        row_bytes = (self.count + extra) * (COLUMN_BYTES + 24 * columns)
        for tile in self._tiles(request, np.full(-(-asked // self.leaf_size), row_bytes)):
            rows = self._rows(tile, asked).ravel()
            matrix = self._matrix(
                request.points, self.take(request.queries, self.backend.put(rows))
            )
            near = matrix <= limit(matrix)
            width = int(xp.max(xp.count_nonzero(near, axis=1)))
            if not bool(xp.all(xp.any(near, axis=1))):
                raise ValueError("metric(A, B) must give 0 for the distance from a row to itself.")
            yield self._table(rows, near, self.rank[:-1], width, width + extra)

    def within(self, request: Request, reach: float) -> Iterator[Table]:
        return self._tables(request, lambda _: reach)

    def closest(self, request: Request, count: int) -> Iterator[Table]:
        def limit(matrix: Array) -> Array:
            return self.xp.sort(matrix, axis=1, stable=False)[:, count - 1 : count] * (1 + 1e-6)

        return self._tables(request, limit)


def apply_rule(
    xp: Namespace, rule: EventRule, probability: Array, distance: Array, eligible: Array
) -> Array:
    """Eq. 8: the column that a user's event rule picks for each row."""
    column = xp.asarray(rule(probability, distance, eligible))
    rows, width = probability.shape
    if (
        tuple(column.shape) != (rows,)
        or not xp.isdtype(column.dtype, "integral")
        or not bool(xp.all((column >= 0) & (column < width)))
    ):
        raise ValueError(
            "method(probability, distance, eligible) must return one column number for each row: "
            f"here {rows} integers from 0 to {width - 1}."
        )
    return xp.astype(column, xp.int64)
