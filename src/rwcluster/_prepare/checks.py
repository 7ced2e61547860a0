"""Checking data and weights, and bringing them to the host."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._runtime.backend import to_host
from .._runtime.typing import HostArray
from .particles import MOST_ROWS, MOST_WEIGHT


def checked_rows(X: Any) -> HostArray:
    """Return `X` as a finite 2-D NumPy array: float32 if it was that narrow, or else float64."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, because particles move and fill in the zeros. Pass "
            "X.toarray(), or first reduce the columns with sklearn.decomposition.TruncatedSVD."
        )
    if (rows := getattr(X, "shape", None)) and rows[0] > MOST_ROWS:
        raise ValueError(f"X has {rows[0]:,} rows; at most {MOST_ROWS:,} fit. Pass a sample.")
    if np.ma.is_masked(X):
        raise ValueError("X has masked values. Drop those rows, or fill them with X.filled(value).")
    X = to_host(X)
    dtype = getattr(X, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "c":
        raise ValueError(
            "Complex data not supported. Pass the parts as columns: np.c_[X.real, X.imag]."
        )
    narrow = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize <= 4
    wanted = np.float32 if narrow else [np.float64, np.float32]
    checked: HostArray = check_array(X, dtype=wanted, ensure_all_finite=False, input_name="X")
    if not (np.isfinite(checked.min()) and np.isfinite(checked.max())):
        row, column = np.argwhere(~np.isfinite(checked))[0]
        found = "NaN" if np.isnan(checked[row, column]) else "infinity"
        raise ValueError(
            f"Input X contains {found}, first at row {row}, column {column}. Drop those rows, or "
            "fill them in, for example with sklearn.impute.SimpleImputer."
        )
    return np.asarray(checked)


def checked_weights(sample_weight: Any, rows: int) -> HostArray | None:
    if sample_weight is None:
        return None
    weight = np.asarray(to_host(sample_weight), np.float64)
    if weight.shape not in ((), (rows,)):
        raise ValueError(
            f"sample_weight has shape {weight.shape}; give one weight for each of the {rows} rows."
        )
    weight = np.broadcast_to(weight, rows)
    if (bad := ~(np.isfinite(weight) & (weight >= 0))).any():
        raise ValueError(
            f"sample_weight must be finite and not negative; row {bad.argmax()} has "
            f"{weight[bad.argmax()]}."
        )
    if not weight.any():
        raise ValueError("All sample weights are zero. Give at least one row a positive weight.")
    if weight.sum() > MOST_WEIGHT:
        raise ValueError(
            f"sample_weight counts particles, and its sum of {weight.sum():.3g} is over the limit "
            f"of {MOST_WEIGHT:.0e}. Scale it down."
        )
    # Far less than a particle underflows in Eq. 7, and pulls on nothing anyway.
    return np.where(weight > 0, np.maximum(weight, 1e-9 * weight.mean()), 0.0)
