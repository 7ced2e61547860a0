"""A fit of a table, with its results in the table's own columns and units."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import invert, take
from .._arrays.typing import Array, HostArray
from .._fit import fit
from .._prepare.checks import check_count, checked_weights
from .._resources.team import Team
from .._settings import Settings
from .._table.auto.blur import blurred
from .._table.categories import METRICS
from .._table.encoding import Encoded, learn
from .._table.schema import Schema, Values
from .._walk.loop import Drive
from .doubts import warn_of_units
from .following import check_known, with_known
from .interface import Fitted
from .known import Known
from .local import LocalModel, far_strength
from .relabel import cluster_means
from .results import results
from .transfer import transferred


def fit_table(
    schema: Schema,
    values: Values,
    sample_weight: Array | None,
    settings: Settings,
    known: Any = None,
) -> Fitted[LocalModel]:
    """Learn how to encode these values, and cluster them."""
    schema, rows = learn(schema, values, sample_weight, settings)
    labelled = (
        None
        if known is None
        else Known.of(known, rows.X.shape[0] if hasattr(rows.X, "shape") else len(rows.X))
    )
    fitted = fit_known(schema, rows, sample_weight, labelled, settings, Team())
    warn_of_fit(fitted, rows, settings, unscaled=not schema.changes_units)
    return fitted


def warn_of_fit(
    fitted: Fitted[LocalModel], rows: Encoded, settings: Settings, unscaled: bool
) -> None:
    """Warn of clusters that only reflect a table's units. Rows on a device are left in peace."""
    schema, plain = fitted.model.schema, settings.one_step and settings.metric in METRICS
    on_host = isinstance(rows.X, np.ndarray)
    if plain and schema.mapping is None and schema.periods is None and on_host:
        warn_of_units(rows.X[:, : schema.width], fitted.labels_, schema, fitted.radius_ * unscaled)


def fit_known(
    schema: Schema,
    rows: Encoded,
    sample_weight: Array | None,
    known: Known | None,
    settings: Settings,
    team: Team,
    drive: Drive | None = None,
    where: Backend | None = None,
) -> Fitted[LocalModel]:
    """As `fit_encoded`, with clusters that follow the `known` labels if there are any."""
    if known is None:
        return fit_encoded(schema, rows, sample_weight, settings, team, drive, where)
    check_known(known, settings)
    automatic = replace(settings, n_clusters=None)
    fitted = fit_encoded(schema, rows, sample_weight, automatic, team, drive, where)
    with fitted.model.computing():
        return with_known(fitted, known, settings.n_clusters)


def fit_particles(model: LocalModel, chosen: HostArray, settings: Settings) -> Fitted[LocalModel]:
    """Cluster some of a model's particles afresh, as they are encoded. They are its rows."""
    particles, backend = model.clustering.particles, Backend.of(model.label)
    # In the caller's order, which breaks ties alike on every engine.
    order = np.argsort(to_host(particles.rank)[chosen])
    chosen, weight = chosen[order], to_host(particles.weight)[chosen[order]]
    if particles.source != "dense":
        X = particles.data[chosen]
    else:
        X = particles.frame.leave(take(particles.points, backend.put(chosen)), particles.dtype)
    # Only the periods, or the blurring of scale="auto", are needed of the schema.
    schema = (
        Schema(periods=particles.frame.periods) if model.schema.mapping is None else model.schema
    )
    given = None if (weight == 1).all() else weight
    fitted = fit_encoded(schema, Encoded(X), given, settings, Team(), where=backend)
    back, clustering = backend.put(invert(order)), fitted.model.clustering
    clustering = replace(clustering, of_row=take(clustering.of_row, back))
    return fitted._replace(
        model=fitted.model._replace(clustering=clustering),
        labels_=take(fitted.labels_, back),
        probabilities_=take(fitted.probabilities_, back),
    )


def fit_encoded(
    schema: Schema,
    rows: Encoded,
    sample_weight: Array | None,
    settings: Settings,
    team: Team,
    drive: Drive | None = None,
    where: Backend | None = None,
) -> Fitted[LocalModel]:
    """Cluster the rows that `learn` gave with this schema. See `_fit.fit` for the last three."""
    weight = rows.weights(sample_weight)
    if settings.periods is not None or schema.periods is not None:
        settings = replace(settings, periods=schema.scaled_periods)
    if schema.mapping is None:
        found = fit(rows.X, weight, settings, team, drive, where)
    else:
        check_count(settings.n_clusters, count := rows.X.shape[0])
        on_host = checked_weights(weight, count, Backend.named("numpy"))
        X, of_copies, copy = blurred(schema.mapping, rows.X, on_host)
        found = fit(X, of_copies, settings, team, drive, where)
        with Backend.of(found.cut.label).current():
            found = transferred(found, rows.X, weight, copy, settings)
    with Backend.of(found.cut.label).current():
        fitted = results(found, settings, Backend.of(rows.X))
    model, (count, columns) = fitted.model, fitted.shape
    if not (schema.categories or schema.mapping):
        schema = replace(schema, width=columns)
    model, backend = model._replace(schema=schema), Backend.of(model.label)
    with backend.current():
        if weight is not None:
            given, held = checked_weights(weight, count, backend), model.clustering.particles.weight
            model = model._replace(weight_unit=float(backend.xp.sum(given) / backend.xp.sum(held)))
        fitted = fitted._replace(model=model)
        if rows.gaps is not None:
            fitted = _with_gaps(fitted, rows, settings, backend)
    backend.make_room_for(Backend.of(fitted.labels_))
    fitted = fitted._replace(
        shape=(count, schema.width + len(schema.blank_places)),
        positions_=schema.decoded(fitted.positions_),
        cluster_centers_=schema.decoded(fitted.cluster_centers_),
    )
    for category, codes in zip(schema.categories, rows.categories, strict=False):
        if (values := codes.as_numbers()) is not None:
            _show_numeric_category(fitted, category.place, values, weight)
    return fitted


def _show_numeric_category(
    fitted: Fitted[LocalModel], place: int, values: HostArray, sample_weight: Array | None
) -> None:
    """Put a category's numbers in that column of `positions_`, and their means in the centres."""
    positions: Any = fitted.positions_
    centres: Any = fitted.cluster_centers_
    given = checked_weights(sample_weight, len(values), Backend.named("numpy"))
    means = cluster_means(values, fitted.labels_, 1.0 if given is None else given, len(centres))
    positions[:, place], centres[:, place] = values, means


def _with_gaps(
    fitted: Fitted[LocalModel], rows: Encoded, settings: Settings, backend: Backend
) -> Fitted[LocalModel]:
    """Give -1 to the rows that could not be placed, and warn if many others lie far out."""
    assert rows.gaps is not None
    model, (_, absent, unplaced) = fitted.model, rows.gaps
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
