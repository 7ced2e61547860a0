"""The five stages of a fit, in order."""

from functools import partial
from typing import Any

from scipy import sparse

from ._arrays.backend import Backend
from ._arrays.precision import precision
from ._arrays.typing import Array
from ._consensus import consensus
from ._engines import choose_engine
from ._engines.engine import Engine
from ._graph.build import Cloud, build_graph
from ._groups.clustering import Clustering, Cut
from ._groups.merge import judge, merge_clumps, merge_graph, merge_one
from ._neighbours.search import Finder, find_neighbours, widest_table
from ._prepare.immobile import FOLDED_COLUMNS, from_distances, from_sparse
from ._prepare.particles import prepare
from ._runtime.memory import parse_size, tile_budget
from ._runtime.resources import Resources
from ._runtime.retry import Budget
from ._runtime.team import Team
from ._runtime.threads import thread_count
from ._settings import Settings
from ._walk.loop import Walker
from ._walk.matrices import check_room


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
    if settings.engine == "dense" and dense and settings.max_iter:
        room = min(free, parse_size(settings.memory_limit or free or 1))
        check_room(particles, settings.method == "rw2" or settings.n_walks > 1, room)
    width = min(len(particles), widest_table(settings, engine.search, columns))
    needed = _bytes_for_rows(
        len(particles), columns, width, dtype.itemsize, settings, backend.on_gpu
    )
    budget = Budget(tile_budget(settings.memory_limit, needed, free, backend.on_gpu))
    resources = Resources(backend, threads, budget, team, bool(settings.verbose))
    finder = Finder(particles, settings, settings.seed(), engine.search, resources)
    return Walker(find_neighbours(finder), engine.walk), engine


def merge(walker: Walker, engine: Engine) -> tuple[Clustering, Cut]:
    """Stages 4 and 5, after the walk."""
    particles, settings, cloud = walker.particles, walker.settings, Cloud.after(walker)
    if len(particles) == 1:
        merged = merge_one(particles, settings)
    elif settings.merge == "graph":
        clump = walker.clumps() if walker.walk_lengths and not settings.one_step else None
        build = partial(build_graph, cloud, settings.min_cluster_size, engine.graph)
        graph = walker.resources.budget.attempt(build)
        if settings.n_walks > 1:
            verdict = consensus(walker, cloud, graph)
        else:
            verdict = judge(graph.groups, float(settings.min_cluster_size), bool(settings.noise))
        merged = merge_graph(graph, verdict, particles.rank, clump, settings.n_clusters)
    else:
        ended = walker.clumps(), walker.positions
        merged = merge_clumps(particles, cloud, *ended, settings, engine.prepare)
    hierarchy, membership, support = merged
    clustering = Clustering(
        particles, hierarchy, membership, bool(settings.noise), particles.of_row
    )
    return clustering, clustering.cut(settings.n_clusters, support)


def _bytes_for_rows(
    count: int, columns: int, width: int, itemsize: int, settings: Settings, on_gpu: bool
) -> int:
    """Bound the memory that follows the number of rows, as opposed to tiles."""
    if on_gpu:  # where everything keeps the input's precision
        copies = 4 if settings.one_step else 6
        return count * (itemsize * (copies * columns + 38) + (4 + itemsize) * width * 5 // 4)
    # A single step in many columns needs no tree, and no copy in float64.
    light = settings.one_step and columns > 32
    value = 3 * itemsize if light else 80
    return count * (value * columns + 28 * width + 200)
