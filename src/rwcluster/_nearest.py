"""The nearest particles of rows that took no part in a fit."""

from typing import Any

import numpy as np
from scipy import sparse

from ._arrays.backend import Backend
from ._arrays.basics import bounded, invert, take
from ._arrays.typing import Array
from ._engines import choose_engine
from ._neighbours.search import Finder
from ._neighbours.table import Neighbours
from ._prepare.frame import FARTHEST
from ._prepare.immobile import sparse_rows
from ._prepare.particles import Particles, PrepareSteps
from ._prepare.precomputed import check_distances
from ._resources.resources import Resources
from ._resources.retry import Budget
from ._runtime.memory import tile_budget
from ._runtime.threads import thread_count
from ._settings import Settings

NOT_SPARSE = (
    "The model was fitted on dense rows, but X is sparse. Give dense rows, as X.toarray() does."
)


def search_among(
    particles: Particles, settings: Settings, backend: Backend
) -> tuple[Finder, PrepareSteps]:
    """Return the search among a model's particles, and its engine's steps for ordering points."""
    threads = thread_count(settings.n_threads)
    engine = choose_engine(settings, backend, threads, particles.dtype, particles.points.shape[1])
    budget = Budget(tile_budget(settings.memory_limit, 0, backend.free_memory(), backend.on_gpu))
    resources = Resources(backend, threads, budget)
    return Finder(particles, settings, 0, engine.search, resources), engine.prepare


def closest(
    particles: Particles, rows: Any, settings: Settings, backend: Backend, count: int = 1
) -> Neighbours:
    finder, steps = search_among(particles, settings, backend)
    if particles.source == "precomputed":
        check_distances(rows, len(particles.of_row))
        return finder.closest(rows)
    if particles.source == "bits":
        return finder.closest(rows, count)
    if particles.source == "sparse":
        return finder.closest(sparse_rows(rows, settings.metric))
    if sparse.issparse(rows):
        raise ValueError(NOT_SPARSE)
    far = FARTHEST[particles.dtype]  # near and far are alike out there
    compiled = steps != PrepareSteps()
    in_full = backend.name == "numpy" and compiled and finder.way == "tree"
    dtype = np.dtype(np.float64) if in_full else particles.dtype  # as that tree computes
    queries = bounded(particles.frame.enter(rows, dtype, finder.resources.threads), -far, far)
    return closest_particles(finder, queries, steps, count)


def closest_particles(
    finder: Finder, queries: Array, steps: PrepareSteps, count: int = 1
) -> Neighbours:
    """Return the nearest particles of each of these points, which are in the particles' frame."""
    threads = finder.resources.threads
    order = steps.spatial_order(queries, threads)
    found = finder.closest(take(queries, order, threads), count)
    back = invert(order)
    return Neighbours(*(take(table, back) for table in found))
