from itertools import islice

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import rwcluster
from rwcluster._arrays.backend import to_host
from rwcluster._engines import place_of
from rwcluster._fit import start_walk
from rwcluster._prepare.checks import checked_rows
from rwcluster._resources.team import Team


def blobs(rows=240, columns=2, count=3, gap=12.0, seed=0):
    """Return unit Gaussians along the diagonal, `gap` apart, and their labels."""
    label = np.arange(rows) % count
    noise = np.random.default_rng(seed).normal(size=(rows, columns))
    return noise + label[:, None] * gap / np.sqrt(columns), label


def states(X, steps, **parameters):
    return list(islice(rwcluster.walk(X, stop="converged", tol=0, **parameters), steps))


def fit(X, n_clusters=None, sample_weight=None, **parameters):
    model = rwcluster.RandomWalkClustering(n_clusters, **parameters)
    return model.fit(X, sample_weight=sample_weight)


def start(X, **parameters):
    """Return a walk that has found its neighbours."""
    settings = rwcluster.RandomWalkClustering(**parameters)._settings()
    backend = place_of(settings, X)
    return start_walk(checked_rows(X, backend), None, settings, backend, Team())[0]


def same_partition(a, b):
    a, b = (np.asarray(to_host(labels)).tolist() for labels in (a, b))
    return len(set(zip(a, b, strict=True))) == len(set(a)) == len(set(b))


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(to_host(actual), to_host(expected), rtol=0, atol=tolerance)


def assert_equal(actual, expected):
    np.testing.assert_array_equal(to_host(actual), to_host(expected))


def corners(rows=800, gap=8.0, columns=2, seed=0):
    """Return four unit Gaussians on a tilted square of side `gap`, and their labels."""
    rng = np.random.default_rng(seed)
    label, plane = rng.integers(4, size=rows), np.linalg.qr(rng.normal(size=(columns, columns)))[0]
    centres = gap * np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ plane[:2]
    return centres[label] + rng.normal(size=(rows, columns)), label


def with_gaps(X, share=0.1, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def as_bits(X):
    """Return rows of bits that differ more, the further apart the rows of X are."""
    rng = np.random.default_rng(0)
    return np.cos(X @ rng.normal(size=(X.shape[1], 400)) / 3 + rng.uniform(0, 7, 400)) > 0.5


def kinds_of_input(X):
    """Return X, as each kind of input takes it, with the parameters that it needs."""
    graph = kneighbors_graph(X, 15, mode="distance", include_self=True)
    return {
        "dense": (X, {}),
        "float32": (X.astype(np.float32), {}),
        "cosine": (np.c_[X, np.full(len(X), 9.0)], {"metric": "cosine"}),
        "manhattan": (X, {"metric": "manhattan"}),
        "haversine": (X / 100, {"metric": "haversine"}),
        "periods": (X % 30, {"periods": 30}),
        "bits": (as_bits(X), {"metric": "jaccard"}),
        "paper": (X, {"n_clusters": 3, "sigma": 1.0, "stop": "converged", "merge": "centroid"}),
        "noise": (np.r_[X[:-1], [[40.0, -40.0]]], {"noise": True}),
        "sparse": (sparse.csr_array(X), {}),
        "distances": (cdist(X, X), {"metric": "precomputed"}),
        "graph": (graph, {"metric": "precomputed"}),
    }
