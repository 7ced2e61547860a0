"""The numbers to draw, out of an array or a data frame."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..._arrays.backend import to_host
from ..._arrays.typing import Array, HostArray
from ..._prepare.checks import unpacked
from ..._table.frames import frame_table, is_frame
from ..._table.numbers import is_numeric, parse_column


class NumericColumns(NamedTuple):
    rows: HostArray  # NaN marks a gap
    names: list[str]
    kept: HostArray  # a mask of the caller's columns


def numeric_table(X: Array) -> NumericColumns:
    X = unpacked(X)
    if sparse.issparse(X):
        raise ValueError("Sparse rows cannot be drawn. Reduce them first, as TruncatedSVD does.")
    names, kept = [], np.empty(0, bool)
    if is_frame(X):
        table = frame_table(X)
        names, kept = table.names, np.array(list(map(is_numeric, table.columns)), bool)
    if kept.any():
        names = list(compress(names, kept))
        X = np.column_stack([parse_column(c, ".").values for c in compress(table.columns, kept)])
    elif np.ma.is_masked(X):
        X = X.astype(np.float64).filled(np.nan)
    rows = check_array(
        to_host(X), dtype=[np.float64, np.float32], ensure_all_finite="allow-nan", input_name="X"
    )
    names = names or [f"column {column + 1}" for column in range(rows.shape[1])]
    return NumericColumns(rows, names, kept if kept.any() else np.ones(rows.shape[1], bool))
