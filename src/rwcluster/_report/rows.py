"""Which rows the table that is given to `describe` holds, and so which labels it has."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import to_host
from .._arrays.basics import take
from .._arrays.typing import HostArray
from .._model.exemplars import rows_by_label, strongest
from .._model.interface import LabelledSample, Model
from .._model.local import LocalModel, far_strength
from .._runtime.imports import importing
from .._settings import Settings
from .._table.frames import read_for_model
from .._table.schema import Values
from .description import Description
from .profiles import describe
from .sources import Source, source_of

_PROBES = 500  # rows that are compared with the fitted ones
_SAME = 0.9  # the rank correlation of a column with itself, however it was scaled or filled
_COMPARED = 32  # columns of each side, in the search for a fitted column among the given ones


class LabelledRows(NamedTuple):
    """The fitted rows, the last that were added, or else rows that `predict` has labelled."""

    model: LocalModel
    source: Source
    labels: HostArray
    members: list[HostArray]  # see `rows_by_label`
    support: HostArray | None
    strength: HostArray | None  # unless the rows are all the model's own
    values: Values | None  # if they were labelled by `predict`

    @classmethod
    def of(
        cls, X: Any, model: LocalModel, attributes: Mapping[str, Any], settings: Settings
    ) -> "LabelledRows":
        count = X.shape[0] if hasattr(X, "shape") else len(X)
        fitted, latest = model.clustering.of_row.shape[0], attributes["labels_"].shape[0]
        labels, strength, values = to_host(model.labels_of_rows())[-count:], None, None
        if count != fitted or model.is_small:
            strength = to_host(attributes.get("probabilities_"))
        cause = f"X has {count:,} rows and the fit had {fitted:,}"
        if model.is_small:
            cause = "This model was saved with only some of its rows"
        elif count in (fitted, latest):
            cause = "X has the fitted rows in another order" * _is_shuffled(X, labels, model)
        if cause or _holds_other_rows(X, labels, model, settings):
            try:
                given = _values(X, model, settings)
                (labels, strength), values = _predicted(given, model, attributes, settings), given
            except ValueError as error:
                if cause:  # or else it is those rows, transformed in some way
                    raise ValueError(
                        f"{cause}, so describe labels them with predict, which failed. {error}"
                    ) from error
        members = rows_by_label(labels, model.n_labels)
        source = _source(X, members, model, attributes)
        support = to_host(attributes["cluster_support_"])
        return cls(model, source, labels, members, support, strength, values)

    def description(self, apart: bool = False) -> Description:
        model, members, strength = self.model, self.members, self.strength
        typical = model.exemplars() if strength is None else strongest(members, strength)
        return describe(self.source, members, self.support, typical, model.names(), apart=apart)

    def at_levels(self, levels: list[int], settings: Settings) -> HostArray:
        """Return the rows' labels at these levels, with shape (rows, levels)."""
        coded, table = self.model.at_levels(levels)
        if self.values is None:
            return table[to_host(coded.labels_of_rows())[-len(self.labels) :]]
        return table[to_host(coded.predict(self.values, settings)[0])]


def describe_sample(
    sample: LabelledSample, model: Model, attributes: Mapping[str, Any]
) -> Description:
    """Describe the clusters of a table from some of its rows."""
    members = rows_by_label(sample.labels, len(sample.sizes) - 1)
    source = _source(sample.X, members, model, attributes)
    typical = strongest(members, sample.strength)
    support = to_host(attributes["cluster_support_"])
    return describe(source, members, support, typical, None, sample.rows, sample.sizes)


def _source(
    X: Any, members: list[HostArray], model: Model, attributes: Mapping[str, Any]
) -> Source:
    """Return the columns of X, with the names and the periods that the model knows."""
    names = list(attributes.get("feature_names_in_", ())) or None
    return source_of(X, names, members, model.schema).with_periods(model.schema)


def _values(X: Any, model: LocalModel, settings: Settings) -> Values:
    """Find the model's columns by name, among any others."""
    return read_for_model(X, replace(model.schema, by_name=True), settings.missing)


def _fitted_points(model: LocalModel, rows: HostArray, columns: int | None = None) -> HostArray:
    """Return the points of these fitted rows. Negative ones count from the end."""
    clustering = model.clustering
    with model.computing() as backend:
        particles = take(clustering.of_row, backend.put(rows % clustering.of_row.shape[0]))
        return to_host(take(clustering.particles.points[:, :columns], particles))


def _is_shuffled(X: Any, labels: HostArray, model: LocalModel) -> bool:
    """Say whether X has a fitted column's values, in any units, but none in the fitted order."""
    if not model.is_dense or model.schema.mapping or sparse.issparse(X) or len(labels) < 20:
        return False
    given = [column for column in source_of(X, None, []).columns if isinstance(column, np.ndarray)]
    points = _fitted_points(model, np.arange(-len(labels), 0), min(_COMPARED, model.schema.width))
    held = _standardised(list(points.T))
    step = 1 + len(labels) // _PROBES
    pairs = [
        (one, other)
        for one, ordered in _standardised(given[:_COMPARED])
        for other, also in held
        if np.allclose(ordered[::step], also[::step], atol=1e-4)
    ]
    return bool(pairs) and not any(np.allclose(one, other, atol=1e-4) for one, other in pairs)


def _standardised(columns: list[HostArray]) -> list[tuple[HostArray, HostArray]]:
    """Return the z-scores of each column, as they come and sorted.

    Columns of few or evenly spread values are left out, since unrelated ones could match.
    """
    found = []
    for column in columns:
        with np.errstate(all="ignore"):
            scores = (column - column.mean(dtype=np.float64)) / column.std(dtype=np.float64)
            steps = np.diff(ordered := np.sort(scores))
        if np.isfinite(steps).all() and np.count_nonzero(steps) >= 10 and np.ptp(steps) > 1e-9:
            found.append((scores, ordered))
    return found


def _holds_other_rows(X: Any, labels: HostArray, model: LocalModel, settings: Settings) -> bool:
    """Say whether X has the model's columns, but values unrelated to the rows with these labels."""
    with importing():
        from scipy.stats import rankdata

    particles, count = model.clustering.particles, len(labels)
    probes = np.sort(np.random.default_rng(0).choice(count, min(count, _PROBES), replace=False))
    with warnings.catch_warnings(), model.computing() as backend:
        warnings.simplefilter("ignore")
        try:
            values = _values(sparse.csr_array(X) if sparse.issparse(X) else X, model, settings)
            if not model.is_dense:  # there are no coordinates to compare, but there are labels
                found = model.predict(values.at(probes), settings)[0]
                chance = ((np.bincount(labels + 1) / count) ** 2).sum()
                return bool((found == labels[probes]).mean() < (1 + chance) / 2)
            rows = take(model.encode(values, settings).X, backend.put(probes))
            given = to_host(particles.frame.enter(rows, particles.dtype, 1))
        except (ValueError, TypeError, AttributeError, IndexError, KeyError):
            return False
        held = _fitted_points(model, probes - count)
        a, b = (rankdata(rows, axis=0) - (len(probes) + 1) / 2 for rows in (given, held))
        correlation = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
        return bool(np.nanmedian(correlation) < _SAME)


def _predicted(
    values: Values, model: LocalModel, attributes: Mapping[str, Any], settings: Settings
) -> tuple[HostArray, HostArray]:
    labels, strength = map(to_host, model.predict(values, settings))
    if strength is None:
        raise ValueError("This model is from rwcluster 0.1, which gave no probabilities.")
    if np.median(strength) < far_strength(attributes["probabilities_"]):
        raise ValueError("Most are far from all clusters. Are they scaled as the fitted rows were?")
    return labels, strength
