"""A fit of encoded rows, with its results in the table's own terms."""

import warnings
from dataclasses import replace

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array
from .._fit import fit
from .._prepare.checks import checked_weights
from .._runtime.team import Team
from .._settings import Settings
from .._table.encoding import Encoded, Encoding
from .._walk.loop import Drive
from .model import Model, far_strength
from .results import Fitted, results


def fit_encoded(
    encoding: Encoding,
    rows: Encoded,
    sample_weight: Array | None,
    settings: Settings,
    team: Team,
    drive: Drive | None = None,
    where: Backend | None = None,
) -> Fitted:
    weight = rows.weights(sample_weight)
    found = fit(rows.X, weight, settings, team, drive, where)
    with Backend.of(found.cut.label).current():
        fitted = results(found, settings, Backend.of(rows.X))
    model, (count, columns) = fitted.model, fitted.shape
    assert isinstance(model, Model)
    if not encoding.categories:
        encoding = replace(encoding, width=columns)
    model, backend = model._replace(encoding=encoding), Backend.of(model.label)
    with backend.current():
        if weight is not None:
            given, held = checked_weights(weight, count, backend), model.clustering.particles.weight
            model = model._replace(weight_unit=float(backend.xp.sum(given) / backend.xp.sum(held)))
        fitted = fitted._replace(model=model)
        if rows.gaps is not None:
            fitted = _with_gaps(fitted, model, rows, settings, backend)
    return fitted._replace(
        shape=(count, encoding.width + len(encoding.categories)),
        positions_=encoding.decoded(fitted.positions_),
        cluster_centers_=encoding.decoded(fitted.cluster_centers_),
    )


def _with_gaps(
    fitted: Fitted, model: Model, rows: Encoded, settings: Settings, backend: Backend
) -> Fitted:
    assert rows.gaps is not None
    _, absent, unplaced = rows.gaps
    home, clustering = Backend.of(fitted.labels_), model.clustering
    outlying = backend.put(unplaced)
    outlying = outlying if clustering.outlying is None else outlying | clustering.outlying
    model = model._replace(clustering=replace(clustering, outlying=outlying))
    labels, strength = map(to_host, (fitted.labels_, fitted.probabilities_))
    placed = absent & ~unplaced
    far = np.count_nonzero(strength[placed] < far_strength(strength[~absent]))
    if far > max(2 * settings.min_cluster_size, placed.sum() / 10):
        warnings.warn(
            f"{far:,} rows have too many gaps to shape the clusters, and lie far from all the rows "
            "that do. They may be a group of their own. Try leaving out the column that they lack.",
            stacklevel=2,
        )
    labels, strength = model.allowing_for_gaps(rows, labels, strength, settings)
    positions = np.where(unplaced[:, None], np.nan, to_host(fitted.positions_))
    return fitted._replace(
        model=model,
        labels_=home.put(labels),
        probabilities_=home.put(strength),
        positions_=home.put(positions),
    )
