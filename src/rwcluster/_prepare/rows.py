"""Stage 1 for each kind of input: dense rows, sparse rows, bits and given distances."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.precision import precision
from .._arrays.typing import Array
from .._settings import BIT_METRICS, Settings
from .bits import Bits
from .checks import checked_rows
from .immobile import from_bits, from_distances, from_sparse
from .particles import Particles, PrepareSteps, from_dense
from .precomputed import checked_distances


def checked_input(X: Any, metric: object, backend: Backend) -> Any:
    if metric in BIT_METRICS:
        return Bits.of(X, str(metric))
    return checked_distances(X) if metric == "precomputed" else checked_rows(X, backend)


def prepare(
    rows: Any,
    weight: Array | None,
    settings: Settings,
    backend: Backend,
    steps: PrepareSteps,
    threads: int,
) -> Particles:
    if settings.on_bits:
        return from_bits(rows, to_host(weight), backend)
    if (metric := settings.metric) == "precomputed":
        return from_distances(rows, weight)
    if sparse.issparse(rows):
        return from_sparse(rows, weight, metric)
    return from_dense(rows, weight, metric, steps, threads, settings.periods)


def precision_of(rows: Any) -> np.dtype[Any]:
    """Return the type of the results for checked input."""
    return rows.dtype if sparse.issparse(rows) or isinstance(rows, Bits) else precision(rows)
