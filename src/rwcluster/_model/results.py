"""The results of a fit, for each of the caller's rows and in the caller's library."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend
from .._arrays.precision import precision
from .._arrays.typing import Array
from .._fit import Clustered
from .._runtime.threads import thread_count
from .._settings import Settings
from .model import Model
from .predict import with_absent_rows

if TYPE_CHECKING:
    from .._distributed.model import DaskModel


class Fitted(NamedTuple):
    """Those that end in an underscore are the estimator's attributes, in the input's library."""

    model: "Model | DaskModel"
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

    def attributes(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if name.endswith("_")}


def results(found: Clustered, settings: Settings, home: Backend) -> Fitted:
    rows, clustering, cut = found.rows, found.clustering, found.cut
    particles, backend = clustering.particles, Backend.of(cut.label)
    clustering, strength = with_absent_rows(clustering, rows, settings, backend)
    labels = clustering.labels_of_rows(cut.label, thread_count(settings.n_threads))
    strength = backend.xp.where(labels < 0, 0.0, strength) if settings.noise else strength
    dtype = rows.dtype if sparse.issparse(rows) else precision(rows)
    positions = centres = None
    if particles.source == "dense":
        positions = home.bring(found.positions)
        centres = home.put(particles.frame.leave(cut.centres, dtype))
    elif particles.source == "sparse":
        positions, centres = rows, home.put(cut.centres, dtype)
    else:
        clustering = replace(clustering, particles=replace(particles, data=None))
    return Fitted(
        Model(clustering, cut.label, cut.clusters),
        rows.shape,
        labels_=home.bring(labels),
        probabilities_=home.bring(strength, dtype),
        positions_=positions,
        cluster_centers_=centres,
        cluster_support_=None if cut.support is None else home.put(cut.support, dtype),
        walk_lengths_=home.put(np.array(found.walk_lengths), dtype),
        n_clusters_=cut.clusters,
        suggested_counts_=list(clustering.hierarchy.counts),
        radius_=found.radius,
        n_iter_=len(found.walk_lengths),
        engine_=found.engine,
    )
