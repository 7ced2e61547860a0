"""scikit-learn's search, for sparse rows and for the Manhattan metric on the host."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.typing import HostArray
from .._resources.resources import Resources
from .._runtime.imports import importing
from .._runtime.threads import library_threads
from .table import Neighbours, nearest_of
from .waiting import ANOTHER_METRIC, scattered, timed

_PAIRS_AT_ONCE = 2**14
_PARTS = 256


def library_nearest(
    points: Any, rank: HostArray, queries: Any, count: int, manhattan: bool, resources: Resources
) -> Neighbours:
    with importing():
        from sklearn import config_context
        from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(
        metric="manhattan" if manhattan else "euclidean", n_jobs=resources.threads
    )
    # One Euclidean metric is a sparse product; the other merges each pair of rows, far more slowly.
    megabytes = max(1, min(64, resources.budget.size >> 23))
    settings = config_context(working_memory=megabytes, enable_cython_pairwise_dist=manhattan)
    # It breaks ties in its own way, so a few spare ones are ranked here.
    spare, asked = min(2 * count, len(rank)), queries.shape[0]
    distance, other = np.empty((asked, spare)), np.empty((asked, spare), np.int64)
    step = max(1024, asked // _PARTS)
    parts = scattered(-(-asked // step))
    clock = timed(len(parts), resources, ANOTHER_METRIC)
    with settings, library_threads(resources.threads), clock as advance:
        search.fit(points)
        for rows in (slice(part * step, (part + 1) * step) for part in parts):
            distance[rows], other[rows] = search.kneighbors(queries[rows], spare)
            advance()
    if sparse.issparse(points) and not manhattan:  # its products round
        own = np.arange(len(other)).repeat(spare)
        distance = sparse_distances(queries, own, points, other.ravel(), False).reshape(other.shape)
    order = np.argsort(rank[other], axis=1)
    by_rank = (np.take_along_axis(table, order, axis=1) for table in (other, distance))
    return nearest_of(Neighbours(*by_rank), count)


def sparse_distances(
    queries: Any, own: HostArray, points: Any, other: HostArray, manhattan: bool
) -> HostArray:
    parts = []
    for first in range(0, len(own), _PAIRS_AT_ONCE):
        pairs = slice(first, first + _PAIRS_AT_ONCE)
        offset = queries[own[pairs]] - points[other[pairs]]
        parts.append(abs(offset).sum(axis=1) if manhattan else offset.power(2).sum(axis=1) ** 0.5)
    return np.concatenate(parts)
