"""The exact search by tiles of a matrix product, for many columns."""

import threading
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import arange_like, namespace, take
from .._arrays.segments import segment_min
from .._arrays.typing import Array, HostArray
from .._resources.resources import Resources
from .._runtime.progress import progress
from .._runtime.threads import library_threads, run
from .blocks import Block
from .screen import Screen, choose_screen
from .selection import Selection, runs, tile_side
from .steps import SearchSteps
from .waiting import warn_if_long

BOXED_TILES = 3  # along a side; among fewer, boxes rule out too little to repay their making
_CORE_FLOPS, _GPU_FLOPS = 5e10, 5e12  # rough rates, which only decide whether to warn of a wait


class Blocks(NamedTuple):
    """Runs of the rows of one table."""

    parts: list[Block]
    boxes: HostArray | None  # (parts, 2, columns): the low and high corners, if worth knowing

    @classmethod
    def of(
        cls, table: Array, cut: list[Array], screen: Screen, boxed: bool, threads: int
    ) -> "Blocks":
        xp = namespace(table)

        def box(rows: Array) -> Array:
            chosen = take(table, rows)
            return xp.stack([xp.min(chosen, axis=0), xp.max(chosen, axis=0)])

        boxes = to_host(xp.stack(run(box, cut, threads))).astype(np.float64) if boxed else None
        return cls(run(partial(screen.block, table), cut, threads), boxes)

    def squared_gaps(self, other: "Blocks") -> HostArray:
        """Return lower bounds on the squared distances between these runs and those."""
        if self.boxes is None or other.boxes is None:
            return np.zeros((len(self.parts), len(other.parts)))
        lows, highs = other.boxes[:, 0], other.boxes[:, 1]
        gaps = (np.maximum(lows - high, low - highs).clip(0) for low, high in self.boxes)
        return np.array([np.einsum("ij,ij->i", gap, gap) for gap in gaps])


def side_for(screen: Screen, rows: int, steps: SearchSteps, resources: Resources) -> int:
    """Return the side of a tile for a table of so many rows."""
    wanted = steps.selection.eight_bit_side if screen.bits else steps.selection.side
    if steps.selection.parallel:  # threads need tiles that share no block
        wanted = min(wanted, max(rows // (4 * resources.threads), steps.selection.side))
    return tile_side(wanted, rows, resources, resources.budget.size)


def screen_for(
    points: Array, queries: Array, count: int, steps: SearchSteps, resources: Resources
) -> Screen:
    with library_threads(1 if steps.selection.parallel else resources.threads):
        return choose_screen(points, queries, count, steps.eight_bits)


def nearest_by_products(
    points: Array,
    rank: Array,
    queries: Array,
    count: int,
    steps: SearchSteps,
    resources: Resources,
    screen: Screen | None = None,
) -> Array:
    """Return the nearest points of each query, of shape (queries, count)."""

    def search(_: int) -> Array:
        chosen = screen or screen_for(points, queries, count, steps, resources)
        selection = steps.selection(points, rank, queries, count)
        side = side_for(chosen, max(rank.shape[0], queries.shape[0]), steps, resources)
        threads = resources.threads if selection.parallel else 1
        boxed = rank.shape[0] * queries.shape[0] > (BOXED_TILES * side) ** 2

        def blocks(table: Array) -> Blocks:
            cut = runs(arange_like(rank, table.shape[0]), side)
            return Blocks.of(table, cut, chosen, boxed, threads)

        with library_threads(resources.threads // threads):
            columns = blocks(points)
            rows = columns if queries is points else blocks(queries)
            gap = rows.squared_gaps(columns)
            _offer_tiles(selection, rows.parts, columns.parts, gap, chosen, resources)
        return selection.found()

    return resources.budget.attempt(search)


def _offer_tiles(
    selection: Selection,
    rows: list[Block],
    columns: list[Block],
    gap: HostArray,
    screen: Screen,
    resources: Resources,
) -> None:
    """Go from the nearest tiles out, in waves. Each wave's bounds rule out tiles of the next."""
    mutual = selection.mutual and rows is columns
    threads = resources.threads if selection.parallel else 1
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

    tile_flops = 2 * screen.cost() * rows[0].rows.shape[0] * columns[0].rows.shape[0]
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
