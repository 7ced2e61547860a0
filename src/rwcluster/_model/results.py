"""The results of a fit, for each of the caller's rows and in the caller's library."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend
from .._fit import Clustered
from .._prepare.rows import precision_of
from .._runtime.threads import thread_count
from .._settings import Settings
from .interface import Fitted
from .local import LocalModel
from .placing import with_absent_rows


def results(found: Clustered, settings: Settings, home: Backend) -> Fitted[LocalModel]:
    """Return what the five stages found for each row, with the arrays on `home`."""
    rows, clustering, cut = found.rows, found.clustering, found.cut
    particles, backend = clustering.particles, Backend.of(cut.label)
    clustering, strength = with_absent_rows(clustering, rows, settings, backend)
    labels = clustering.labels_of_rows(cut.label, thread_count(settings.n_threads))
    strength = backend.xp.where(labels < 0, 0.0, strength) if settings.noise else strength
    dtype = precision_of(rows)
    positions = centres = None
    if particles.source == "dense":
        positions = home.bring(found.positions)
        centres = home.put(particles.frame.leave(cut.centres, dtype))
    elif particles.source != "precomputed":
        positions, centres = rows if sparse.issparse(rows) else None, home.put(cut.centres, dtype)
    else:
        clustering = replace(clustering, particles=replace(particles, data=None))
    return Fitted(
        LocalModel(clustering, cut.label, cut.clusters),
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
