"""Each particle's neighbours as a list, taken from the table of its nearest where that suffices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import arange_like, namespace, take
from .._arrays.typing import Array, HostArray
from .._runtime.threads import library_threads, run
from .blocks import Block
from .metric import NOT_ZERO
from .plan import plan_tiles, size_class
from .products import BOXED_TILES, Blocks, side_for
from .screen import Screen, middle
from .search import Finder, Neighbourhood
from .selection import runs
from .table import Neighbours, Pairs
from .tiles import COLUMN_BYTES, CandidateTable, Request, Search

PAIR_BYTES = 64  # while the lists are built
_ENTRY_BYTES, _MOST_ENTRIES = 32, 2**26  # of one product


def table_pairs(neighbourhood: Neighbourhood, reach: float) -> list[Pairs]:
    """Return the pairs within reach that the table of the nearest holds."""
    return [_listed(neighbourhood.nearest, neighbourhood.nearest.distance <= reach)]


def _listed(nearest: Neighbours, wanted: Array) -> Pairs:
    xp = namespace(wanted)
    (entry,) = xp.nonzero(xp.reshape(wanted, (-1,)))
    own = xp.astype(entry // wanted.shape[1], xp.int32)
    return Pairs(own, *(take(xp.reshape(table, (-1,)), entry) for table in nearest))


def all_pairs(neighbourhood: Neighbourhood, reach: float) -> list[Pairs]:
    """Return every pair within reach. Only two rows whose lists are both full need a search."""
    table = neighbourhood.wider or neighbourhood.nearest
    xp, distance = namespace(table.distance), table.distance
    if distance.shape[0] == distance.shape[1]:
        return [_listed(table, distance <= reach)]
    full = distance[:, -1] <= reach * (1 + 1e-6)
    listed = _listed(table, (distance <= reach) & ~full[:, None])
    parts = [listed, listed.kept(take(full, listed.other)).reversed()]
    rows = xp.astype(xp.nonzero(full)[0], xp.int32)
    return parts + _pairs_among(rows, reach, neighbourhood.finder)


def _pairs_among(rows: Array, reach: float, finder: Finder) -> list[Pairs]:
    if not rows.shape[0]:
        return []
    xp, points, metric = namespace(rows), finder.particles.points, finder.particles.metric
    resources, selection = finder.resources, finder.steps.selection
    if finder.way == "tree" and finder.steps.tree_pairs:
        return finder.steps.tree_pairs(points, rows, reach, resources.threads)
    threads = resources.threads if selection.parallel and metric is None else 1
    screen = finder.screen if metric is None else Screen(middle(points))
    cut = runs(rows, side_for(screen, rows.shape[0], finder.steps, resources))
    # Boxes hold for Manhattan too, which is no shorter than Euclidean.
    boxed = len(cut) > BOXED_TILES and not callable(finder.settings.metric)
    with library_threads(resources.threads // threads):
        blocks = Blocks.of(points, cut, screen, boxed, threads)
    limit = min(reach**2 * (1 + 1e-6), 3e38)
    near = blocks.squared_gaps(blocks) <= reach**2 * (1 + 1e-6)
    near = near if callable(finder.settings.metric) else np.triu(near)

    def search(tile: list[int]) -> list[Pairs]:
        here, there = blocks.parts[tile[0]], blocks.parts[tile[1]]
        if metric is None:
            entry = finder.steps.close_entries(here, there, limit)
        else:
            matrix = metric(take(points, here.rows), take(points, there.rows))
            (entry,) = xp.nonzero(xp.reshape(matrix <= reach, (-1,)))
        width = there.rows.shape[0]
        own, other = take(here.rows, entry // width), take(there.rows, entry % width)
        if metric is None:
            distance = finder.measure(own, other)
            found = Pairs(own, other, distance).kept(distance <= reach)
        else:
            found = Pairs(own, other, take(xp.reshape(matrix, (-1,)), entry))
        return [found] if near[tile[1], tile[0]] else [found, found.reversed()]

    with library_threads(resources.threads // threads):
        return [
            pairs for found in run(search, np.argwhere(near).tolist(), threads) for pairs in found
        ]


def in_row_order(parts: list[Pairs], rank: Array) -> tuple[Array, Array, Array]:
    """Return pairs as a CSR matrix (starts, other, distance), with each list ordered by `rank`."""
    xp, pairs = namespace(rank), Pairs.joined(parts)
    key = xp.astype(pairs.own, xp.int64) << 32 | xp.astype(take(rank, pairs.other), xp.int64)
    order = xp.argsort(key, stable=False)
    starts = xp.searchsorted(take(pairs.own, order), arange_like(order, rank.shape[0] + 1))
    return starts, take(pairs.other, order), take(pairs.distance, order)


class _CandidateLists(NamedTuple):
    """The candidates of the i-th of some queries are entries ``starts[i]:starts[i + 1]``."""

    starts: Array
    lengths: HostArray
    other: Array  # in the caller's row order
    distance: Array | None  # if they are known


class _SearchInLists(Search):
    def __init__(self, finder: Finder) -> None:
        super().__init__(finder.particles, finder.resources.backend)
        self._finder = finder

    def distances(self, points: Array, own: Array, neighbour: Array) -> Array:
        found = self._finder.steps.pair_distances(points, own, points, neighbour)
        return self.xp.astype(found, points.dtype, copy=False)

    def _tables(
        self, request: Request, first: int, lists: _CandidateLists
    ) -> Iterator[CandidateTable]:
        """`lists` are those of the request's queries from `first` on."""
        xp, lengths = self.xp, lists.lengths.astype(np.int64)
        faces = lengths + (0 if request.faces is None else request.faces[first:][: len(lengths)])
        kind = size_class(lengths) // 2
        for tile in plan_tiles(faces * COLUMN_BYTES, 1, self.preferred, request.budget, kind):
            rows, width = tile.leaves, int(lengths[tile.leaves].max())
            own = self.backend.put(rows)
            start, stop = take(lists.starts, own)[:, None], take(lists.starts, own + 1)[:, None]
            entry = start + xp.astype(arange_like(own, width), start.dtype)
            present, entry = entry < stop, xp.minimum(entry, stop - 1)
            neighbour = xp.astype(take(lists.other, entry), xp.int64)
            if lists.distance is None:
                distance = self.distances(request.points, own + (first + request.first), neighbour)
            else:
                distance = xp.astype(take(lists.distance, entry), request.points.dtype, copy=False)
            yield CandidateTable(rows + first, neighbour, present, int(faces[rows].max()), distance)


class ListedSearch(_SearchInLists):
    """Looks only among fixed pairs, wherever the particles have gone since."""

    def __init__(self, pairs: list[Pairs], finder: Finder) -> None:
        super().__init__(finder)
        starts, other, distance = in_row_order(pairs, finder.particles.rank)
        lengths = to_host(self.xp.astype(starts[1:] - starts[:-1], self.xp.int32))
        self._lists = _CandidateLists(starts, lengths, other, distance)
        if not lengths.all():
            raise ValueError(NOT_ZERO)

    def within(self, request: Request, reach: float) -> Iterator[CandidateTable]:
        (starts, lengths, other, distance), first = self._lists, request.first
        lengths = lengths[first : first + request.queries.shape[0]]
        known = distance if request.points is self._finder.particles.points else None
        return self._tables(request, 0, _CandidateLists(starts[first:], lengths, other, known))


class ProductSearch(_SearchInLists):
    """Screens all pairs by a matrix product. On a GPU in many columns, that beats any tree."""

    def within(self, request: Request, reach: float) -> Iterator[CandidateTable]:
        xp, centre, of_rank = self.xp, middle(request.points), self._finder.particles.of_rank
        everyone = Block.of(request.points, of_rank, centre)
        asked, share = request.queries.shape[0], replace(request, budget=request.budget // 2)
        step = max(1, min(share.budget // _ENTRY_BYTES, _MOST_ENTRIES) // self.count)
        for first in range(0, asked, step):
            rows = arange_like(of_rank, min(step, asked - first)) + first
            least = Block.of(request.queries, rows, centre).lower_bounds(everyone)
            (entry,) = xp.nonzero(xp.reshape(least <= min(reach**2 * (1 + 1e-6), 3e38), (-1,)))
            marks = xp.astype(arange_like(rows, rows.shape[0] + 1), entry.dtype) * self.count
            starts = xp.searchsorted(entry, marks)
            other = take(of_rank, entry % self.count)
            yield from self._tables(
                share, first, _CandidateLists(starts, np.diff(to_host(starts)), other, None)
            )
