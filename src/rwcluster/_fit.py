"""The five stages of a fit, in order."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ._arrays.backend import Backend
from ._arrays.typing import Array
from ._engines import place_of, resampling_steps
from ._engines.engine import Engine
from ._graph.build import build_graph
from ._groups.clustering import Clustering, Cut
from ._groups.merge import merge
from ._groups.options import MergeOptions
from ._neighbours.search import find_neighbours
from ._prepare.checks import check_count, checked_weights
from ._prepare.rows import checked_input, prepare
from ._resources.retry import explained_memory
from ._resources.team import Team
from ._runtime.threads import kept_threads
from ._settings import Settings
from ._setup import Setup
from ._walk.loop import Drive, Walker, walk
from ._walk.result import positions_of_rows

STAGES = "prepare", "neighbours", "walk", "graph", "merge"


class Clustered(NamedTuple):
    """What the five stages found. The arrays are where the fit ran."""

    rows: Any  # the input, checked
    clustering: Clustering
    cut: Cut
    positions: Array | None  # (rows, columns) after the walk; None if the rows cannot move
    walk_lengths: list[float]
    radius: float  # in the input's units
    engine: str


def fit(
    X: Array,
    sample_weight: Array,
    settings: Settings,
    team: Team,
    drive: Drive | None = None,
    where: Backend | None = None,
    finished: Callable[[str], None] = lambda stage: None,
) -> Clustered:
    """Cluster X. `drive` takes the steps of the walk, if the caller wants to watch them.

    `finished` is called with the name of each of `STAGES` as it ends.
    """
    backend = place_of(settings, X, where)
    with backend.current(), explained_memory(backend), kept_threads():
        rows = checked_input(X, settings.metric, backend)
        weight = checked_weights(sample_weight, rows.shape[0], backend)
        check_count(settings.n_clusters, rows.shape[0])
        setup = Setup.of(rows, settings, backend, team)
        engine = setup.engine

        particles = prepare(rows, weight, settings, backend, engine.prepare, setup.threads)
        finished("prepare")
        finder = setup.finder(particles)
        neighbourhood, resources = find_neighbours(finder), finder.resources
        finished("neighbours")
        ended = walk(neighbourhood, engine.walk, drive)
        finished("walk")
        graph = None
        if settings.merge == "graph" and len(particles) > 1:
            graph = build_graph(ended.geometry, settings.min_cluster_size, engine.graph, resources)
        finished("graph")
        options = MergeOptions(settings, resources, engine.prepare.spatial_order, resampling_steps)
        merged = merge(ended, graph, options)
        finished("merge")

        noise = bool(settings.noise)
        clustering = Clustering(
            particles, merged.hierarchy, merged.membership, noise, particles.of_row,
            graph=merged.graph,
        )  # fmt: skip
        cut = clustering.cut(settings.n_clusters, merged.support, setup.threads)
        positions = None
        if particles.source == "dense":
            moved = bool(ended.walk_lengths)  # or else they are the particles' own points
            positions = positions_of_rows(particles, ended.positions, rows, setup.threads, moved)
    return Clustered(
        rows, clustering, cut, positions, ended.walk_lengths, ended.radius, engine.name
    )


def start_walk(
    rows: Any, weight: Array | None, settings: Settings, backend: Backend, team: Team
) -> tuple[Walker, Engine]:
    """Stages 1 and 2 alone, on checked input. Use it with ``backend.current()``."""
    setup = Setup.of(rows, settings, backend, team)
    particles = prepare(rows, weight, settings, backend, setup.engine.prepare, setup.threads)
    return Walker(find_neighbours(setup.finder(particles)), setup.engine.walk), setup.engine
