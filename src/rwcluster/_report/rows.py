"""Which rows the table that is given to `describe` holds, and so which labels it has."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import take
from .._arrays.typing import Array, HostArray
from .._model.exemplars import rows_by_label, strongest
from .._model.model import Model, far_strength
from .._runtime.imports import importing
from .._table.encoding import Encoded
from .description import Description, describe
from .sources import source_of

_PROBES = 500  # rows that are compared with the fitted ones
_SAME = 0.9  # the rank correlation of a column with itself, however it was scaled or filled


def describe_table(
    X: Any,
    model: Model,
    attributes: Mapping[str, Any],
    encode: Callable[[Any], Encoded],
    predict: Callable[[Any], tuple[Array, Array]],
) -> Description:
    """Describe the fitted rows, the last that were added, or else rows that `predict` labels."""
    count = X.shape[0] if hasattr(X, "shape") else len(X)
    fitted, latest = model.clustering.of_row.shape[0], attributes["labels_"].shape[0]
    labels, strength = to_host(model.labels_of_rows())[-count:], None
    if count != fitted:
        strength = to_host(attributes.get("probabilities_"))
    if count not in (fitted, latest) or _holds_other_rows(X, count, model, encode):
        try:
            labels, strength = _predicted(X, predict, attributes)
        except ValueError as error:
            if count not in (fitted, latest):  # or else it is those rows, transformed in some way
                raise ValueError(
                    f"X has {count:,} rows and the fit had {fitted:,}, so describe labels them "
                    f"with predict, which failed. {error}"
                ) from error
    members = rows_by_label(labels, model.numbers)
    exemplars = model.exemplars() if strength is None else strongest(members, strength)
    names = attributes.get("feature_names_in_")
    source = source_of(X, None if names is None else list(names), members)
    return describe(source, members, to_host(attributes["cluster_support_"]), exemplars)


def _holds_other_rows(X: Any, count: int, model: Model, encode: Callable[[Any], Encoded]) -> bool:
    """Say whether X has the model's columns, but values unrelated to its last `count` rows'."""
    with importing():
        from scipy.stats import rankdata

    particles = model.clustering.particles
    if particles.source != "dense":
        return False
    probes = np.random.default_rng(0).choice(count, min(count, _PROBES), replace=False)
    with warnings.catch_warnings(), model.computing() as backend:
        warnings.simplefilter("ignore")
        try:
            given = particles.frame.enter(
                take(encode(X).X, backend.put(probes)), particles.dtype, 1
            )
        except (ValueError, TypeError, AttributeError, IndexError):
            return False
        last = backend.put(model.clustering.of_row.shape[0] - count + probes)
        held = take(particles.points, take(model.clustering.of_row, last))
        a, b = (rankdata(to_host(rows), axis=0) - (len(probes) + 1) / 2 for rows in (given, held))
        correlation = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
        return bool(np.nanmedian(correlation) < _SAME)


def _predicted(
    X: Any, predict: Callable[[Any], tuple[Array, Array]], attributes: Mapping[str, Any]
) -> tuple[HostArray, HostArray]:
    labels, strength = map(to_host, predict(X))
    if np.median(strength) < far_strength(attributes["probabilities_"]):
        raise ValueError("Most are far from all clusters. Are they scaled as the fitted rows were?")
    return labels, strength
