"""The approximate search: shortlist in a few cells of a projection, then rank by true distance."""

from functools import partial

import numpy as np

from .. import _constants as constants
from .._arrays.basics import arange_like, asarray_like, put, take
from .._arrays.typing import Array
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._runtime.threads import library_threads, run
from .axes import AXES_SAMPLE
from .cells import Cells
from .routing import router_for, search_cells
from .sketch import Sketcher
from .steps import SearchSteps
from .table import Neighbours, nearest_of

_CELL_SAMPLE = 32  # rows for each cell, to place the centres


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
        return take(particles.of_rank, asarray_like(points, ranks))

    # One thread for each product, so that the number of threads cannot change a last digit.
    with library_threads(1 if steps.selection.parallel else resources.threads):
        sketcher = Sketcher.of(take(points, sample(AXES_SAMPLE)), rng)
        sketch = sketcher.sketch(points, resources.threads)
        cells = max(constants.PROBES, len(particles) // constants.CELL_ROWS)
        chosen = take(sketch.leading, sample(_CELL_SAMPLE * cells))
        router = router_for(chosen, cells, steps, resources)
        if isinstance(asked, slice):
            queries, own = points, arange_like(points, len(particles))[asked]
            asking = sketch if own.shape[0] == len(particles) else sketch.of_rows(own)
        else:
            queries, own = asked, arange_like(points, asked.shape[0])
            asking = sketcher.sketch(asked, resources.threads)
        probe = router.closest(asking.leading, constants.PROBES)
        home = probe if asking is sketch else router.closest(sketch.leading, 1)
        filed = Cells.of(sketch.leading, particles.rank, home[:, 0], cells)
        spare = 1 if sketch.rounded is None else constants.SHORTLIST
        wanted = min(spare * max(count, constants.NEAREST), len(particles))
        shown = resources.verbose and resources.team.leads and own.shape[0] > 2**17
        search = partial(search_cells, count=wanted, steps=steps, resources=resources, shown=shown)
        if sketch.rounded is None:
            other = search(filed, asking.leading, probe)
        else:
            other = search(filed._replace(points=sketch.rounded), asking.rounded, probe)
            # Where rows lie too close for 8 bits to order them, the leading columns do.
            last = other[:, wanted // spare - 1, None]
            reach = steps.pair_distances(queries, own, points, last)[:, 0]
            (coarse,) = xp.nonzero(asking.lost > constants.MOST_ROUNDING * reach)
            if coarse.shape[0]:
                again = search(filed, take(asking.leading, coarse), take(probe, coarse))
                other = put(other, coarse, again)
        del sketch, asking, filed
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
