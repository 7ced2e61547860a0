"""Stage 1 for each kind of input: dense rows, sparse rows and given distances."""

from typing import Any

from scipy import sparse

from .._arrays.backend import Backend
from .._arrays.typing import Array
from .checks import checked_rows
from .immobile import from_distances, from_sparse
from .particles import Particles, PrepareSteps, from_dense
from .precomputed import checked_distances


def checked_input(X: Any, metric: object, backend: Backend) -> Any:
    return checked_distances(X) if metric == "precomputed" else checked_rows(X, backend)


def prepare(
    rows: Any, weight: Array | None, metric: object, steps: PrepareSteps, threads: int
) -> Particles:
    if metric == "precomputed":
        return from_distances(rows, weight)
    if sparse.issparse(rows):
        return from_sparse(rows, weight, metric)
    return from_dense(rows, weight, metric, steps, threads)
