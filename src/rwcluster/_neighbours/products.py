"""The exact search by tiles of a matrix product, for many columns."""

import math
import threading
from contextlib import nullcontext

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import namespace, numbers
from .._arrays.segments import segment_min
from .._arrays.typing import Array, HostArray
from .._runtime.progress import progress
from .._runtime.resources import Resources
from .._runtime.threads import library_threads, run
from .selection import Block, Selection, middle, runs, tile_side
from .steps import SearchSteps
from .waiting import warn_if_long

_CORE_FLOPS, _GPU_FLOPS = 5e10, 5e12  # rough rates, which only decide whether to warn of a wait


def squared_gaps(these: list[Block], those: list[Block]) -> HostArray:
    """Return lower bounds on the squared distances between blocks, from their boxes."""

    def boxes(blocks: list[Block]) -> HostArray:
        xp = namespace(blocks[0].rough)
        corners = [end(block.rough, axis=0) for block in blocks for end in (xp.min, xp.max)]
        found = to_host(xp.stack(corners)).astype(np.float64).reshape(len(blocks), 2, -1)
        return found + np.abs(found) * [[-2e-7], [2e-7]]  # what float32 rounded off

    if len(these) * len(those) <= 4:
        return np.zeros((len(these), len(those)))
    there = boxes(those)
    gaps = (
        np.maximum(there[:, 0] - high, low - there[:, 1]).clip(0)
        for low, high in (there if these is those else boxes(these))
    )
    return np.array([np.einsum("ij,ij->i", gap, gap) for gap in gaps])


def nearest_by_products(
    points: Array, rank: Array, queries: Array, count: int, steps: SearchSteps, resources: Resources
) -> Array:
    """Return the nearest points of each query."""

    def search(budget: int) -> Array:
        selection = steps.selection(points, rank, queries, count)
        side = tile_side(selection.side, max(rank.shape[0], queries.shape[0]), resources, budget)
        threads, centre = resources.threads if selection.parallel else 1, middle(points)

        def blocks(table: Array) -> list[Block]:
            cut = runs(numbers(rank, table.shape[0]), side)
            return run(lambda rows: Block.of(table, rows, centre), cut, threads)

        with library_threads(resources.threads // threads):
            columns = blocks(points)
            rows = columns if queries is points else blocks(queries)
            _offer_tiles(selection, rows, columns, threads, resources)
        return selection.found()

    return resources.budget.attempt(search)


def _offer_tiles(
    selection: Selection,
    rows: list[Block],
    columns: list[Block],
    threads: int,
    resources: Resources,
) -> None:
    """Go from the nearest tiles out, in waves. Each wave's bounds rule out tiles of the next."""
    mutual, gap = selection.mutual and rows is columns, squared_gaps(rows, columns)
    a, b = np.triu_indices(len(rows)) if mutual else np.indices(gap.shape).reshape(2, -1)
    order = np.lexsort((np.abs(a - b * len(rows) // len(columns)), gap[a, b]))
    a, b = a[order], b[order]
    locks = [threading.Lock() for _ in rows]

    def offer(tile: tuple[int, int]) -> None:
        i, j = tile
        both = mutual and i != j
        with locks[i], locks[j] if both else nullcontext():
            selection.offer(rows[i], columns[j], both)
        advance()

    def wave(first: int, last: int) -> list[tuple[int, int]]:
        i, j = a[first:last], b[first:last]
        if gap[i, j].any():
            bound = _block_bounds(selection, rows)
            kept = gap[i, j] <= (np.maximum(bound[i], bound[j]) if mutual else bound[i])
            i, j = i[kept], j[kept]
        # Tiles that follow each other should share no block, or threads wait for each other.
        mixed = np.random.default_rng(0).permutation(len(i))
        return list(zip(i[mixed].tolist(), j[mixed].tolist(), strict=True))

    tile_flops = 2 * math.prod(rows[0].rough.shape) * columns[0].rough.shape[0]
    rate = _GPU_FLOPS if resources.backend.on_gpu else _CORE_FLOPS * resources.threads
    slow = warn_if_long(int((gap[a, b] == 0).sum()) * tile_flops / rate)
    shown = resources.team.leads and (slow or (resources.verbose and len(a) * tile_flops > 1e12))
    with progress("batch", len(a), shown) as advance:
        first, last = 0, len(rows)
        while first < len(a):
            run(offer, wave(first, last), threads)
            first, last = last, 4 * last


def _block_bounds(selection: Selection, rows: list[Block]) -> HostArray:
    bounds = selection.bounds()
    xp = namespace(bounds)
    block = xp.concat([xp.full_like(part.rows, i) for i, part in enumerate(rows)])
    return -to_host(segment_min(-bounds, block, len(rows), xp.inf))
