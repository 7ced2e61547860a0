"""The five stages of a fit, in order."""

from functools import partial
from typing import Any

from scipy import sparse

from . import _constants as constants
from ._engines import choose_engine
from ._engines.engine import Engine
from ._graph.build import Cloud, build_graph
from ._groups.clustering import Clustering
from ._groups.merge import merge_clumps, merge_graph, merge_one
from ._neighbours.search import Finder, find_neighbours, table_width
from ._prepare.immobile import FOLDED_COLUMNS, from_distances, from_sparse
from ._prepare.particles import prepare
from ._runtime.backend import Backend
from ._runtime.memory import tile_budget
from ._runtime.precision import precision
from ._runtime.resources import Resources
from ._runtime.retry import Budget
from ._runtime.team import Team
from ._runtime.threads import thread_count
from ._runtime.typing import Array
from ._settings import Settings
from ._walk.loop import Walker


def start_walk(
    rows: Any, weight: Array | None, settings: Settings, backend: Backend, team: Team
) -> tuple[Walker, Engine]:
    """Stages 1 and 2, on checked input. Use it with ``backend.current()``."""
    threads, free = thread_count(settings.n_threads), backend.free_memory()
    dense = not (sparse.issparse(rows) or settings.metric == "precomputed")
    count, columns = rows.shape if dense else (rows.shape[0], FOLDED_COLUMNS)
    dtype = precision(rows) if dense else rows.dtype
    engine = choose_engine(settings, backend, threads, dtype, columns)
    if dense:
        tile_budget(
            settings.memory_limit, count * (2 * dtype.itemsize * columns + 32), free, backend.on_gpu
        )
        particles = prepare(rows, weight, settings.metric, engine.prepare, threads)
    elif settings.metric == "precomputed":
        particles = from_distances(rows, weight)
    else:
        particles = from_sparse(rows, weight, settings.metric)
    needed = _bytes_for_rows(len(particles), columns, dtype.itemsize, settings)
    budget = Budget(tile_budget(settings.memory_limit, needed, free, backend.on_gpu))
    resources = Resources(backend, threads, budget, team, bool(settings.verbose))
    finder = Finder(particles, settings, settings.seed(), engine.search, resources)
    return Walker(find_neighbours(finder), engine.stepper), engine


def merge(walker: Walker, engine: Engine) -> Clustering:
    """Stages 4 and 5, after the walk."""
    particles, settings, resources = walker.particles, walker.settings, walker.resources
    nearest, _, finder = walker.neighbourhood
    weight = particles.weight if particles.weighted else None
    # A long walk hides the necks inside its clumps, so only a first step shapes the ties.
    stepped = settings.one_step and walker.walk_lengths and particles.metric is None
    cloud = Cloud(
        nearest.first(constants.NEAREST), particles.rank, weight, finder.sketch(nearest),
        walker.positions if stepped else None, finder.measure, resources.threads,
    )  # fmt: skip
    if len(particles) == 1:
        hierarchy, firmness = merge_one(particles, settings)
    elif settings.merge == "graph":
        clump = walker.clumps() if walker.walk_lengths and not settings.one_step else None
        build = partial(build_graph, cloud, settings.min_cluster_size, engine.graph)
        graph = resources.budget.attempt(build)
        hierarchy, firmness = merge_graph(graph, particles.rank, clump, settings)
    else:
        ended = walker.clumps(), walker.positions
        hierarchy, firmness = merge_clumps(particles, cloud, *ended, settings, engine.prepare)
    return Clustering(particles, hierarchy, firmness, bool(settings.noise), particles.of_row)


def _bytes_for_rows(count: int, columns: int, itemsize: int, settings: Settings) -> int:
    """Bound the memory that follows the number of rows, as opposed to tiles."""
    # A single step in many columns needs no tree, and no copy in float64.
    light = settings.one_step and columns > 32
    value = 3 * itemsize if light else 80
    return count * (value * columns + 28 * min(count, table_width(settings)) + 200)
