"""The directions along which rows vary most."""

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, bounded, namespace
from .._arrays.precision import matmul, squared_norms
from .._arrays.typing import Array, HostArray

AXES_SAMPLE = 4096  # rows
_SPARE = 16  # axes beyond those wanted, which speed up convergence


def principal_axes(sample: Array, count: int, rounds: int, rng: np.random.Generator) -> HostArray:
    """Return the leading axes of centred float32 rows, by `rounds` of subspace iteration.

    They are the orthonormal columns of a float64 array of shape (columns, count).
    """
    columns = sample.shape[1]
    # At unit length no row can take the axes for itself.
    sample = sample / bounded(namespace(sample).sqrt(squared_norms(sample)), 1e-15)[:, None]
    axes = rng.normal(size=(columns, min(columns, count + _SPARE)))
    for _ in range(rounds):
        basis = np.linalg.qr(axes)[0]
        along = matmul(sample, asarray_like(sample, basis.astype(np.float32)))
        axes = to_host(matmul(sample.T, along)).astype(np.float64)
    return np.linalg.svd(axes, full_matrices=False)[0][:, :count]


def rotation(columns: int, rng: np.random.Generator) -> HostArray:
    """Return a random orthogonal matrix. It evens out columns, which rounding treats alike."""
    return np.linalg.qr(rng.normal(size=(columns, columns)))[0]
