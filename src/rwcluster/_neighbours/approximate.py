"""The approximate search: shortlist in a few cells of a projection, then rank by true distance."""

import numpy as np

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import beside, bounded, in_blocks, namespace, numbers, put, take
from .._arrays.precision import matmul, squared_norms
from .._arrays.segments import segment_sum
from .._arrays.typing import Array
from .._prepare.particles import Particles
from .._runtime.progress import progress
from .._runtime.resources import Resources
from .._runtime.threads import library_threads, run
from .cells import Cells
from .products import nearest_by_products
from .selection import middle
from .steps import SearchSteps
from .table import Neighbours, nearest_of

_AXES_SAMPLE, _AXES_ROUNDS = 4096, 4
_CELL_SAMPLE, _CELL_ROUNDS = 32, 4  # rows for each cell, and rounds of k-means on them
_BRANCHES = 48  # centres in a cell of centres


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
        router = _router_for(take(sketch, sample(_CELL_SAMPLE * cells)), cells, steps, resources)
        if isinstance(asked, slice):
            queries, own = points, numbers(points, len(particles))[asked]
            asking = sketch if own.shape[0] == len(particles) else sketch[asked, :]
        else:
            queries, own, asking = asked, numbers(points, asked.shape[0]), project(asked)
        probe = router.closest(asking, constants.PROBES)
        home = probe if asking is sketch else router.closest(sketch, 1)
        filed = Cells.of(sketch, particles.rank, home[:, 0], cells)
        spare = constants.SHORTLIST if sketch.shape[1] < points.shape[1] else 1
        wanted = min(spare * max(count, constants.NEAREST), len(particles))
        shown = resources.verbose and resources.team.leads and asking.shape[0] > 2**17
        other = _search(filed, asking, probe, wanted, steps, resources, shown)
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


class _Router:
    """Finds the nearest of some centres. Many are filed in cells of their own, level upon level."""

    def __init__(self, centres: Array, steps: SearchSteps, resources: Resources) -> None:
        self._steps, self._resources, self._above = steps, resources, None
        rank = numbers(centres, count := centres.shape[0])
        cells = count // _BRANCHES if count > constants.PROBES * _BRANCHES else 1
        if cells > 1:
            self._above = _router_for(centres, cells, steps, resources)
        self._cells = Cells.of(centres, rank, self._cell_of(centres, 1)[:, 0], cells)

    def _cell_of(self, queries: Array, count: int) -> Array:
        if self._above is None:
            return namespace(queries).zeros_like(numbers(queries, queries.shape[0]))[:, None]
        return self._above.closest(queries, count)

    def closest(self, queries: Array, count: int) -> Array:
        probe = self._cell_of(queries, constants.PROBES)
        return _search(self._cells, queries, probe, count, self._steps, self._resources)


def _router_for(sample: Array, count: int, steps: SearchSteps, resources: Resources) -> _Router:
    """Place `count` centres by k-means. The first rows of `sample` have to be a random choice."""
    xp = namespace(sample)
    centres = xp.asarray(sample[:count, :], copy=True)
    for _ in range(_CELL_ROUNDS):
        cell = _Router(centres, steps, resources).closest(sample, 1)[:, 0]
        size = segment_sum(xp.ones_like(sample[:, :1]), cell, count)
        means = xp.astype(segment_sum(sample, cell, count) / bounded(size, 1.0), xp.float32)
        centres = xp.where(size > 0, means, centres)
    return _Router(centres, steps, resources)


def _search(
    cells: Cells,
    queries: Array,
    probe: Array,
    count: int,
    steps: SearchSteps,
    resources: Resources,
    shown: bool = False,
) -> Array:
    with progress("row", queries.shape[0], shown) as advance:
        found = steps.nearest_in_cells(
            cells, queries, probe, count, resources, lambda done: advance(units=done)
        )
    (short,) = namespace(found).nonzero(found[:, -1] < 0)  # their cells were nearly empty
    if short.shape[0]:
        asking = take(queries, short)
        whole = nearest_by_products(cells.points, cells.rank, asking, count, steps, resources)
        found = put(found, short, whole)
    return found
