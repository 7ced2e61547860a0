"""Putting rows that were left out before a fit back in their places, with the label -1."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array, HostArray
from .interface import Fitted
from .local import LocalModel


def with_left_out(fitted: Fitted[LocalModel], kept: HostArray, count: int) -> Fitted[LocalModel]:
    """`kept` says which of `count` rows the fit had."""
    model = fitted.model
    if len(kept) == count or not model.is_dense:
        return fitted

    def spread(values: Array, rest: Any) -> Array:
        whole = np.full((count, *values.shape[1:]), rest, to_host(values).dtype)
        whole[kept] = to_host(values)
        return Backend.of(values).put(whole)

    clustering, outlying = model.clustering, model.clustering.outlying
    if outlying is None:
        outlying = Backend.of(model.label).put(np.zeros(len(kept), bool))
    clustering = replace(
        clustering,
        particles=replace(clustering.particles, of_row=spread(clustering.particles.of_row, -1)),
        of_row=spread(clustering.of_row, 0),
        outlying=spread(outlying, True),
    )
    categories = tuple(
        c if c.of_row is None else c._replace(of_row=spread(c.of_row, -1))
        for c in model.schema.categories
    )
    schema = replace(model.schema, categories=categories)
    known = model.known and model.known._replace(rows=kept[model.known.rows])
    return fitted._replace(
        model=model._replace(clustering=clustering, schema=schema, known=known),
        labels_=spread(fitted.labels_, -1),
        probabilities_=spread(fitted.probabilities_, 0),
        positions_=spread(fitted.positions_, np.nan),
    )
