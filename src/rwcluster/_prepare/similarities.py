"""Noticing similarities that were given as distances. A zero diagonal does not tell them apart."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.typing import HostArray

_SAMPLE = 400  # rows
_MOST_PAIRS = 2 * 10**7  # of edges that the test of a graph may follow
_LEAST_CORRELATION, _LEAST_ERRORS = 0.1, 4


def warn_of_similarities(D: Any) -> None:
    filled = D.count_nonzero() if sparse.issparse(D) else np.count_nonzero(D)
    as_graph = filled < D.shape[0] ** 2 / 2 and (sparse.issparse(D) or filled < _MOST_PAIRS)
    values, closeness = _shared_neighbours(sparse.csr_array(D)) if as_graph else _triangles(D)
    scale = np.linalg.norm(values) * np.linalg.norm(closeness)
    least = max(_LEAST_CORRELATION, _LEAST_ERRORS / np.sqrt(len(values) + 1))
    if values @ closeness > least * scale:
        warnings.warn(
            "X looks like similarities, as its values are larger for closer rows, but "
            "metric='precomputed' takes distances. From scanpy pass adata.obsp['distances'], not "
            "'connectivities'. Otherwise turn each similarity s into a distance, such as 1 - s, "
            "and keep the zeros of a sparse graph unstored.",
            stacklevel=6,
        )


def _shared_neighbours(graph: Any) -> tuple[HostArray, HostArray]:
    """Return some edges' values and Jaccard indices, less their means in each row."""
    linked = sparse.csr_array((np.ones(graph.nnz), graph.indices, graph.indptr), graph.shape)
    degree = np.diff(linked.indptr)
    count = int(min(_SAMPLE, 1 + _MOST_PAIRS / (degree.mean() ** 2 + 1)))
    rows = np.unique(np.linspace(0, len(degree) - 1, count).astype(int))
    edges = graph[rows].tocoo()
    real = (edges.col != rows[edges.row]) & (edges.data > 0)
    own, other = edges.row[real], edges.col[real]
    shared = linked[rows[own]].multiply(linked[other]).sum(axis=1)
    jaccard = shared / (degree[rows[own]] + degree[other] - shared)
    # Logs, so that no few rows with long edges decide.
    return _centred(np.log(edges.data[real].astype(float)), own), _centred(jaccard, own)


def _centred(values: HostArray, row: HostArray) -> HostArray:
    return (values - (np.bincount(row, values) / np.bincount(row).clip(1))[row]).round(9)


def _triangles(D: Any) -> tuple[HostArray, HostArray]:
    """Return some pairs' values, and how alike the two rows' values to all others are.

    The means of rows and columns are taken off first, since hubs are near everything.
    """
    rows = np.unique(np.linspace(0, D.shape[0] - 1, _SAMPLE).astype(int))
    part = D[np.ix_(rows, rows)]
    values = (part.toarray() if sparse.issparse(part) else part).astype(float)
    values = values / (values.max() or 1)
    np.fill_diagonal(values, 0)
    others = max(len(rows) - 1, 1)
    for _ in range(3):
        values -= values.sum(axis=0) / others
        np.fill_diagonal(values, 0)
        values = values.T
    pairs = np.triu_indices(len(rows), 1)
    return values[pairs].round(9), (values @ values.T)[pairs]
