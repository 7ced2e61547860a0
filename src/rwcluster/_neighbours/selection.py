"""Picking the nearest out of tiles of a matrix product, which only rule candidates out."""

import math

import numpy as np

from .._arrays.basics import along, asarray_like, bounded, namespace, put, smallest, take
from .._arrays.typing import Array
from .._resources.resources import Resources
from .blocks import Block
from .distances import pair_distances
from .table import Neighbours, nearest_of

_MOST_BLOCKS = 2048  # the host plans every pair of them
_TILE_BYTES = 32  # for each entry, with the temporaries of a selection


class Selection:
    """The `count` nearest points of each query, among those that it has been offered."""

    side = 2048  # of a tile
    eight_bit_side = 2048
    parallel = False  # threads may offer tiles that share no query
    mutual = False  # one tile can serve both its rows and its columns

    def __init__(self, points: Array, rank: Array, queries: Array, count: int) -> None:
        self.points, self.rank, self.queries, self.count = points, rank, queries, count
        self._start()

    def _start(self) -> None:
        xp, shape = namespace(self.points), (self.queries.shape[0], self.count)
        nothing = xp.broadcast_to(asarray_like(self.points, np.array(-1, np.int32)), shape)
        endless = xp.full_like(nothing, xp.inf, dtype=self.points.dtype)
        self._best = Neighbours(xp.asarray(nothing, copy=True), endless)

    def offer(self, queries: Block, points: Block, mutual: bool = False) -> None:
        xp, least = namespace(self.points), queries.lower_bounds(points)
        before = Neighbours(*(take(table, queries.rows) for table in self._best))
        width = self.count + 4
        while True:
            column = smallest(least, min(width, least.shape[1]))
            other = take(points.rows, column)
            distance = pair_distances(self.queries, queries.rows, self.points, other)
            other = xp.concat([before.other, other], axis=1)
            distance = xp.concat([before.distance, distance], axis=1)
            order = xp.argsort(take(self.rank, bounded(other, 0)), axis=1, stable=False)
            best = nearest_of(Neighbours(along(other, order), along(distance, order)), self.count)
            beyond = xp.max(along(least, column), axis=1)  # the rest are at least so far
            if width >= least.shape[1] or bool(xp.all(beyond > _squared(best.distance[:, -1]))):
                break
            width *= 4
        self._best = Neighbours(
            *(put(old, queries.rows, new) for old, new in zip(self._best, best, strict=True))
        )

    def bounds(self) -> Array:
        """Return for each query a squared distance past which no point can enter."""
        return _squared(self._best.distance[:, -1])

    def found(self) -> Array:
        """Return each query's nearest, with -1 where it was offered too few."""
        return self._best.other


def _squared(distance: Array) -> Array:
    xp = namespace(distance)
    return xp.astype(xp.where(distance < 1e19, distance, xp.inf) ** 2, xp.float32) * (1 + 1e-6)


def tile_side(wanted: int, rows: int, resources: Resources, budget: int) -> int:
    at_once = 1 if resources.backend.on_gpu else resources.threads
    affordable = math.isqrt(budget // (_TILE_BYTES * at_once))
    return max(min(wanted, affordable), 64, -(-rows // _MOST_BLOCKS))


def runs(rows: Array, size: int) -> list[Array]:
    """Cut some rows into even runs of at most `size`."""
    count = rows.shape[0]
    parts = -(-count // size)
    return [rows[count * i // parts : count * (i + 1) // parts] for i in range(parts)]
