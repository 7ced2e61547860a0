"""Comparing two labellings. scikit-learn can too, but takes a second to load."""

from typing import Any

import numpy as np
from scipy import sparse

from ._arrays.typing import HostArray


def contingency(one: HostArray, other: HostArray) -> Any:
    """Count the rows with each pair of labels, as a sparse table."""
    codes = tuple(np.unique(labels, return_inverse=True)[1] for labels in (one, other))
    return sparse.csr_array((np.ones(len(one), np.int64), codes))


def adjusted_rand_index(one: HostArray, other: HostArray) -> float:
    """Return ``(both - a b / all) / ((a + b) / 2 - a b / all)``, in counts of pairs of rows.

    a and b count the pairs that share a label in each labelling, and `both` those that do in both.
    """
    table = contingency(one, other)
    both, a, b, every = (
        sum(n * (n - 1) for n in counts.tolist())
        for counts in (table.data, table.sum(axis=0), table.sum(axis=1), np.array([len(one)]))
    )
    room = (a + b) * every - 2 * a * b
    return float(2 * (both * every - a * b) / room) if room else 1.0
