"""The five stages of a fit, in order."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ._arrays.backend import Backend
from ._arrays.typing import Array
from ._engines import place_of
from ._engines.engine import Engine
from ._graph.build import graph_after
from ._groups.clustering import Clustering, Cut
from ._groups.consensus import consensus
from ._groups.merge import merge
from ._neighbours.search import find_neighbours
from ._prepare.checks import check_count, checked_weights
from ._prepare.rows import checked_input, prepare
from ._runtime.retry import explained_memory
from ._runtime.team import Team
from ._runtime.threads import kept_threads
from ._settings import Settings
from ._setup import Setup
from ._walk.loop import Drive, Walker, walk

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

        particles = prepare(rows, weight, settings.metric, engine.prepare, setup.threads)
        finished("prepare")
        neighbourhood = find_neighbours(setup.finder(particles))
        finished("neighbours")
        walker = walk(neighbourhood, engine.walk, drive)
        finished("walk")
        graph = graph_after(walker, engine.graph)
        finished("graph")
        merged = merge(walker, graph, engine.prepare, consensus)
        finished("merge")

        noise = bool(settings.noise)
        clustering = Clustering(
            particles, merged.hierarchy, merged.membership, noise, particles.of_row
        )
        cut = clustering.cut(settings.n_clusters, merged.support, setup.threads)
        dense = particles.source == "dense"
        positions = walker.positions_of_rows(rows, last_use=True) if dense else None
    return Clustered(
        rows, clustering, cut, positions, walker.walk_lengths, walker.radius, engine.name
    )


def start_walk(
    rows: Any, weight: Array | None, settings: Settings, backend: Backend, team: Team
) -> tuple[Walker, Engine]:
    """Stages 1 and 2 alone, on checked input. Use it with ``backend.current()``."""
    setup = Setup.of(rows, settings, backend, team)
    particles = prepare(rows, weight, settings.metric, setup.engine.prepare, setup.threads)
    return Walker(find_neighbours(setup.finder(particles)), setup.engine.walk), setup.engine
