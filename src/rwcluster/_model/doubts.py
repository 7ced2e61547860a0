"""Signs that the clusters owe more to a table's units than to its groups."""

import warnings

import numpy as np

from .._arrays.typing import HostArray
from .._table.schema import Schema
from .._words import listed

_ROWS = 30, 300  # the fewest that tell anything, and the most that are looked at
_DOMINANT = 0.98  # of the variance
_CURE = "For a raw table, try scale='auto', or --scale auto on the command line."


def warn_of_units(X: HostArray, labels: HostArray, schema: Schema, radius: float) -> None:
    """Look at the clustered numbers X, of shape (rows, width), and warn of at most one thing.

    A column dominates if it has nearly all the variance, also within the clusters, and the others
    spread over less than half the `radius` of a row's neighbours. That spares long shapes. A radius
    of 0 skips this test.
    """
    if len(X) < _ROWS[0] or X.shape[1] < 2 or schema.has_lists:
        return
    step = 1 + len(X) // _ROWS[1]
    X, labels = X[::step].astype(np.float64), labels[::step]
    one = np.zeros(labels.max() + 2, np.intp)  # any row of each cluster
    one[labels] = np.arange(len(X))
    with np.errstate(all="ignore"):
        inside, overall = X - X[one[labels]], X - X[0]
        spreads = [np.einsum("ij,ij->j", part, part) for part in (inside, overall)]
        largest = int(spreads[0].argmax())
        shares = [spread[largest] / spread.sum() for spread in spreads]
        rest = np.delete(X.var(axis=0), largest).sum()
    if all(_DOMINANT < share < 1 for share in shares) and 4 * rest < radius**2 * step:
        warnings.warn(
            f"Column {schema.quoted_name(largest)} dominates the others, with {shares[1]:.1%} of "
            f"the variance. {_CURE}",
            stacklevel=2,
        )
        return
    constant = np.count_nonzero(inside, axis=0) < 0.05 * len(X)
    if not constant.any() or constant.all() or 3 * np.count_nonzero(one) > len(X):
        return
    stepped = [int(i) for i in np.flatnonzero(constant) if _is_evenly_stepped(X[:, i])]
    if 0 < len(stepped) <= 5:  # more columns than that agree only on real groups
        warnings.warn(
            f"The clusters follow the single values of column "
            f"{listed(list(map(schema.quoted_name, stepped)))}, whose steps look like gaps. "
            f"{_CURE}",
            stacklevel=2,
        )


def _is_evenly_stepped(values: HostArray) -> bool:
    """Say whether these are whole numbers in some unit, of which no single one holds most rows."""
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 0.9 * len(values):
        return False
    steps = np.diff(distinct) / np.diff(distinct).min()
    return bool(np.allclose(steps, steps.round(), atol=1e-3) and np.median(steps) < 1.5)
