"""Finding the cells near a point: a projection to few columns, and centres from k-means."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import beside, bounded, in_blocks, namespace, numbers, put, take
from .._arrays.precision import matmul, squared_norms
from .._arrays.segments import segment_sum
from .._arrays.typing import Array
from .._runtime.progress import progress
from .._runtime.resources import Resources
from .cells import Cells
from .products import nearest_by_products
from .selection import middle
from .steps import SearchSteps

AXES_SAMPLE, _AXES_ROUNDS = 4096, 4
_CELL_ROUNDS = 4  # of k-means
_BRANCHES = 48  # centres in a cell of centres


class Projection(NamedTuple):
    """Onto the leading principal axes of a sample, found by subspace iteration."""

    centre: Array
    axes: Array | None = None  # None keeps all columns

    @classmethod
    def of(cls, sample: Array, rng: np.random.Generator) -> "Projection":
        xp, columns, centred = namespace(sample), sample.shape[1], cls(middle(sample))
        if columns <= constants.SKETCH_COLUMNS:
            return centred
        sample = centred.project(sample, 1)
        # At unit length no row can take the axes for itself.
        sample = sample / bounded(xp.sqrt(squared_norms(sample)), 1e-15)[:, None]
        axes = rng.normal(size=(columns, min(columns, constants.SKETCH_COLUMNS + 16)))
        for _ in range(_AXES_ROUNDS):
            basis = np.linalg.qr(axes)[0]
            along = matmul(sample, beside(sample, basis.astype(np.float32)))
            axes = to_host(matmul(sample.T, along)).astype(np.float64)
        leading = np.linalg.svd(axes, full_matrices=False)[0][:, : constants.SKETCH_COLUMNS]
        return cls(centred.centre, beside(sample, np.ascontiguousarray(leading, np.float32)))

    def project(self, points: Array, threads: int) -> Array:
        xp = namespace(points)

        def work(rows: slice) -> Array:
            centred = bounded(points[rows, :] - self.centre, -1e12, 1e12)
            centred = xp.astype(centred, xp.float32, copy=False)
            return centred if self.axes is None else matmul(centred, self.axes)

        return in_blocks(work, points, threads)


class Router:
    """Finds the nearest of some centres. Many are filed in cells of their own, level upon level."""

    def __init__(self, centres: Array, steps: SearchSteps, resources: Resources) -> None:
        self._steps, self._resources, self._above = steps, resources, None
        self.centres = centres
        rank = numbers(centres, count := centres.shape[0])
        cells = count // _BRANCHES if count > constants.PROBES * _BRANCHES else 1
        if cells > 1:
            self._above = router_for(centres, cells, steps, resources)
        self._cells = Cells.of(centres, rank, self._cell_of(centres, 1)[:, 0], cells)

    def _cell_of(self, queries: Array, count: int) -> Array:
        if self._above is None:
            return namespace(queries).zeros_like(numbers(queries, queries.shape[0]))[:, None]
        return self._above.closest(queries, count)

    def closest(self, queries: Array, count: int) -> Array:
        probe = self._cell_of(queries, constants.PROBES)
        return search_cells(self._cells, queries, probe, count, self._steps, self._resources)


def router_for(sample: Array, count: int, steps: SearchSteps, resources: Resources) -> Router:
    """Place `count` centres by k-means. The first rows of `sample` have to be a random choice."""
    xp = namespace(sample)
    centres = xp.asarray(sample[:count, :], copy=True)
    for _ in range(_CELL_ROUNDS):
        cell = Router(centres, steps, resources).closest(sample, 1)[:, 0]
        size = segment_sum(xp.ones_like(sample[:, :1]), cell, count)
        means = xp.astype(segment_sum(sample, cell, count) / bounded(size, 1.0), xp.float32)
        centres = xp.where(size > 0, means, centres)
    return Router(centres, steps, resources)


def search_cells(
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
