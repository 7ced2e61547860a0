"""The speed suite's cases in 5 to 50 columns, in float32."""

from functools import lru_cache

import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.full]
FEWER = [(100_000, 5), (100_000, 10), (100_000, 30), (100_000, 50)]
MORE = [(1_000_000, 5), (1_000_000, 10), (1_000_000, 30), (1_000_000, 50)]


@lru_cache(1)
def blobs(rows, columns):
    X, y = make_blobs(rows, columns, centers=10, random_state=0)
    return X.astype(np.float32), y


def cluster(measure, rows, columns, name, make, rounds):
    X, y = blobs(rows, columns)
    work = (lambda: make().fit_predict(X)), (lambda: make().fit(X[:20_000]))
    labels, record = measure(f"{rows:,} x {columns}", name, *work, rounds)
    record["ari"] = adjusted_rand_score(y, labels)
    assert record["ari"] > 0.8


@pytest.mark.parametrize(("rows", "columns"), FEWER + MORE[:2])
def test_exact(measure, rows, columns):
    cluster(measure, rows, columns, "rwcluster, exact", RandomWalkClustering, 1 + (rows < 10**6))


@pytest.mark.parametrize(("rows", "columns"), FEWER[1:] + MORE[1:])
def test_approximate(measure, rows, columns):
    def make():
        return RandomWalkClustering(search="approximate")

    cluster(measure, rows, columns, "rwcluster, approximate", make, 2 + (rows < 10**6))


@pytest.mark.parametrize(("rows", "columns"), FEWER[:3])
def test_fast_hdbscan(measure, rows, columns):
    peer = pytest.importorskip("fast_hdbscan").HDBSCAN
    name = "fast_hdbscan, float32"
    cluster(measure, rows, columns, name, lambda: peer(min_cluster_size=100, min_samples=10), 1)


@pytest.mark.parametrize(("rows", "columns"), FEWER[1:] + MORE[1:])
def test_faiss_search_alone(measure, rows, columns):
    """It has cells of our size, and searches as many of them."""
    faiss, X = pytest.importorskip("faiss"), blobs(rows, columns)[0]

    def search(points=X):
        index = faiss.index_factory(columns, f"IVF{len(points) // 512},Flat")
        index.cp.max_points_per_centroid, index.cp.niter, index.nprobe = 40, 4, 8
        index.train(points)
        index.add(points)
        return index.search(points, 16)[1]

    found, _ = measure(
        f"{rows:,} x {columns}", "faiss, search alone", search, lambda: search(X[:20_000]), 1
    )
    assert (found[:, 0] == np.arange(rows)).mean() > 0.99
