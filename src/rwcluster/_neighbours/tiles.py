"""Finding candidate neighbours: a superset of the true ones, which exact distances then decide."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import take
from .._arrays.precision import matmul
from .._arrays.typing import Array, HostArray
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._runtime.threads import library_threads
from . import boxes
from .distances import pair_distances
from .plan import Tile, plan_tiles, size_class
from .table import Neighbours, nearest_of
from .waiting import LONG_SECONDS, warn_if_long

COLUMN_BYTES = 200  # the temporaries of one table entry, RW2's included, beside its coordinates
_CANDIDATE_BYTES = 28
_PAIRS_A_SECOND = 5e7  # a rough rate on a CPU, which only decides whether to warn of a wait


class CandidateTable(NamedTuple):
    """Candidates for a block of queries, in the caller's row order, padded on the right."""

    rows: HostArray  # which queries
    neighbour: Array
    present: Array  # false for padding
    faces: int  # no row has more faces on its die
    distance: Array


@dataclass(frozen=True)
class Request:
    """Whose neighbours are wanted, among which points."""

    points: Array
    queries: Array
    budget: int
    first: int = 0  # where the queries start, if they are a share of the points
    faces: HostArray | None = None  # for each query, a bound on the faces of its weighted die

    @classmethod
    def of(cls, points: Array, share: slice, budget: int) -> "Request":
        whole = share.stop - share.start == points.shape[0]
        return cls(points, points if whole else points[share, ...], budget, share.start)


class Search:
    """What all searches that yield tables share."""

    def __init__(self, particles: Particles, backend: Backend) -> None:
        self.backend, self.xp = backend, backend.xp
        self.count = len(particles)
        self.dtype = particles.dtype
        # A CPU wants tiles that stay in its cache, and a GPU wants few launches.
        self.leaf_size, self.preferred = (64, 2**32) if backend.on_gpu else (32, 2**24)
        xp, absent = self.xp, self.xp.zeros_like(particles.rank[:1])
        self.rank = xp.concat([particles.rank, absent + self.count])
        self._of_rank = xp.astype(xp.concat([particles.of_rank, absent]), xp.int64)

    def assemble(self, rows: list[HostArray], parts: list[Array]) -> Array:
        """Put the tiles' results in the queries' order; the standard has no scatter."""
        asked = np.concatenate(rows)
        place = np.empty(asked.max() + 1, np.int64)
        place[asked] = np.arange(len(asked))
        return self.xp.take(self.xp.concat(parts, axis=0), self.backend.put(place), axis=0)

    def _rows(self, tile: Tile, count: int) -> Array:
        rows = tile.leaves[:, None] * self.leaf_size + np.arange(self.leaf_size)[tile.rows]
        return np.minimum(rows, count - 1)

    def _leaf_maxima(self, values: HostArray) -> HostArray:
        return np.maximum.reduceat(values, np.arange(0, len(values), self.leaf_size))

    def _pack(self, near: Array, rank: Array, width: int) -> tuple[Array, Array]:
        # One sort both packs the candidates to the left and puts them in row order.
        xp = self.xp
        ranks = xp.sort(xp.where(near, rank, self.count), axis=-1, stable=False)[..., :width]
        ranks = xp.reshape(ranks, (math.prod(ranks.shape[:-1]), -1))
        return take(self._of_rank, ranks), ranks < self.count

    def _tiles(self, request: Request, row_bytes: HostArray, kind: Any = None) -> Iterator[Tile]:
        return plan_tiles(row_bytes, self.leaf_size, self.preferred, request.budget, kind)

    def within(self, request: Request, reach: float) -> Iterator[CandidateTable]:
        """Yield tables that hold every point within `reach`."""
        raise NotImplementedError

    def closest(self, request: Request, count: int) -> Iterator[CandidateTable]:
        """Yield tables that hold the `count` nearest points, and any that tie with them."""
        raise NotImplementedError

    def distances(self, points: Array, own: Array, neighbour: Array) -> Array:
        raise NotImplementedError


class EuclideanSearch(Search):
    """Boxes rule out whole leaves, and a matrix product rules out most of what is left."""

    def distances(self, points: Array, own: Array, neighbour: Array) -> Array:
        return pair_distances(points, own, points, neighbour)

    def within(self, request: Request, reach: float) -> Iterator[CandidateTable]:
        reach = min(reach, float(np.finfo(self.dtype).max) ** 0.5 / 4)
        limit = self.xp.full_like(request.queries[:, 0], reach**2)
        return _Pass(self, request).tables(limit)

    def closest(self, request: Request, count: int) -> Iterator[CandidateTable]:
        search = _Pass(self, request)
        limit = search.bound_from_home(count)
        if self.count * request.queries.shape[0] > LONG_SECONDS * _PAIRS_A_SECOND:
            rate = _PAIRS_A_SECOND * (100 if self.backend.on_gpu else 1)
            warn_if_long(search.candidates(limit) / rate)
        if request.points.shape[1] > 3:  # the first bound then lets in many times too many
            limit = search.bound_within(limit, count)
        return search.tables(limit * (1 + 1e-6) + 1e-37)


class _Pass:
    """One search among fixed positions. Each stage waits for the device once."""

    def __init__(self, search: EuclideanSearch, request: Request) -> None:
        self.search, self.request = search, request
        self.xp, self.put, self.size = search.xp, search.backend.put, search.leaf_size
        self.asked, self.columns = request.queries.shape
        self.leaves = -(-search.count // self.size)
        # Padding repeats the last point under an absent rank. One more leaf is all padding.
        slots = np.arange((self.leaves + 1) * self.size).reshape(-1, self.size)
        self.blocks = take(request.points, self.put(np.minimum(slots, search.count - 1)))
        self.ranks = take(search.rank, self.put(np.minimum(slots, search.count)))
        leaf_boxes = self._boxes(self.blocks[:-1, ...])
        self.tree = boxes.tree_over(leaf_boxes)
        if request.queries is request.points:
            self.boxes = leaf_boxes
        else:
            self.boxes = self._boxes(take(request.queries, self._query_leaves()))
        self.rounding = 4 * (self.columns + 4) * float(np.finfo(search.dtype).eps)

    def _query_leaves(self) -> Array:
        whole = Tile(np.arange(-(-self.asked // self.size)), slice(None))
        return self.put(self.search._rows(whole, self.asked))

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
        xp = self.xp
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
        return rows, matmul(left, right), rank

    def _near(self, limit: Array) -> tuple[HostArray, HostArray]:
        widest = to_host(self.xp.max(take(limit, self._query_leaves()), axis=1))
        reach = np.sqrt(widest.astype(np.float64)) * (1 + self.rounding)
        return reach, boxes.count_near_leaves(self.tree, self.boxes, reach)

    def candidates(self, limit: Array) -> int:
        """Count the pairs in the leaves within these squared limits."""
        return int(self._near(limit)[1].sum()) * self.size**2

    def _others(self, tile: Tile, reach: HostArray, counts: HostArray) -> HostArray:
        chosen = tile.leaves
        others = np.full((len(chosen), counts[chosen].max()), self.leaves)
        boxes.near_leaves(self.tree, self.boxes[chosen], reach[chosen], others, counts[chosen])
        return others

    def _bound(self, tiles: Iterator[tuple[Tile, HostArray]], count: int) -> Array:
        asked, parts = [], []
        for tile, others in tiles:
            rows, squares, _ = self._estimate(tile, others, 1)
            last = self.xp.sort(squares, axis=-1, stable=False)[..., count - 1]
            asked.append(rows.ravel())
            parts.append(self.xp.reshape(last, (-1,), copy=True))
        return self.search.assemble(asked, parts)

    def bound_from_home(self, count: int) -> Array:
        """Bound each query's squared distance to its `count`-th nearest, from nearby leaves."""
        span = min(self.leaves, max(4, 2 + 2 * count // self.size))
        home = boxes.home_leaves(self.tree, self.boxes.mean(axis=1))
        window = np.minimum(home // span * span, self.leaves - span)[:, None] + np.arange(span)
        tiles = self.search._tiles(self.request, self._row_bytes(np.full(len(home), span)))
        return self._bound(((tile, window[tile.leaves]) for tile in tiles), count)

    def bound_within(self, limit: Array, count: int) -> Array:
        """Tighten such bounds, from every leaf within them."""
        reach, counts = self._near(limit)
        tiles = self.search._tiles(self.request, self._row_bytes(counts), size_class(counts))
        return self._bound(((tile, self._others(tile, reach, counts)) for tile in tiles), count)

    def tables(self, limit: Array) -> Iterator[CandidateTable]:
        """Yield the candidates within each query's squared `limit`."""
        xp, search, request = self.xp, self.search, self.request
        reach, counts = self._near(limit)
        limits = limit * (1 + self.rounding)
        kind = size_class(counts)

        def near(tile: Tile, error: float) -> tuple[HostArray, Array, Array]:
            rows, squares, rank = self._estimate(tile, self._others(tile, reach, counts), error)
            return rows, squares <= take(limits, self.put(rows))[..., None], rank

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
            rows, close, rank = near(tile, -1)
            rows, (neighbour, present) = rows.ravel(), search._pack(close, rank, width)
            distance = pair_distances(request.queries, self.put(rows), request.points, neighbour)
            yield CandidateTable(rows, neighbour, present, sides, distance)


def nearest_in_tables(
    search: Search, points: Array, queries: Array, count: int, resources: Resources
) -> Neighbours:
    def work(budget: int) -> Neighbours:
        rows, parts = [], []
        for table in search.closest(Request(points, queries, budget // 2), count):
            distance = search.xp.where(table.present, table.distance, np.inf)
            rows.append(table.rows)
            parts.append(nearest_of(Neighbours(table.neighbour, distance), count))
        return Neighbours(*(search.assemble(rows, list(part)) for part in zip(*parts, strict=True)))

    with library_threads(resources.threads):
        return resources.budget.attempt(work)


def tree_nearest(
    particles: Particles, asked: Array | slice, count: int, resources: Resources
) -> Neighbours:
    """`asked` is a share of the particles, or a table of other points in spatial order."""
    points = particles.points
    queries = Request.of(points, asked, 0).queries if isinstance(asked, slice) else asked
    search = EuclideanSearch(particles, resources.backend)
    return nearest_in_tables(search, points, queries, count, resources)
