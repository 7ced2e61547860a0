"""The approximate search: shortlist in a few cells of a projection, then rank by true distance."""

from functools import partial

import numpy as np

from .. import _constants as constants
from .._arrays.basics import beside, numbers, take
from .._arrays.typing import Array
from .._prepare.particles import Particles
from .._runtime.resources import Resources
from .._runtime.threads import library_threads, run
from .cells import Cells
from .routing import AXES_SAMPLE, Projection, router_for, search_cells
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
        return take(particles.of_rank, beside(points, ranks))

    # One thread for each product, so that the number of threads cannot change a last digit.
    with library_threads(1 if steps.selection.parallel else resources.threads):
        projection = Projection.of(take(points, sample(AXES_SAMPLE)), rng)
        project = partial(projection.project, threads=resources.threads)
        sketch = project(points)
        cells = max(constants.PROBES, len(particles) // constants.CELL_ROWS)
        router = router_for(take(sketch, sample(_CELL_SAMPLE * cells)), cells, steps, resources)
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
        other = search_cells(filed, asking, probe, wanted, steps, resources, shown)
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
