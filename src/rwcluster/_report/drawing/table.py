"""The numbers to draw, out of an array or a data frame."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._arrays.backend import to_host
from ..._arrays.typing import Array, HostArray
from ..._prepare.checks import unpacked
from ..._table.columns import pick_columns


class Table(NamedTuple):
    rows: HostArray  # NaN marks a gap
    names: list[Any]
    kept: HostArray  # a mask of the caller's columns


def numeric_table(X: Array) -> Table:
    X = unpacked(X)
    if sparse.issparse(X):
        raise ValueError("Sparse rows cannot be drawn. Reduce them first, as TruncatedSVD does.")
    kept = np.array(_numeric_columns(X), bool)
    if kept.any():
        X = pick_columns(X, np.flatnonzero(kept).tolist())
    elif np.ma.is_masked(X):
        X = X.astype(np.float64).filled(np.nan)
    names = list(getattr(X, "column_names", getattr(X, "columns", [])))
    rows = check_array(
        to_host(X), dtype=[np.float64, np.float32], ensure_all_finite="allow-nan", input_name="X"
    )
    return Table(
        rows,
        names or [f"column {column + 1}" for column in range(rows.shape[1])],
        kept if kept.any() else np.ones(rows.shape[1], bool),
    )


def _numeric_columns(X: Any) -> list[bool]:
    """Say which columns of a pandas or Polars frame hold numbers."""
    if not hasattr(X, "columns"):
        return []
    if hasattr(X, "infer_objects"):
        return [dtype.kind in "iuf" for dtype in X.infer_objects().dtypes]
    return [dtype.is_numeric() for dtype in X.dtypes] if hasattr(X, "get_column") else []
