"""Comparing two labellings. scikit-learn can too, but takes a second to load."""

from typing import Any

import numpy as np
from scipy import sparse

from ._arrays.typing import HostArray
from ._runtime.imports import importing


def contingency(one: HostArray, other: HostArray, rows: HostArray | None = None) -> Any:
    """Count the rows with each pair of labels, as a sparse table. An entry may be many `rows`."""
    codes = tuple(np.unique(labels, return_inverse=True)[1] for labels in (one, other))
    return sparse.csr_array((np.ones(len(one), np.int64) if rows is None else rows, codes))


def adjusted_rand_index(table: Any) -> float:
    """Return ``(both - a b / all) / ((a + b) / 2 - a b / all)``, in counts of pairs of rows.

    a and b count the pairs that share a label in each labelling, and `both` those that do in both.
    """
    both, a, b, every = (
        sum(n * (n - 1) for n in counts.tolist())
        for counts in (table.data, table.sum(axis=0), table.sum(axis=1), np.array([table.sum()]))
    )
    room = (a + b) * every - 2 * a * b
    return float(2 * (both * every - a * b) / room) if room else 1.0


def best_matching(counts: HostArray) -> int:
    if len(set(counts.argmax(axis=1))) == len(counts):  # no two classes want the same cluster
        return int(counts.max(axis=1).sum())
    with importing():
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    # A zero would forbid a match, so all counts are raised by one.
    best = min_weight_full_bipartite_matching(sparse.csr_array(counts + 1.0), maximize=True)
    return int(counts[best].sum())


def score_clusters(classes: HostArray, clusters: HostArray, rows: HostArray) -> dict[str, float]:
    """Return the accuracy and the ARI, given how many `rows` have each class and cluster."""
    placed = clusters >= 0  # noise is never right, and is one group to the ARI
    right = 0
    if placed.any():
        right = best_matching(
            contingency(classes[placed], clusters[placed], rows[placed]).toarray()
        )
    ari = adjusted_rand_index(contingency(classes, clusters, rows))
    return {"accuracy": float(right / rows.sum()), "ari": ari}
