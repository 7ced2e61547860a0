"""Checking the distances that a caller gives, and filling in those that were left out."""

from typing import Any

import numpy as np
from scipy import sparse

from .. import _constants as constants
from .._arrays.typing import HostArray
from .checks import checked_rows

SELF_SLACK = 1e-3  # of the largest distance: what rounding may leave on the diagonal


def checked_distances(X: Any) -> Any:
    """Return finite distances. Infinity marks a pair that was never measured.

    A square matrix with one empty triangle is mirrored. If pairs are still missing after that, the
    result is a sparse graph.
    """
    D = checked_rows(X, allow_infinity=True)
    if sparse.issparse(D):
        edges = D.tocoo()
        known = edges.data < np.inf
        return _graph(edges.row[known], edges.col[known], edges.data[known], D.shape)
    # New rows' distances can be square too, but only the fitted rows' have a diagonal of zeros.
    if D.shape[0] == D.shape[1] > 1 and D.diagonal().max() <= SELF_SLACK * _largest_known(D):
        D = _mirrored(D)
    return _nearest_measured(D) if D.max() == np.inf else D


def check_distances(D: Any, columns: int) -> None:
    if D.shape[1] != columns:
        raise ValueError(
            f"With metric='precomputed', X holds each row's distances to the {columns} rows that "
            f"are clustered, but its shape is {D.shape}."
        )
    if (least := D.min()) < -1e-6 * max(D.max(), 1):
        raise ValueError(
            f"Negative values in data: metric='precomputed' takes distances, but X holds {least:g}."
        )


def _largest_known(D: HostArray) -> float:
    return float(largest if (largest := D.max()) < np.inf else D.max(where=np.inf > D, initial=0))


def _mirrored(D: HostArray) -> HostArray:
    for lower in (D, D.T):
        if not any(row[:own].any() for own, row in enumerate(lower)):
            return np.maximum(D, D.T)
    return np.where(np.inf == D, D.T, D) if D.max() == np.inf else D


def _nearest_measured(D: HostArray) -> Any:
    """Keep each row's equal rows, and more of its nearest than a fit uses."""
    kept, last = np.empty(D.shape, bool), min(4 * constants.NEAREST, D.shape[1] - 1)
    for own, row in enumerate(D):
        furthest = np.partition(np.where(row > 0, row, np.inf), last)[last]
        kept[own] = (row <= furthest) & (row < np.inf)
    here, there = np.nonzero(kept)
    return _graph(here, there, D[kept], D.shape)


def _graph(own: HostArray, other: HostArray, distance: HostArray, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((distance, (own, other)), shape=shape)  # which keeps the zeros
