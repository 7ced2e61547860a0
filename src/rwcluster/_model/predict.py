"""Placing rows that took no part in a fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _constants as constants
from .._arrays.backend import Backend
from .._arrays.basics import bounded, invert, put, take
from .._arrays.typing import Array
from .._engines import choose_engine
from .._groups.clustering import Clustering
from .._groups.membership import Membership
from .._neighbours.search import Finder
from .._neighbours.table import Neighbours
from .._prepare.frame import FARTHEST
from .._prepare.immobile import sparse_rows
from .._prepare.particles import Particles, PrepareSteps
from .._prepare.precomputed import check_distances
from .._runtime.memory import tile_budget
from .._runtime.resources import Resources
from .._runtime.retry import Budget
from .._runtime.threads import thread_count
from .._settings import Settings


class Placed(NamedTuple):
    particle: Array  # the nearest to each row
    outlying: Array | None  # a mask of the rows that are noise, if there is any to be marked
    probability: Array | None


def place_rows(clustering: Clustering, rows: Any, settings: Settings, backend: Backend) -> Placed:
    other, distance = _closest(clustering.particles, rows, settings, backend)
    if clustering.membership is None:
        return Placed(other[:, 0], None, None)
    return place_near(other[:, 0], distance[:, 0], clustering.membership, clustering.noise)


def place_near(particle: Array, distance: Array, membership: Membership, noise: bool) -> Placed:
    """Place rows that lie at this distance from their nearest particle."""
    excess = membership.excess_near(particle, distance)
    probability = membership.probability(excess, take(membership.group, particle))
    # A row that is as good as its particle takes that one's label, whatever it is.
    outlying = (excess > constants.OUTLYING) & (excess > take(membership.excess, particle))
    return Placed(particle, outlying if noise else None, probability)


def with_absent_rows(
    clustering: Clustering, rows: Any, settings: Settings, backend: Backend
) -> tuple[Clustering, Array]:
    """Place the rows of weight 0. Also return every row's probability."""
    particles, membership, xp = clustering.particles, clustering.membership, backend.xp
    assert membership is not None
    probability = particles.per_row(
        membership.probability(membership.excess, membership.group), 0.0
    )
    if not particles.has_absent:
        return clustering, probability
    (absent,) = xp.nonzero(particles.of_row < 0)
    chosen = rows[absent] if sparse.issparse(rows) else take(rows, absent)
    placed = place_rows(clustering, chosen, settings, backend)
    of_row = put(xp.asarray(particles.of_row, copy=True), absent, placed.particle)
    outlying = None if placed.outlying is None else put(of_row < 0, absent, placed.outlying)
    probability = put(probability, absent, placed.probability)
    return replace(clustering, of_row=of_row, outlying=outlying), probability


def _closest(particles: Particles, rows: Any, settings: Settings, backend: Backend) -> Neighbours:
    threads = thread_count(settings.n_threads)
    engine = choose_engine(settings, backend, threads, particles.dtype, particles.points.shape[1])
    budget = Budget(tile_budget(settings.memory_limit, 0, backend.free_memory(), backend.on_gpu))
    finder = Finder(particles, settings, 0, engine.search, Resources(backend, threads, budget))
    if particles.source == "precomputed":
        check_distances(rows, len(particles.of_row))
        return finder.closest(rows)
    if particles.source == "sparse":
        return finder.closest(sparse_rows(rows, settings.metric))
    if sparse.issparse(rows):
        raise ValueError("The model was fitted on dense rows, but X is sparse. Pass X.toarray().")
    far = FARTHEST[particles.dtype]  # near and far are alike out there
    in_full = backend.name == "numpy" and engine.name == "compiled" and finder.way == "tree"
    dtype = np.dtype(np.float64) if in_full else particles.dtype  # as that tree computes
    queries = bounded(particles.frame.enter(rows, dtype, threads), -far, far)
    return closest_particles(finder, queries, engine.prepare)


def closest_particles(
    finder: Finder, queries: Array, steps: PrepareSteps, count: int = 1
) -> Neighbours:
    """Return the nearest particles of each of these points, which are in the particles' frame."""
    threads = finder.resources.threads
    order = steps.spatial_order(queries, threads)
    found = finder.closest(take(queries, order, threads), count)
    back = invert(order)
    return Neighbours(*(take(table, back) for table in found))
