"""Finding the cells near a point: a projection to few columns, and centres from k-means."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import arange_like, asarray_like, bounded, in_blocks, namespace, put, take
from .._arrays.precision import matmul
from .._arrays.segments import segment_sum
from .._arrays.typing import Array
from .._resources.resources import Resources
from .._runtime.progress import progress
from .axes import principal_axes
from .cells import Cells, as_floats
from .products import nearest_by_products
from .screen import middle
from .steps import SearchSteps

_AXES_ROUNDS = 4
_CELL_ROUNDS = 4  # of k-means
_BRANCHES = 48  # centres in a cell of centres


class Projection(NamedTuple):
    """Onto the leading principal axes of a sample."""

    centre: Array
    axes: Array | None = None  # None keeps all columns

    @classmethod
    def of(
        cls, sample: Array, rng: np.random.Generator, columns: int = constants.SKETCH_COLUMNS
    ) -> "Projection":
        """Find at most so many axes, if the sample has more columns than a sketch."""
        centred = cls(middle(sample))
        if sample.shape[1] <= constants.SKETCH_COLUMNS:
            return centred
        sample = centred.project(sample, 1)
        # The spare axes of a wider projection make its leading ones converge sooner.
        rounds = _AXES_ROUNDS if columns <= constants.SKETCH_COLUMNS else _AXES_ROUNDS // 2
        leading = principal_axes(sample, columns, rounds, rng)
        return cls(centred.centre, asarray_like(sample, np.ascontiguousarray(leading, np.float32)))

    def onto_axes(self, points: Array) -> Array:
        xp, centred = namespace(points), bounded(points - self.centre, -1e12, 1e12)
        centred = xp.astype(centred, xp.float32, copy=False)
        return centred if self.axes is None else matmul(centred, self.axes)

    def project(self, points: Array, threads: int) -> Array:
        """As `onto_axes`, for any number of rows."""
        return in_blocks(lambda rows: self.onto_axes(points[rows, :]), points, threads)


class Router:
    """Finds the nearest of some centres. Many are filed in cells of their own, level upon level."""

    def __init__(self, centres: Array, steps: SearchSteps, resources: Resources) -> None:
        self._steps, self._resources, self._above = steps, resources, None
        self.centres = centres
        rank = arange_like(centres, count := centres.shape[0])
        cells = count // _BRANCHES if count > constants.PROBES * _BRANCHES else 1
        if cells > 1:
            self._above = router_for(centres, cells, steps, resources)
        self._cells = Cells.of(centres, rank, self._cell_of(centres, 1)[:, 0], cells)

    def _cell_of(self, queries: Array, count: int) -> Array:
        if self._above is None:
            return namespace(queries).zeros_like(arange_like(queries, queries.shape[0]))[:, None]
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
        points, asking = as_floats(cells.points), as_floats(take(queries, short))
        whole = nearest_by_products(points, cells.rank, asking, count, steps, resources)
        found = put(found, short, whole)
    return found
