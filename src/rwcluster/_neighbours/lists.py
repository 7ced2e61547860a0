"""Each particle's neighbours as a list, taken from the table of its nearest where that suffices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import namespace, numbers, take
from .._runtime.backend import to_host
from .._runtime.threads import library_threads, run
from .._runtime.typing import Array, HostArray
from .metric import NOT_ZERO
from .plan import plan_tiles, size_class
from .products import squared_gaps, tile_side
from .search import Finder, Neighbourhood
from .selection import Block, middle, runs
from .tiles import COLUMN_BYTES, Request, Search, Table

PAIR_BYTES = 64  # while the lists are built


class Pairs(NamedTuple):
    own: Array
    other: Array
    distance: Array

    def kept(self, mask: Array) -> "Pairs":
        (entry,) = namespace(mask).nonzero(mask)
        return Pairs(*(take(values, entry) for values in self))

    def reversed(self) -> "Pairs":
        return Pairs(self.other, self.own, self.distance)


def table_pairs(neighbourhood: Neighbourhood, reach: float) -> Pairs:
    other, distance = neighbourhood.nearest
    xp = namespace(other)
    own = numbers(other, other.shape[0])[:, None] + xp.zeros_like(other)
    pairs = Pairs(*(xp.reshape(table, (-1,)) for table in (own, other, distance)))
    return pairs.kept(pairs.distance <= reach)


def all_pairs(neighbourhood: Neighbourhood, reach: float) -> Pairs:
    """Return every pair within reach. Only two rows whose lists are both full need a search."""
    listed, distance = table_pairs(neighbourhood, reach), neighbourhood.nearest.distance
    xp = namespace(distance)
    if distance.shape[0] == distance.shape[1]:
        return listed
    full = distance[:, -1] <= reach * (1 + 1e-6)
    listed = listed.kept(~take(full, listed.own))
    parts = [listed, listed.kept(take(full, listed.other)).reversed()]
    parts += _pairs_among(xp.astype(xp.nonzero(full)[0], xp.int32), reach, neighbourhood.finder)
    return Pairs(
        xp.concat([part.own for part in parts]),
        xp.concat([part.other for part in parts]),
        xp.concat([xp.astype(part.distance, distance.dtype, copy=False) for part in parts]),
    )


def _pairs_among(rows: Array, reach: float, finder: Finder) -> list[Pairs]:
    if not rows.shape[0]:
        return []
    xp, points, metric = namespace(rows), finder.particles.points, finder.particles.metric
    resources, selection = finder.resources, finder.steps.selection
    threads = resources.threads if selection.parallel and metric is None else 1
    side = tile_side(selection.side, rows.shape[0], resources, resources.budget.size)
    centre = middle(points)
    blocks = [Block.of(points, part, centre) for part in runs(rows, side)]
    near = np.ones((len(blocks),) * 2, bool)
    if not callable(finder.settings.metric):  # Manhattan is no shorter than Euclidean
        near = np.triu(squared_gaps(blocks, blocks) <= reach**2 * (1 + 1e-6))

    def search(tile: list[int]) -> list[Pairs]:
        here, there = blocks[tile[0]], blocks[tile[1]]
        if metric is None:
            close = here.least_squares(there) <= min(reach**2 * (1 + 1e-6), 3e38)
        else:
            matrix = metric(take(points, here.rows), take(points, there.rows))
            close = matrix <= reach
        (entry,) = xp.nonzero(xp.reshape(close, (-1,)))
        own, other = (
            take(here.rows, entry // close.shape[1]),
            take(there.rows, entry % close.shape[1]),
        )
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


class ListedSearch(Search):
    """Looks only among fixed pairs, wherever the particles have gone since."""

    def __init__(self, pairs: Pairs, finder: Finder) -> None:
        super().__init__(finder.particles, finder.resources.backend)
        xp, self._finder = self.xp, finder
        key = xp.astype(pairs.own, xp.int64) << 32 | xp.astype(
            take(self.rank, pairs.other), xp.int64
        )
        order = xp.argsort(key, stable=False)
        self._other, self._distance = take(pairs.other, order), take(pairs.distance, order)
        self._starts = xp.searchsorted(take(pairs.own, order), numbers(order, self.count + 1))
        self._lengths: HostArray = to_host(
            xp.astype(self._starts[1:] - self._starts[:-1], xp.int32)
        )
        if not self._lengths.all():
            raise ValueError(NOT_ZERO)

    def distances(self, points: Array, own: Array, neighbour: Array) -> Array:
        found = self._finder.steps.pair_distances(points, own, points, neighbour)
        return self.xp.astype(found, points.dtype, copy=False)

    def within(self, request: Request, reach: float) -> Iterator[Table]:
        xp, first = self.xp, request.first
        lengths = self._lengths[first : first + request.queries.shape[0]].astype(np.int64)
        faces = lengths if request.faces is None else lengths + request.faces
        kind = size_class(lengths) // 2
        for tile in plan_tiles(faces * COLUMN_BYTES, 1, self.preferred, request.budget, kind):
            rows, width = tile.leaves, int(lengths[tile.leaves].max())
            own = self.backend.put(rows + first)
            start, stop = take(self._starts, own)[:, None], take(self._starts, own + 1)[:, None]
            entry = start + xp.astype(numbers(own, width), start.dtype)
            present, entry = entry < stop, xp.minimum(entry, stop - 1)
            neighbour = xp.astype(take(self._other, entry), xp.int64)
            if request.points is self._finder.particles.points:
                distance = xp.astype(take(self._distance, entry), request.points.dtype, copy=False)
            else:
                distance = self.distances(request.points, own, neighbour)
            yield Table(rows, neighbour, present, int(faces[rows].max()), distance)
