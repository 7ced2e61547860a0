"""A fit on Dask workers gives what a local fit gives."""

import os
import pickle
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import SchedulerPlugin
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import rwcluster
from rwcluster._distributed import coarsen, halos
from rwcluster._distributed.cluster import local_cluster
from rwcluster._distributed.tasks import each

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition

pytestmark = pytest.mark.cluster
SMALL = "2MB"  # partitions of about 700 rows in two columns
RNG = np.random.default_rng(0)
POINTS = blobs(3000, gap=5)[0]


def divided(X, n_clusters=None, weight=None, chunks=1100, memory_limit=SMALL, **parameters):
    X = X if hasattr(X, "dask") else da.from_array(X, (chunks, -1))
    return fit(X, n_clusters, weight, backend="dask", memory_limit=memory_limit, **parameters)


def region_sizes(model):
    return each(lambda region: len(region.rank), model._fitted.index.regions).fetch()


def assert_same_fit(found, expected, tolerance=1e-9):
    assert_equal(found.labels_, expected.labels_)
    assert found.radius_ == pytest.approx(expected.radius_, rel=1e-12)
    assert (found.n_iter_, found.suggested_counts_) == (
        expected.n_iter_,
        expected.suggested_counts_,
    )
    assert_close(found.positions_, expected.positions_, tolerance)
    assert_close(found.probabilities_, expected.probabilities_, 1e-4)
    assert_close(found.cluster_centers_, expected.cluster_centers_, tolerance)
    assert_close(found.cluster_support_, expected.cluster_support_, 1e-4)
    assert found.walk_lengths_.tolist() == pytest.approx(expected.walk_lengths_.tolist(), rel=1e-5)
    assert found.labels_.dtype == expected.labels_.dtype
    assert found.positions_.dtype == expected.positions_.dtype


CASES = {
    "defaults, on more rows than groups": (blobs(9000, gap=4)[0], {"memory_limit": "5MB"}),
    "dice, weights and noise": (
        POINTS,
        {"method": "rw2", "random_state": 1, "noise": True, "weight": RNG.integers(0, 3, 3000)},
    ),
    "light rows": (POINTS, {"weight": np.where(np.arange(3000) % 100, 0.01, 50), "n_clusters": 3}),
    "manhattan": (POINTS, {"metric": "manhattan", "n_neighbors": 20}),
    "haversine": (POINTS / 30, {"metric": "haversine", "radius": 0.01}),
    "cosine in float32": (
        blobs(2000, 8, gap=6)[0].astype(np.float32) - 2,
        {"metric": "cosine", "memory_limit": "8MB"},
    ),
    "a lattice on the array engine": (POINTS.round(1), {"engine": "array"}),
    "a periodic box": (POINTS % 15, {"periods": 15}),
    "an angle, scaled and weighted": (
        POINTS % [15, 99],
        {"periods": {0: 15}, "scale": "minmax", "column_weights": [2, 9]},
    ),
    "no walk": (POINTS, {"max_iter": 0}),
}


@pytest.mark.parametrize("name", CASES)
def test_partitions_give_the_local_fit(client, name):
    X, parameters = CASES[name]
    found, own = divided(X, **parameters), dict(parameters, memory_limit=None)
    expected = fit(X, sample_weight=own.pop("weight", None), **own)
    assert len(region_sizes(found)) >= 3
    assert_same_fit(found, expected, 1e-9 if X.dtype == float else 1e-5)
    assert_equal(found.cut(5), expected.cut(5))
    queries = X[:400] * 1.2
    labels, probabilities = found.predict(da.from_array(queries, (150, -1)), True)
    assert_equal(labels.compute(), expected.predict(queries))
    assert_close(probabilities.compute(), expected.predict(queries, True)[1], 1e-4)


AWKWARD = {
    "sorted": POINTS[np.argsort(POINTS[:, 0])],
    "uneven": np.r_[POINTS[:2500] * 1e-3, RNG.uniform(-50, 50, (500, 2))],
    "one row many times": RNG.permutation(np.r_[POINTS, np.ones((20_000, 2))]),
    "a far outlier": np.r_[POINTS, [[1e9, -1e9]]],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_no_partition_is_overloaded(client, name):
    found, expected = divided(AWKWARD[name], chunks=600), fit(AWKWARD[name])
    assert max(region_sizes(found)) < 1.7 * found._fitted.index.context.sizes.partition
    assert_close(found.positions_, expected.positions_, 1e-6)
    assert_equal(found.labels_, expected.labels_)


@pytest.mark.parametrize("X", [np.ones((900, 2)), np.eye(2), np.arange(5.0)[:, None]])
def test_tiny_inputs(client, X):
    assert_same_fit(divided(X), fit(X))


def test_a_radius_that_the_sample_missed_is_searched_again(client, monkeypatch):
    monkeypatch.setattr(halos, "_RADIUS_MARGIN", 0.01)
    assert_same_fit(divided(POINTS, n_neighbors=30), fit(POINTS, n_neighbors=30))


def test_a_crowded_radius_takes_no_step(client):
    X = blobs(12_000)[0]
    found = divided(X, radius=100.0, memory_limit="8MB")
    assert found.n_iter_ == fit(X, radius=100.0).n_iter_ == 0
    assert max(region_sizes(found)) < 4000


def test_groups_are_gathered_inside_the_partitions_first(client):
    X, label = blobs(20_000)
    client.run(setattr, coarsen, "SMALL_GROUPS", 8000)
    try:
        found = divided(X, memory_limit="10MB")
    finally:
        client.run(setattr, coarsen, "SMALL_GROUPS", coarsen.SMALL_GROUPS)
    assert same_partition(found.labels_, label)
    with pytest.raises(ValueError, match=r"cannot split the [\d,]+ small groups"):
        found.cut(5000)


def test_overlapping_cells(client):
    X, label = blobs(24_000, 70, count=2, gap=9)
    X = da.from_array(X := X.astype(np.float32), (4000, -1)).persist()
    found = divided(X, search="approximate", memory_limit="50MB")
    assert len(sizes := region_sizes(found)) >= 4
    assert max(sizes) < 17_000
    assert adjusted_rand_score(found.labels_.compute(), label) > 0.99
    assert_equal(found.predict(X[:500]), found.labels_[:500])
    moved = np.linalg.norm((found.positions_ - X).compute(), axis=1)
    assert 0 < moved.max() < found.radius_


def test_results_follow_the_chunks_and_columns_of_a_frame(client):
    frame = dd.from_pandas(pd.DataFrame(POINTS, columns=["x", "y"]), npartitions=6)
    frame = frame.map_partitions(lambda part: part[part.index // 500 != 2])
    found, expected = divided(frame), fit(np.delete(POINTS, range(1000, 1500), axis=0))
    assert found.labels_.chunks == ((500, 500, 0, 500, 500, 500),)
    assert list(found.feature_names_in_) == ["x", "y"]
    assert_same_fit(found, expected)
    assert_equal(found.predict(frame), expected.labels_)
    labels = found.predict(pd.DataFrame(POINTS[:9], columns=["x", "y"]))
    assert isinstance(labels, np.ndarray)
    with pytest.raises(ValueError, match="feature names"):
        found.predict(frame[["y", "x"]])
    with pytest.raises(ValueError, match="cut"):
        found.linkage()
    with pytest.raises(ValueError, match="partial_fit needs all rows in one place"):
        found.partial_fit(frame)
    assert found.exemplars_ is None
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(found)
    assert clone(found).backend == "dask"


def spoiled(value, row=2500):
    X = POINTS.copy()
    X[row] = value
    return X


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (spoiled(np.nan), {}, "NaN, first at row 2500"),
        (spoiled(0), {"metric": "cosine"}, "Row 2500 of X is all zeros"),
        (spoiled(1e200), {}, "Row 2500 of X is over"),
        (POINTS, {"weight": spoiled(-1)[:, 0] ** 2 - 2 * (np.arange(3000) == 2500)}, "row 2500"),
        (POINTS, {"weight": np.zeros(3000)}, "All sample weights are zero"),
        (POINTS, {"weight": np.ones(7)}, "each of the 3000 rows"),
        (POINTS, {"metric": "haversine"}, "radians"),
        (POINTS, {"n_clusters": 4000}, "n_samples=3000"),
        (POINTS, {"stop": "converged"}, "stop='converged' cannot be divided.*--mpi"),
        (POINTS, {"merge": "centroid"}, "merge='centroid' cannot be divided"),
        (POINTS, {"n_walks": 3}, "n_walks=3 cannot be divided"),
        (POINTS, {"engine": "dense"}, "engine='dense' cannot be divided"),
        (POINTS, {"metric": lambda a, b: 0}, "callable metric cannot be divided.*'cosine'"),
        (POINTS, {"metric": "precomputed"}, "metric='precomputed' cannot be divided"),
        (POINTS > 0, {"metric": "jaccard"}, "metric='jaccard' cannot be divided"),
        (da.ones(5), {}, r"shape is \(5,\)"),
        (da.ones((5, 2)).map_blocks(sparse.csr_array), {}, "sparse"),
    ],
)
def test_what_is_refused_is_named(client, X, parameters, message):
    with pytest.raises(ValueError, match=message):
        divided(X, **parameters)


def test_an_exact_search_in_many_columns_names_the_approximate_one(client):
    with pytest.raises(MemoryError, match="Use search='approximate'"):
        divided(RNG.normal(size=(5000, 30)))


def test_the_walk_alone_is_not_divided():
    with pytest.raises(ValueError, match="positions_"):
        rwcluster.walk(POINTS, backend="dask")


def downloaded(array):
    """Dask cannot send CuPy's arrays from an emulated device."""
    return array.map_blocks(
        lambda chunk: chunk.get(), meta=np.empty((0,) * array.ndim, array.dtype)
    )


def test_cupy_chunks_are_computed_on_the_device(cupy, client):
    X, weight = POINTS[:700], np.arange(700) % 3
    chunks = da.from_array(X, (300, -1)).map_blocks(cupy.asarray)
    parameters = {"method": "rw2", "random_state": 0, "noise": True, "engine": "compiled"}
    found = divided(chunks, weight=weight, memory_limit="0.1MB", **parameters)
    assert len(region_sizes(found)) == 2
    on_device = found.labels_.map_blocks(
        lambda chunk: np.full(len(chunk), hasattr(chunk, "get")), meta=np.empty(0, bool)
    )
    assert on_device.compute().all()
    for name in ("labels_", "probabilities_", "positions_"):
        setattr(found, name, downloaded(getattr(found, name)))
    assert isinstance(found.cluster_centers_, cupy.ndarray)
    assert all(
        client.run(lambda: __import__("cupy").get_default_memory_pool().total_bytes()).values()
    )
    assert_same_fit(found, fit(X, sample_weight=weight, **parameters))
    assert_equal(downloaded(found.predict(chunks)), found.labels_)
    assert isinstance(found.predict(cupy.asarray(X[:9])), cupy.ndarray)


def test_cupy_chunks_in_overlapping_cells(cupy, client):
    X, label = blobs(600, 70, gap=20)
    chunks = da.from_array(X.astype(np.float32), (300, -1)).map_blocks(cupy.asarray)
    found = divided(chunks, search="approximate", memory_limit="0.1MB", engine="compiled")
    assert len(region_sizes(found)) > 1
    assert same_partition(downloaded(found.labels_), label)


class Killer(SchedulerPlugin):
    """Kills a worker when the first of some tasks is done."""

    def __init__(self, task, process):
        self.task, self.process = task, process

    def transition(self, key, start, finish, *_, **__):
        if self.process and finish == "memory" and str(key[0]).startswith(self.task):
            os.kill(self.process, signal.SIGKILL)
            self.process = None


def test_neither_more_workers_nor_a_killed_one_change_the_result():
    with local_cluster(3, 2 * 10**9) as client:
        processes = set(client.run(os.getpid).values())
        client.cluster.scheduler.add_plugin(Killer("describe-", min(processes)))
        assert_same_fit(divided(POINTS), fit(POINTS))
        assert min(processes) not in client.run(os.getpid).values()
