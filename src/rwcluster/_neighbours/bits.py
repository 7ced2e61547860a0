"""Searching among rows of bits. All pairs are compared, by counting the bits that they share."""

from collections.abc import Callable

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import arange_like, namespace
from .._arrays.precision import widest
from .._arrays.typing import Array, HostArray
from .._prepare.bits import Bits
from .._resources.resources import Resources
from .._runtime.threads import run
from .table import Neighbours, nearest_of
from .waiting import FEWER_ROWS, timed

# (bits, queries, count, resources) -> each query's nearest, with shape (queries, count)
NearestBits = Callable[[Bits, Bits, int, Resources], Array]
_TILE_ENTRIES, _ENTRY_BYTES = 2**22, 64


def bits_nearest(
    bits: Bits, queries: Bits, count: int, nearest: NearestBits, resources: Resources
) -> Neighbours:
    """Return each query's nearest among `bits`, in the order that `Neighbours` has."""
    queries, put = queries.like(bits), resources.backend.put
    other = np.empty((0, count), np.int32)  # an MPI process may have no share
    if len(queries):
        search = nearest if bits.is_packed else _nearest_sparse
        other = to_host(search(bits, queries, count, resources))
    own = np.arange(len(queries)).repeat(count)
    distance = queries.between(own, bits, other.ravel()).reshape(other.shape)
    return Neighbours(put(other, np.int32), put(distance))


def nearest_bits(bits: Bits, queries: Bits, count: int, resources: Resources) -> Array:
    """Count shared bits by products of 0 and 1, a tile at a time."""
    put, xp = resources.backend.put, resources.backend.xp

    def of_block(block: Bits, side: int) -> Array:
        here, a = put(block.ones()), put(block.sizes()[:, None])
        best: list[Neighbours] = []
        for first in range(0, len(bits), side):
            there = bits[first : first + side]
            shared = xp.astype(here @ xp.matrix_transpose(put(there.ones())), widest(a))
            distance = bits.distance(a, put(there.sizes()), shared)
            other = xp.broadcast_to(first + arange_like(a, len(there)), distance.shape)
            best = [nearest_of(_side_by_side([*best, Neighbours(other, distance)]), count)]
        return best[0].other

    def search(budget: int) -> Array:
        entries = min(_TILE_ENTRIES, budget // _ENTRY_BYTES)
        side, found = max(count, min(int(entries**0.5), entries // bits.columns)), []
        with timed(len(starts := range(0, len(queries), side)), resources, FEWER_ROWS) as advance:
            for start in starts:
                found.append(of_block(queries[start : start + side], side))
                advance()
        return xp.concat(found)

    return resources.budget.attempt(search)


def _side_by_side(parts: list[Neighbours]) -> Neighbours:
    xp = namespace(parts[0].other)
    return Neighbours(*(xp.concat(tables, axis=1) for tables in zip(*parts, strict=True)))


def _nearest_sparse(bits: Bits, queries: Bits, count: int, resources: Resources) -> HostArray:
    """Count shared bits by sparse products, on the host."""
    there, sizes = bits.table.T.tocsr(), bits.sizes()
    entries = min(_TILE_ENTRIES, resources.budget.size // (_ENTRY_BYTES * resources.threads))
    step = max(1, entries // len(bits))

    def of_block(first: int) -> HostArray:
        block = queries[first : first + step]
        distance = bits.distance(block.sizes()[:, None], sizes, (block.table @ there).toarray())
        # The bits of a float order as it does, so one integer sorts by distance and then by rank.
        squares = np.square(distance).astype(np.float32).view(np.int32)
        keys = squares.astype(np.int64) << 32 | np.arange(len(bits))
        advance()
        return np.sort(np.partition(keys, count - 1)[:, :count]).astype(np.int32)

    with timed(len(starts := range(0, len(queries), step)), resources, FEWER_ROWS) as advance:
        return np.concatenate(run(of_block, starts, resources.threads))
