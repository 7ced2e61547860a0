"""Searching by a metric of which nothing is known, so that all pairs are compared."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays.backend import Backend
from .._arrays.basics import along, take
from .._arrays.typing import Array
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .table import Neighbours
from .tiles import COLUMN_BYTES, CandidateTable, Request, Search, nearest_in_tables
from .waiting import ANOTHER_METRIC, TRIAL_SECONDS, warn_if_long

NOT_ZERO = "metric(A, B) must give 0 for the distance from a row to itself."


class MetricSearch(Search):
    def __init__(self, particles: Particles, backend: Backend) -> None:
        super().__init__(particles, backend)
        assert particles.metric is not None
        self._metric = particles.metric

    def distances(self, points: Array, own: Array, neighbour: Array) -> Array:
        return along(self._metric(take(points, own), points), neighbour)

    def _tables(self, request: Request, limit: Callable[[Array], Any]) -> Iterator[CandidateTable]:
        xp = self.xp
        asked, columns = request.queries.shape
        extra = 0 if request.faces is None else int(request.faces.max())
        row_bytes = (self.count + extra) * (COLUMN_BYTES + 24 * columns)
        for tile in self._tiles(request, np.full(-(-asked // self.leaf_size), row_bytes)):
            rows = self._rows(tile, asked).ravel()
            matrix = self._metric(take(request.queries, self.backend.put(rows)), request.points)
            near = matrix <= limit(matrix)
            width = int(xp.max(xp.count_nonzero(near, axis=1)))
            if not bool(xp.all(xp.any(near, axis=1))):
                raise ValueError(NOT_ZERO)
            neighbour, present = self._pack(near, self.rank[:-1], width)
            yield CandidateTable(rows, neighbour, present, width + extra, along(matrix, neighbour))

    def within(self, request: Request, reach: float) -> Iterator[CandidateTable]:
        return self._tables(request, lambda _: reach)

    def closest(self, request: Request, count: int) -> Iterator[CandidateTable]:
        def limit(matrix: Array) -> Array:
            return self.xp.sort(matrix, axis=1, stable=False)[:, count - 1 : count] * (1 + 1e-6)

        started, done, warned = time.monotonic(), 0, False
        for table in self._tables(request, limit):
            done, seconds = done + len(table.rows), time.monotonic() - started
            if seconds > TRIAL_SECONDS and not warned:
                warned = warn_if_long(seconds * request.queries.shape[0] / done, ANOTHER_METRIC)
            yield table


def metric_nearest(
    particles: Particles, queries: Array, count: int, resources: Resources
) -> Neighbours:
    search = MetricSearch(particles, resources.backend)
    found = nearest_in_tables(search, particles.points, queries, count, resources)
    if queries is particles.points and len(particles) > 1:
        own, other = (float(search.xp.mean(found.distance[:, i])) for i in (0, 1))
        if own > other / 10:
            raise ValueError(NOT_ZERO)
    return found
