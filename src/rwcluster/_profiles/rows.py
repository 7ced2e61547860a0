"""Which rows the table that is given to `describe` holds, and so which labels it has."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arrays.backend import to_host
from .._arrays.typing import Array, HostArray
from .._model.exemplars import rows_by_label, strongest
from .._model.model import FAR, Model
from .description import Description, describe
from .sources import source_of


def describe_table(
    X: Any,
    model: Model,
    attributes: Mapping[str, Any],
    predict: Callable[[Any], tuple[Array, Array]],
) -> Description:
    """Describe the fitted rows, the last that were added, or else rows that `predict` labels."""
    count = X.shape[0] if hasattr(X, "shape") else len(X)
    fitted, latest = model.clustering.of_row.shape[0], attributes["labels_"].shape[0]
    strength = None
    if model.encoding.changes_units or count not in (fitted, latest):
        labels, strength = _predicted(X, predict, count, fitted)
    elif count == fitted:
        labels = to_host(model.labels_of_rows())
    else:
        labels, strength = to_host(attributes["labels_"]), to_host(attributes["probabilities_"])
    members = rows_by_label(labels, model.numbers)
    exemplars = model.exemplars() if strength is None else strongest(members, strength)
    names = attributes.get("feature_names_in_")
    source = source_of(X, None if names is None else list(names), members)
    return describe(source, members, to_host(attributes["cluster_support_"]), exemplars)


def _predicted(
    X: Any, predict: Callable[[Any], tuple[Array, Array]], count: int, fitted: int
) -> tuple[HostArray, HostArray]:
    start = "describe labels the rows of X with predict"
    if count != fitted:
        start = f"X has {count:,} rows and the fit had {fitted:,}, so {start}"
    try:
        labels, strength = map(to_host, predict(X))
    except ValueError as error:
        raise ValueError(f"{start}, which failed: {error}") from error
    if np.median(strength) < FAR:
        raise ValueError(
            f"{start}. But most of them are far from all clusters. Are they scaled as the fitted "
            "rows were?"
        )
    return labels, strength
