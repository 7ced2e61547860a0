"""The approximate search: shortlist in a few cells of a projection, then rank by true distance."""

from itertools import pairwise

import numpy as np

from .. import _constants as constants
from .._prepare.particles import Particles
from .._runtime.arrays import beside, bounded, in_blocks, namespace, numbers, put, take
from .._runtime.backend import to_host
from .._runtime.precision import matmul, squared_norms
from .._runtime.progress import progress
from .._runtime.resources import Resources
from .._runtime.segments import segment_sum
from .._runtime.threads import library_threads, run
from .._runtime.typing import Array, HostArray
from .products import nearest_by_products, tile_side
from .selection import Block, middle, runs
from .steps import SearchSteps
from .table import Neighbours, nearest_of

_AXES_SAMPLE, _AXES_ROUNDS = 4096, 4
_CELL_SAMPLE, _CELL_ROUNDS = 32, 4  # rows for each cell, and rounds of k-means on them


def approximate_nearest(
    particles: Particles,
    asked: Array | slice,
    count: int,
    seed: int,
    steps: SearchSteps,
    resources: Resources,
) -> Neighbours:
    """`asked` is a share of the particles, or a table of other points."""
    xp, points, rng = resources.backend.xp, particles.points, np.random.default_rng(seed)

    def sample(size: int) -> Array:
        ranks = rng.choice(len(particles), min(size, len(particles)), replace=False)
        return take(particles.of_rank, beside(points, ranks))

    # One thread for each product, so that the number of threads cannot change a last digit.
    with library_threads(1 if steps.selection.parallel else resources.threads):
        project = _Projection(take(points, sample(_AXES_SAMPLE)), rng, resources.threads)
        sketch = project(points)
        cells = max(constants.PROBES, len(particles) // constants.CELL_ROWS)
        centres = _centres(take(sketch, sample(_CELL_SAMPLE * cells)), cells, steps, resources)
        if isinstance(asked, slice):
            queries, own = points, numbers(points, len(particles))[asked]
            asking = sketch if own.shape[0] == len(particles) else sketch[asked, :]
        else:
            queries, own, asking = asked, numbers(points, asked.shape[0]), project(asked)
        other = _shortlist(sketch, particles.rank, asking, centres, count, steps, resources)
    if isinstance(asked, slice):  # rows that differ only outside the sketch can crowd it out
        last = xp.where(xp.any(other == own[:, None], axis=1), other[:, -1], own)
        other = xp.concat([other[:, :-1], last[:, None]], axis=1)
    distance = steps.pair_distances(queries, own, points, other)

    def ranked(rows: slice) -> Neighbours:
        return nearest_of(Neighbours(other[rows, :], distance[rows, :]), count)

    size = 2**20 if resources.backend.on_gpu else 2**13
    blocks = [slice(i, min(i + size, own.shape[0])) for i in range(0, own.shape[0], size)]
    parts = run(ranked, blocks, resources.threads if steps.selection.parallel else 1)
    return Neighbours(*(xp.concat(list(part)) for part in zip(*parts, strict=True)))


class _Projection:
    """Onto the leading principal axes of a sample, found by subspace iteration."""

    def __init__(self, sample: Array, rng: np.random.Generator, threads: int) -> None:
        xp, columns = namespace(sample), sample.shape[1]
        self._centre, self._threads, self._axes = middle(sample), threads, None
        if columns <= constants.SKETCH_COLUMNS:
            return
        sample = self._centred(sample)
        # At unit length no row can take the axes for itself.
        sample = sample / bounded(xp.sqrt(squared_norms(sample)), 1e-15)[:, None]
        axes = rng.normal(size=(columns, min(columns, constants.SKETCH_COLUMNS + 16)))
        for _ in range(_AXES_ROUNDS):
            basis = np.linalg.qr(axes)[0]
            along = matmul(sample, beside(sample, basis.astype(np.float32)))
            axes = to_host(matmul(sample.T, along)).astype(np.float64)
        leading = np.linalg.svd(axes, full_matrices=False)[0][:, : constants.SKETCH_COLUMNS]
        self._axes = beside(sample, np.ascontiguousarray(leading, np.float32))

    def _centred(self, points: Array) -> Array:
        xp = namespace(points)
        return xp.astype(bounded(points - self._centre, -1e12, 1e12), xp.float32, copy=False)

    def __call__(self, points: Array) -> Array:
        def project(rows: slice) -> Array:
            centred = self._centred(points[rows, :])
            return centred if self._axes is None else matmul(centred, self._axes)

        return in_blocks(project, points, self._threads)


def _closest(
    centres: Array, points: Array, count: int, steps: SearchSteps, resources: Resources
) -> Array:
    rank = numbers(centres, centres.shape[0])
    return nearest_by_products(centres, rank, points, count, steps, resources)


def _centres(sample: Array, count: int, steps: SearchSteps, resources: Resources) -> Array:
    xp = namespace(sample)
    centres = xp.asarray(sample[:count, :], copy=True)
    for _ in range(_CELL_ROUNDS):
        cell = _closest(centres, sample, 1, steps, resources)[:, 0]
        size = segment_sum(xp.ones_like(sample[:, :1]), cell, count)
        means = xp.astype(segment_sum(sample, cell, count) / bounded(size, 1.0), xp.float32)
        centres = xp.where(size > 0, means, centres)
    return centres


def _by_cell(cell: Array, count: int) -> tuple[Array, HostArray]:
    """Return the entries in the order of their cells, and where each cell's start."""
    xp = namespace(cell)
    order = xp.astype(xp.argsort(cell, stable=False), xp.int32)
    return order, to_host(xp.searchsorted(take(cell, order), numbers(cell, count + 1)))


def _shortlist(
    sketch: Array,
    rank: Array,
    asking: Array,
    centres: Array,
    count: int,
    steps: SearchSteps,
    resources: Resources,
) -> Array:
    xp, cells = namespace(sketch), centres.shape[0]
    count = min(constants.SHORTLIST * max(count, constants.NEAREST), rank.shape[0])
    probe = _closest(centres, asking, constants.PROBES, steps, resources)
    home = probe if asking is sketch else _closest(centres, sketch, 1, steps, resources)
    members, starts = _by_cell(home[:, 0], cells)
    selection = steps.selection(sketch, rank, asking, count)
    side = tile_side(selection.side, 0, resources, resources.budget.size)

    def search(task: tuple[int, Array]) -> None:
        cell, rows = task
        for part in runs(members[int(starts[cell]) : int(starts[cell + 1])], side):
            block = Block.of(sketch, part, centres[cell, :])
            for some in runs(rows, side):
                selection.offer(Block.of(asking, some, centres[cell, :]), block)

    # Within a round no two cells share a query, so threads need no locks.
    rounds = range(constants.PROBES + 1) if selection.parallel else (0, constants.PROBES)
    shown = resources.verbose and resources.team.leads and asking.shape[0] > 2**17
    with progress("round", len(rounds) - 1, shown) as advance:
        for first, last in pairwise(rounds):
            entry, edges = _by_cell(xp.reshape(probe[:, first:last], (-1,)), cells)
            rows = entry // (last - first)
            tasks = [(i, rows[low:high]) for i, (low, high) in enumerate(pairwise(edges.tolist()))]
            run(search, tasks, resources.threads if selection.parallel else 1)
            advance()
    found = selection.found()
    (short,) = xp.nonzero(found[:, -1] < 0)  # their cells were nearly empty
    if short.shape[0]:
        whole = nearest_by_products(sketch, rank, take(asking, short), count, steps, resources)
        found = put(found, short, whole)
    return found
