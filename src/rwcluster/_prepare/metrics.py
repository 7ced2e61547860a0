"""Metrics other than the Euclidean, as functions from two blocks of rows to all their distances."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import arange_like, asarray_like, namespace, take
from .._arrays.typing import Array
from .._runtime.imports import importing

BlockMetric = Callable[[Array, Array], Array]


def manhattan(A: Array, B: Array) -> Array:
    if isinstance(A, np.ndarray):
        with importing():
            from scipy.spatial.distance import cdist

        return cdist(A, B, "cityblock").astype(B.dtype, copy=False)
    gaps = (namespace(A).abs(A[:, axis, None] - B[:, axis]) for axis in range(A.shape[1]))
    return sum(gaps, next(gaps))


def block_metric(metric: object, points: Array) -> BlockMetric | None:
    """Return None if the frame makes the metric Euclidean. A trial tells a callable's kind."""
    if not callable(metric):
        return manhattan if metric == "manhattan" else None
    rows = take(points, arange_like(points, 3) % points.shape[0])
    with suppress(Exception):  # a function of two rows can fail on two blocks in any way
        if tuple(np.shape(to_host(metric(rows[:2, :], rows)))) == (2, 3):
            return partial(_checked, metric)
    try:
        by_pairs = np.size(metric(*to_host(rows)[:2])) == 1
    except Exception as error:
        raise ValueError(
            "metric(a, b) must give the distance between two rows, or a matrix of distances for "
            f"two blocks of rows. On two rows it raised {type(error).__name__}: {error}"
        ) from error
    return partial(_checked, partial(_pair_by_pair, metric) if by_pairs else metric)


def _pair_by_pair(metric: Callable[..., Any], A: Array, B: Array) -> Array:
    found = [[metric(a, b) for b in there] for there in [to_host(B)] for a in to_host(A)]
    return np.reshape(np.array(found, np.float64), (A.shape[0], B.shape[0]))


def _checked(metric: BlockMetric, A: Array, B: Array) -> Array:
    xp, matrix, shape = namespace(B), asarray_like(B, metric(A, B)), (A.shape[0], B.shape[0])
    if tuple(matrix.shape) != shape:
        raise ValueError(
            f"metric(A, B) must return the distance from each row of A to each row of B, "
            f"here with shape {shape}; it returned shape {tuple(matrix.shape)}."
        )
    matrix = xp.astype(matrix, B.dtype)
    if not bool(xp.all(xp.isfinite(matrix) & (matrix > -1e-6))):
        raise ValueError("metric(A, B) must return finite distances that are not negative.")
    return xp.abs(matrix)
