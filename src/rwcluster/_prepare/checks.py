"""Checking data and weights, where they are."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import namespace
from .._arrays.libraries import is_foreign
from .._arrays.precision import widest
from .._arrays.segments import largest_magnitude
from .._arrays.typing import Array, HostArray
from .._runtime.imports import importing
from .errors import row_number

MOST_ROWS = 2**31 - 256  # indices are 32-bit
MOST_WEIGHT = 1e12  # Eq. 7 multiplies three degrees, which has to fit in float32


def checked_rows(
    X: Any, backend: Backend | None = None, allow_infinity: bool = False, allow_nan: bool = False
) -> Array:
    """Return `X` as a finite table: float32 if it was that narrow, or else float64.

    Dense rows go to `backend`, by default NumPy. Sparse ones stay sparse, as a new CSR array.
    """
    backend = backend or Backend.named("numpy")
    if (shape := getattr(X, "shape", None)) and (shape[0] or 0) > MOST_ROWS:
        raise ValueError(f"X has {shape[0]:,} rows; at most {MOST_ROWS:,} fit. Use backend='dask'.")
    if sparse.issparse(X):
        return _checked_sparse(X, allow_infinity)
    X = backend.borrow(X)
    if backend.name != "numpy" and Backend.of(X) == backend and _is_real_table(X):
        xp = backend.xp
        narrow = xp.isdtype(X.dtype, "real floating") and xp.finfo(X.dtype).bits <= 32
        X = X.detach() if backend.name == "torch" else X
        return _finite(
            xp.astype(X, xp.float32 if narrow else widest(X), copy=False), False, allow_nan
        )
    rows = _finite(as_floats(X), allow_infinity, allow_nan)
    return rows if backend.name == "numpy" else backend.put(rows)


def _is_real_table(X: Array) -> bool:
    return (
        X.ndim == 2 and min(X.shape) > 0 and not namespace(X).isdtype(X.dtype, "complex floating")
    )


def _precision(X: Any) -> Any:
    dtype = getattr(X, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "c":
        raise ValueError(
            "Complex data not supported. Pass the parts as columns: np.c_[X.real, X.imag]."
        )
    narrow = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize <= 4
    return np.float32 if narrow else [np.float64, np.float32]


def as_floats(X: Any) -> HostArray:
    """Return a dense table as a NumPy array of floats, whose values are not checked."""
    if np.ma.is_masked(X):
        raise ValueError("X has masked values. Drop those rows, or fill them with X.filled(value).")
    X = to_host(X)
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in (np.float32, np.float64):
        return X
    with importing():
        from sklearn.utils import check_array

    return np.asarray(check_array(X, dtype=_precision(X), ensure_all_finite=False, input_name="X"))


def _usable(values: Array, allow_infinity: bool) -> Array:
    return values > -math.inf if allow_infinity else namespace(values).isfinite(values)


def _finite(X: Array, allow_infinity: bool, allow_nan: bool) -> Array:
    xp = namespace(X)
    if not (float(xp.min(X)) > -math.inf if allow_infinity else largest_magnitude(X) < math.inf):
        rows, columns = xp.nonzero(xp.isinf(X) if allow_nan else ~_usable(X, allow_infinity))
        if rows.shape[0]:
            row, column = int(rows[0]), int(columns[0])
            raise _not_finite(float(X[row, column]), row, column)
    return X


def _not_finite(value: float, row: int, column: int) -> ValueError:
    return ValueError(
        f"Input X contains {'NaN' if math.isnan(value) else 'infinity'}, first at row "
        f"{row_number(row)}, column {column}. Drop those rows or fill them in"
        + (
            ". A fit of dense rows also takes missing='drop' or 'nearest'."
            if math.isnan(value)
            else "."
        )
    )


def _checked_sparse(X: Any, allow_infinity: bool) -> Any:
    with importing():
        from sklearn.utils import check_array

    X = sparse.csr_array(X, copy=True)
    X = check_array(X, "csr", dtype=_precision(X), ensure_all_finite=False, input_name="X")
    X.sum_duplicates()
    if len(bad := np.flatnonzero(~_usable(X.data, allow_infinity))):
        row = int(np.searchsorted(X.indptr, bad[0], side="right")) - 1
        raise _not_finite(X.data[bad[0]], row, X.indices[bad[0]])
    return X


def unpacked(X: Any) -> Any:
    """Return a column that holds an array in each cell as a table, and anything else as it is."""
    if hasattr(type(X), "obsm"):  # NumPy would take an AnnData or MuData apart cell by cell
        raise ValueError(
            f"X is a whole {type(X).__name__} object. Pass the table to cluster: an embedding such "
            "as adata.obsm['X_pca'], or adata.X."
        )
    shape = getattr(X, "shape", None) or ((len(X),) if hasattr(X, "to_pylist") else ())
    if len(shape) == 0 or shape[1:] not in ((), (1,)) or is_foreign(X) or sparse.issparse(X):
        return X
    cells = np.asarray(X)
    if cells.dtype != object:  # Polars gives its fixed-size arrays as a table already
        return cells if cells.ndim == 2 and cells.shape != tuple(shape) else X
    cells = cells.ravel()
    lengths = np.array([len(c) if isinstance(c, np.ndarray | list | tuple) else 0 for c in cells])
    if not lengths.any():
        return X
    usual = np.bincount(lengths[lengths > 0]).argmax()
    if (wrong := lengths != usual).any():
        raise ValueError(
            f"Row {wrong.argmax()} of X has {lengths[wrong.argmax()]} values, where the others "
            f"have {usual}. Fix or drop that row."
        )
    return np.stack(list(cells))


def check_count(count: int | None, rows: int) -> None:
    if count is not None and count > rows:
        raise ValueError(
            f"n_clusters={count} is more than the number of rows (n_samples={rows}). Lower "
            "n_clusters, or leave it None."
        )


def checked_weights(sample_weight: Any, rows: int, backend: Backend) -> Array | None:
    if sample_weight is None:
        return None
    sample_weight = backend.borrow(sample_weight)
    if Backend.of(sample_weight) != backend or backend.name == "numpy":
        given = np.asarray(to_host(sample_weight), np.float64)
        sample_weight = backend.put(given if given.ndim else np.full(rows, given))
    xp = backend.xp
    weight = sample_weight.detach() if backend.name == "torch" else sample_weight
    if tuple(weight.shape) not in ((), (rows,)):
        raise wrong_weights(tuple(weight.shape), rows)
    weight = xp.broadcast_to(xp.astype(weight, widest(weight)), (rows,))
    check_each_weight(weight)
    return raised_to(weight, least_weight(float(xp.sum(weight)), rows))


def wrong_weights(shape: tuple[int, ...], rows: int) -> ValueError:
    return ValueError(
        f"sample_weight has shape {shape}; give one weight for each of the {rows} rows."
    )


def check_each_weight(weight: Array) -> None:
    xp = namespace(weight)
    if (bad := xp.nonzero(~(xp.isfinite(weight) & (weight >= 0)))[0]).shape[0]:
        raise ValueError(
            f"sample_weight must be finite and not negative; row {row_number(bad[0])} has "
            f"{float(weight[int(bad[0])])}."
        )


def least_weight(total: float, rows: int) -> float:
    """Check the sum of the weights, and return the least that a positive one is taken for."""
    if not total:
        raise ValueError("All sample weights are zero. Give at least one row a positive weight.")
    if total > MOST_WEIGHT:
        raise ValueError(
            f"sample_weight counts copies of each row, and its sum of {total:.3g} is over the "
            f"limit of {MOST_WEIGHT:.0e}. Scale it down."
        )
    # Far less than a particle underflows in Eq. 7, and pulls on nothing anyway.
    return 1e-9 * total / rows


def raised_to(weight: Array, least: float) -> Array:
    return namespace(weight).where((weight > 0) & (weight < least), least, weight)
