"""Finding candidate neighbours: a superset of the true ones, which exact distances then decide."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._prepare.particles import Particles, invert
from .._runtime.backend import Backend, to_host
from .._runtime.typing import Array, HostArray
from .._walk import equations
from . import boxes
from .plan import Tile, plan_tiles

COLUMN_BYTES = 200  # the temporaries of one table entry, RW2's included, beside its coordinates
_CANDIDATE_BYTES = 28


class Table(NamedTuple):
    """Candidates for a block of queries, in the caller's row order, padded on the right."""

    rows: HostArray  # which queries
    neighbour: Array
    present: Array  # false for padding
    faces: int  # no row has more faces on its die


@dataclass(frozen=True)
class Request:
    """Whose neighbours are wanted, among which points."""

    points: Array
    queries: Array
    budget: int
    faces: HostArray | None = None  # for each query, a bound on the faces of its weighted die


class Search:
    """What the Euclidean search and the one for a user's metric share."""

    def __init__(self, particles: Particles, backend: Backend) -> None:
        self.backend, self.xp = backend, backend.xp
        self.count = len(particles)
        self.dtype = particles.dtype
        # A CPU wants tiles that stay in its cache, and a GPU wants few launches.
        self.leaf_size, self.preferred = (64, 2**32) if backend.on_gpu else (32, 2**24)
        self.rank = backend.put(np.append(particles.rank, self.count), np.int32)
        self._of_rank = backend.put(np.append(invert(particles.rank), 0), np.int64)

    def take(self, values: Array, index: Array) -> Array:
        """Return ``values[index]`` for an index of any shape."""
        taken = self.xp.take(values, self.xp.reshape(index, (-1,)), axis=0)
        return self.xp.reshape(taken, (*index.shape, *values.shape[1:]))

    def assemble(self, rows: list[HostArray], parts: list[Array]) -> Array:
        """Put the tiles' results in the queries' order; the standard has no scatter."""
        asked = np.concatenate(rows)
        place = np.empty(asked.max() + 1, np.int64)
        place[asked] = np.arange(len(asked))
        return self.xp.take(self.xp.concat(parts, axis=0), self.backend.put(place), axis=0)

    def _rows(self, tile: Tile, count: int) -> HostArray:
        rows = tile.leaves[:, None] * self.leaf_size + np.arange(self.leaf_size)[tile.rows]
        return np.minimum(rows, count - 1)

    def _leaf_maxima(self, values: HostArray) -> HostArray:
        return np.maximum.reduceat(values, np.arange(0, len(values), self.leaf_size))

    def _table(self, rows: HostArray, near: Array, rank: Array, width: int, faces: int) -> Table:
        # One sort both packs the candidates to the left and puts them in row order.
        xp = self.xp
        ranks = xp.sort(xp.where(near, rank, self.count), axis=-1, stable=False)[..., :width]
        ranks = xp.astype(xp.reshape(ranks, (rows.size, -1)), xp.int64)
        return Table(rows.ravel(), self.take(self._of_rank, ranks), ranks < self.count, faces)

    def _tiles(self, request: Request, row_bytes: HostArray, kind: Any = None) -> Iterator[Tile]:
        return plan_tiles(row_bytes, self.leaf_size, self.preferred, request.budget, kind)

    def within(self, request: Request, reach: float) -> Iterator[Table]:
        """Yield tables that hold every point within `reach`."""
        raise NotImplementedError

    def closest(self, request: Request, count: int) -> Iterator[Table]:
        """Yield tables that hold the `count` nearest points, and any that tie with them."""
        raise NotImplementedError

    def distances(self, points: Array, here: Array, neighbour: Array) -> Array:
        raise NotImplementedError


class EuclideanSearch(Search):
    """Boxes rule out whole leaves, and a matrix product rules out most of what is left."""

    def distances(self, points: Array, here: Array, neighbour: Array) -> Array:
        return self.xp.sqrt(equations.squared_distance(self.xp, here, self.take(points, neighbour)))

    def within(self, request: Request, reach: float) -> Iterator[Table]:
        reach = min(reach, float(np.finfo(self.dtype).max) ** 0.5 / 4)
        limit = np.full(request.queries.shape[0], reach**2)
        return _Pass(self, request).tables(limit)

    def closest(self, request: Request, count: int) -> Iterator[Table]:
        search = _Pass(self, request)
        limit = search.bound_from_home(count)
        if request.points.shape[1] > 3:  # the first bound then lets in many times too many
            limit = search.bound_within(limit, count)
        return search.tables(limit * (1 + 1e-6) + 1e-44)


class _Pass:
    """One search among fixed positions. Each stage waits for the device once."""

    def __init__(self, search: EuclideanSearch, request: Request) -> None:
        self.search, self.request = search, request
        self.xp, self.put, self.size = search.xp, search.backend.put, search.leaf_size
        self.asked, self.columns = request.queries.shape
        self.leaves = -(-search.count // self.size)
        # Padding repeats the last point under an absent rank. One more leaf is all padding.
        slots = np.arange((self.leaves + 1) * self.size).reshape(-1, self.size)
        self.blocks = search.take(request.points, self.put(np.minimum(slots, search.count - 1)))
        self.ranks = search.take(search.rank, self.put(np.minimum(slots, search.count)))
        leaf_boxes = self._boxes(self.blocks[:-1, ...])
        self.tree = boxes.tree_over(leaf_boxes)
        if request.queries is request.points:
            self.boxes = leaf_boxes
        else:
            whole = Tile(np.arange(-(-self.asked // self.size)), slice(None))
            rows = self.put(search._rows(whole, self.asked))
            self.boxes = self._boxes(search.take(request.queries, rows))
        self.rounding = 4 * (self.columns + 4) * float(np.finfo(search.dtype).eps)

    def _boxes(self, blocks: Array) -> HostArray:
        corners = self.xp.stack([self.xp.min(blocks, axis=1), self.xp.max(blocks, axis=1)], axis=1)
        return np.array(to_host(corners), np.float64, order="C")

    def _row_bytes(self, leaves: HostArray) -> HostArray:
        return leaves * (self.size * _CANDIDATE_BYTES + 32 * (self.columns + 2))

    def _estimate(
        self, tile: Tile, others: HostArray, error: float
    ) -> tuple[HostArray, Array, Array]:
        """Return a tile's rows, its squared distances and its candidates' ranks.

        The distances are too low whatever the rounding if `error` <= -1, and too high if >= 1.
        """
        xp, take = self.xp, self.search.take
        rows = self.search._rows(tile, self.asked)
        index = self.put(others)
        here = take(self.request.queries, self.put(rows))
        there = xp.reshape(take(self.blocks, index), (len(rows), -1, self.columns))
        rank = xp.reshape(take(self.ranks, index), (len(rows), 1, -1))
        # The product's error grows with the norms, so measure from inside the leaf.
        middle = here[:, rows.shape[1] // 2 : rows.shape[1] // 2 + 1, :]
        here, there = here - middle, xp.matrix_transpose(there - middle)
        factor = 1 + error * self.rounding
        own = xp.sum(here * here, axis=2, keepdims=True) * factor
        theirs = xp.sum(there * there, axis=1, keepdims=True) * factor
        theirs = xp.where(
            rank < self.search.count, theirs, float(np.finfo(self.search.dtype).max) / 2
        )
        left = xp.concat([-2 * here, own, xp.ones_like(own)], axis=2)
        right = xp.concat([there, xp.ones_like(theirs), theirs], axis=1)
        return rows, left @ right, rank

    def _near(self, limit: HostArray) -> tuple[HostArray, HostArray]:
        reach = np.sqrt(self.search._leaf_maxima(limit)) * (1 + self.rounding)
        return reach, boxes.count_near_leaves(self.tree, self.boxes, reach)

    def _others(self, tile: Tile, reach: HostArray, counts: HostArray) -> HostArray:
        chosen = tile.leaves
        others = np.full((len(chosen), counts[chosen].max()), self.leaves)
        boxes.near_leaves(self.tree, self.boxes[chosen], reach[chosen], others, counts[chosen])
        return others

    def _bound(self, tiles: Iterator[tuple[Tile, HostArray]], count: int) -> HostArray:
        asked, parts = [], []
        for tile, others in tiles:
            rows, squares, _ = self._estimate(tile, others, 1)
            last = self.xp.sort(squares, axis=-1, stable=False)[..., count - 1]
            asked.append(rows.ravel())
            parts.append(self.xp.reshape(last, (-1,), copy=True))
        return np.array(to_host(self.search.assemble(asked, parts)), np.float64)

    def bound_from_home(self, count: int) -> HostArray:
        """Bound each query's squared distance to its `count`-th nearest, from nearby leaves."""
        span = min(self.leaves, max(4, 2 + 2 * count // self.size))
        home = boxes.home_leaves(self.tree, self.boxes.mean(axis=1))
        window = np.minimum(home // span * span, self.leaves - span)[:, None] + np.arange(span)
        tiles = self.search._tiles(self.request, self._row_bytes(np.full(len(home), span)))
        return self._bound(((tile, window[tile.leaves]) for tile in tiles), count)

    def bound_within(self, limit: HostArray, count: int) -> HostArray:
        """Tighten such bounds, from every leaf within them."""
        reach, counts = self._near(limit)
        tiles = self.search._tiles(self.request, self._row_bytes(counts), _size_class(counts))
        return self._bound(((tile, self._others(tile, reach, counts)) for tile in tiles), count)

    def tables(self, limit: HostArray) -> Iterator[Table]:
        """Yield the candidates within each query's squared `limit`."""
        xp, search = self.xp, self.search
        reach, counts = self._near(limit)
        limits = self.put(limit * (1 + self.rounding), search.dtype)
        kind = _size_class(counts)

        def near(tile: Tile, error: float) -> tuple[HostArray, Array, Array]:
            rows, squares, rank = self._estimate(tile, self._others(tile, reach, counts), error)
            return rows, squares <= search.take(limits, self.put(rows))[..., None], rank

        # Counting first tells the tables' widths in one transfer. Its margin is the wider one,
        # so that no table can outgrow its count.
        counted, parts = [], []
        for tile in search._tiles(self.request, self._row_bytes(counts), kind):
            flags = xp.astype(near(tile, -3)[1], xp.int8)
            counted.append(tile.leaves)
            parts.append(xp.max(xp.sum(flags, axis=-1, dtype=xp.int32), axis=1))
        widths = np.zeros(len(counts), np.int64)
        np.maximum.at(widths, np.concatenate(counted), to_host(xp.concat(parts)))
        faces = widths
        if self.request.faces is not None:
            faces = widths + search._leaf_maxima(self.request.faces)

        # Within a kind, every leaf is costed at that kind's most candidates.
        most = np.zeros(kind.max() + 1, np.int64)
        np.maximum.at(most, kind, counts)
        row_bytes = self._row_bytes(most[kind]) + faces * (COLUMN_BYTES + 24 * self.columns)
        for tile in search._tiles(self.request, row_bytes, kind):
            width, sides = int(widths[tile.leaves].max()), int(faces[tile.leaves].max())
            yield search._table(*near(tile, -1), width, sides)


def _size_class(counts: HostArray) -> HostArray:
    """Class counts in steps of root two, which bounds the padding in a tile."""
    return np.ceil(2 * np.log2(counts)).astype(np.int64)
