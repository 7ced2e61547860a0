"""A whole fit, from the caller's input to the results, with no need of scikit-learn."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend
from .._arrays.precision import precision
from .._arrays.typing import Array
from .._engines import place_of
from .._fit import merge, start_walk
from .._groups.clustering import Clustering
from .._prepare.checks import check_count, checked_rows, checked_weights
from .._prepare.precomputed import checked_distances
from .._runtime.retry import explained_memory
from .._runtime.team import Team
from .._settings import Settings
from .._walk.loop import Walker
from .predict import with_absent_rows

Drive = Callable[[Walker], None]


class Fitted(NamedTuple):
    """Those that end in an underscore are the estimator's attributes, in the input's library."""

    clustering: Clustering
    label: Array  # of each particle
    shape: tuple[int, int]  # of the input
    labels_: Array
    probabilities_: Array
    positions_: Array | None
    cluster_centers_: Array | None
    cluster_support_: Array | None
    walk_lengths_: Array
    n_clusters_: int
    suggested_counts_: list[int]
    radius_: float
    n_iter_: int
    engine_: str


def walk_to_the_end(walker: Walker) -> None:
    for _ in walker.steps():
        pass


def checked_input(X: Array, settings: Settings, backend: Backend) -> Array:
    return checked_distances(X) if settings.metric == "precomputed" else checked_rows(X, backend)


def fit(
    X: Array,
    sample_weight: Array,
    settings: Settings,
    team: Team,
    drive: Drive | None = None,
    where: Backend | None = None,
) -> Fitted:
    home, backend = Backend.of(X), place_of(settings, X, where)
    with backend.current(), explained_memory(backend):
        rows = checked_input(X, settings, backend)
        weight = checked_weights(sample_weight, rows.shape[0], backend)
        check_count(settings.n_clusters, rows.shape[0])
        walker, engine = start_walk(rows, weight, settings, backend, team)
        (drive or walk_to_the_end)(walker)
        clustering, cut = merge(walker, engine)
        clustering, strength = with_absent_rows(clustering, rows, settings, backend)
        particles = clustering.particles
        labels = clustering.labels_of_rows(cut, walker.resources.threads)
        strength = backend.xp.where(labels < 0, 0.0, strength) if settings.noise else strength
        dtype = rows.dtype if sparse.issparse(rows) else precision(rows)
        positions = centres = None
        if particles.source == "dense":
            positions = home.bring(walker.positions_of_rows(rows, last_use=True))
            centres = home.put(particles.frame.leave(cut.centres, dtype))
        elif particles.source == "sparse":
            positions, centres = rows, home.put(cut.centres, dtype)
        else:
            clustering = replace(clustering, particles=replace(particles, data=None))
    return Fitted(
        clustering,
        cut.label,
        rows.shape,
        labels_=home.bring(labels),
        probabilities_=home.bring(strength, dtype),
        positions_=positions,
        cluster_centers_=centres,
        cluster_support_=None if cut.support is None else home.put(cut.support, dtype),
        walk_lengths_=home.put(np.array(walker.walk_lengths), dtype),
        n_clusters_=cut.clusters,
        suggested_counts_=list(clustering.hierarchy.counts),
        radius_=walker.radius,
        n_iter_=len(walker.walk_lengths),
        engine_=engine.name,
    )
