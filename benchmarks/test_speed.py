"""The speed suite. A case fails on a wrong result, never on a time."""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest
from sklearn import cluster
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score, pairwise_distances_argmin

import rwcluster
from rwcluster import RandomWalkClustering
from rwcluster._arrays.backend import to_host
from rwcluster._fit import start_walk
from rwcluster._resources.team import Team
from rwcluster._runtime.threads import thread_count

from .conftest import backend_or_skip
from .public_data import photograph

pytestmark = pytest.mark.filterwarnings("ignore")
full = pytest.mark.full
ENGINES = ["numpy-compiled", "numpy-array", "torch-array", "cupy-array", "cupy-compiled"]


def large(*values):
    return pytest.param(*values, marks=full)


@lru_cache(1)
def blobs(rows, columns):
    """Return ten Gaussians, their labels, and the ARI of knowing their true centres."""
    X, y, centres = make_blobs(rows, columns, centers=10, random_state=0, return_centers=True)
    return X, y, adjusted_rand_score(y, pairwise_distances_argmin(X, centres))


def rounds_for(rows):
    return max(3, 100_000 // (rows + 4000))


def fit_blobs(measure, rows, columns, name, backend=None, dtype=np.float64, **parameters):
    X, y, ceiling = blobs(rows, columns)
    given = backend.put(X, dtype) if backend else X

    def work(points=given):
        return RandomWalkClustering(10, random_state=0, **parameters).fit_predict(points)

    sample = given[: 30_000 if rows > 30_000 and not backend else 1000, ...]
    rounds = 1 if rows > 10**6 or backend or "engine" in parameters else rounds_for(rows)
    case = f"{rows:,} x {columns}"
    labels, record = measure(case, name, work, lambda: work(sample), rounds, backend)
    record["ari"] = adjusted_rand_score(y, to_host(labels))
    assert record["ari"] > 0.8 * ceiling


def over_engines(test):
    for name, values in [
        ("place", ENGINES),
        ("method", ["rw1", "rw2"]),
        ("dtype", ["float32", "float64"]),
        (("rows", "columns"), [(10_000, 2), large(100_000, 2), (3000, 16)]),
    ]:
        test = pytest.mark.parametrize(name, values)(test)
    return test


@over_engines
def test_whole_fit(measure, place, method, dtype, rows, columns):
    name, engine = place.split("-")
    label = f"{name} {engine} {method} {dtype}"
    fit_blobs(
        measure, rows, columns, label, backend_or_skip(name), dtype, engine=engine, method=method
    )


@over_engines
def test_one_step(measure, place, method, dtype, rows, columns):
    name, engine = place.split("-")
    backend, X = backend_or_skip(name), blobs(rows, columns)[0].astype(dtype)
    parameters = {"method": method, "stop": "converged", "random_state": 0}
    settings = RandomWalkClustering(engine=engine, **parameters)._settings()

    def step(walker):
        next(walker.steps())
        return walker

    def start(points=X):
        return start_walk(backend.put(points), None, settings, backend, Team())[0]

    case, label = f"one step, {rows:,} x {columns}", f"{name} {engine} {method} {dtype}"
    rounds = 3 if engine == "compiled" else 1
    walker, _ = measure(case, label, step, lambda: step(start(X[:1000])), rounds, backend, start)
    other = "array" if place == "numpy-compiled" else "compiled"
    expected = next(rwcluster.walk(X, engine=other, **parameters)).positions
    found = to_host(walker.positions_of_rows(backend.put(X)))
    assert (np.abs(found - expected).max(axis=1) < 1e-4).mean() > 0.995


@pytest.mark.parametrize("rows", [300, 1000, 3000, *map(large, [10_000, 30_000, 100_000, 300_000])])
@pytest.mark.parametrize("place", [*ENGINES, "numpy-dense", "torch-dense", "cupy-dense"])
def test_time_against_rows(measure, place, rows):
    name, engine = place.split("-")
    if engine == "dense" and rows > 10_000:
        pytest.skip("the dense engine runs only up to 10,000 rows")
    fit_blobs(measure, rows, 2, f"{name}, {engine} engine", backend_or_skip(name), engine=engine)


SIZES = [
    (1000, 2),
    (10_000, 2),
    (100_000, 2),
    large(1_000_000, 2),
    large(100_000, 10),
    large(20_000, 64),
]


@pytest.mark.parametrize(("rows", "columns"), [*SIZES, large(10_000_000, 2)])
def test_defaults(measure, rows, columns):
    fit_blobs(measure, rows, columns, "rwcluster")


@pytest.mark.parametrize("rows", [100_000, large(1_000_000)])
def test_rw2(measure, rows):
    fit_blobs(measure, rows, 2, "rwcluster, RW2", method="rw2")


@full
def test_threads(take_turns):
    if thread_count(None) < 2:
        pytest.skip("there is only one core")
    X = blobs(1_000_000, 2)[0]
    expected = RandomWalkClustering(10).fit_predict(X)

    def fit(threads):
        started = time.perf_counter()
        labels = RandomWalkClustering(10, n_threads=threads).fit_predict(X)
        seconds = time.perf_counter() - started
        np.testing.assert_array_equal(labels, expected)
        return seconds

    take_turns("threads, 1,000,000 x 2", {"one": lambda: fit(1), "two": lambda: fit(2)}, 9)


@pytest.mark.parametrize("rows", [10_000, 100_000])
def test_array_engine_in_a_limit(measure, rows):
    fit_blobs(measure, rows, 2, "array engine in 500MB", engine="array", memory_limit="500MB")


@full
@pytest.mark.parametrize(("rows", "columns"), SIZES)
def test_defaults_on_the_gpu(measure, rows, columns):
    backend = backend_or_skip("cupy")
    fit_blobs(measure, rows, columns, "cupy compiled", backend, np.float32, engine="compiled")


def peer(name, rows):
    size = max(15, rows // 1000)
    if name == "Genie":
        return pytest.importorskip("genieclust").Genie(10)
    if name == "fast_hdbscan":
        return pytest.importorskip("fast_hdbscan").HDBSCAN(min_cluster_size=size, min_samples=10)
    if name == "cuML HDBSCAN":
        return pytest.importorskip("cuml.cluster").HDBSCAN(min_cluster_size=size, min_samples=10)
    if rows > 10_000:
        pytest.skip("scikit-learn's HDBSCAN and MeanShift run only up to 10,000 rows")
    if name == "scikit-learn HDBSCAN":
        return cluster.HDBSCAN(min_cluster_size=size, min_samples=10, n_jobs=-1, copy=True)
    return cluster.MeanShift(bandwidth=1.5, bin_seeding=True)


@pytest.mark.parametrize(("rows", "columns"), SIZES)
@pytest.mark.parametrize(
    "name", ["Genie", "fast_hdbscan", "scikit-learn HDBSCAN", "MeanShift", "cuML HDBSCAN"]
)
def test_peers(measure, name, rows, columns):
    X, y, _ = blobs(rows, columns)
    peer(name, rows)  # or skip
    rounds = rounds_for(rows) if rows == 1000 or (name == "Genie" and columns == 2) else 1
    # Each round gets a new model, because Genie reuses its tree when it sees the same array again.
    work = (lambda: peer(name, rows).fit_predict(X)), (lambda: peer(name, 0).fit_predict(X[:2000]))
    labels, record = measure(f"{rows:,} x {columns}", name, *work, rounds)
    record["ari"] = adjusted_rand_score(y, to_host(labels))
    assert record["ari"] > 0.1


@full
@pytest.mark.parametrize("picture", ["china", "flower"])
@pytest.mark.parametrize("name", ["rwcluster", "rwcluster, RW2", "Genie"])
def test_photographs(measure, picture, name):
    X = photograph(picture)

    def model():
        if name == "Genie":
            return peer(name, len(X))
        return RandomWalkClustering(10, method="rw2" if "RW2" in name else "rw1", random_state=0)

    work = (lambda: model().fit_predict(X)), (lambda: model().fit_predict(X[::4]))
    labels, record = measure(f"{picture}.jpg, {len(X):,} x 3", name, *work)
    within = sum(X[labels == k].var(axis=0).sum() * (labels == k).sum() for k in range(10))
    record["variance explained"] = 1 - within / (X.var(axis=0).sum() * len(X))
    assert record["variance explained"] > 0.5


@pytest.mark.parametrize("engine", ["compiled", "dense"])
def test_ten_steps(measure, engine):
    X = blobs(4000, 2)[0]

    def walk(rows=X):
        model = RandomWalkClustering(stop="converged", max_iter=10, merge=None, engine=engine)
        return model.fit(rows).positions_

    rounds = 5 if engine == "compiled" else 1
    positions, _ = measure("ten steps, 4,000 x 2", engine, walk, lambda: walk(X[:500]), rounds)
    *_, expected = rwcluster.walk(X, stop="converged", max_iter=10, engine="array")
    np.testing.assert_allclose(positions, expected.positions, rtol=0, atol=1e-8)


START = """
import json, time, numpy
from rwcluster import RandomWalkClustering
X, laps = numpy.random.default_rng(0).normal(size=(2000, 2)), []
for _ in range(2):
    started = time.perf_counter()
    count = RandomWalkClustering(3).fit(X).n_clusters_
    laps.append(time.perf_counter() - started)
print(json.dumps([count, laps[0] - laps[1]]))
"""


@full
def test_start_up(take_turns, tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        output = subprocess.check_output([sys.executable, "-c", START], env=environment)
        count, added = json.loads(output)
        assert count == 3
        return added

    take_turns("start-up", {"first fit ever": start, "first fit of a later process": start}, 1)


@full
def test_mpi_walk(take_turns, tmp_path):
    pytest.importorskip("mpi4py")
    folders = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    mpiexec = shutil.which("mpiexec", path=folders) or pytest.skip("mpiexec is not installed")
    X = blobs(300_000, 2)[0]
    np.save(tmp_path / "in.npy", X)
    options = "fit in.npy -k 10 --stop converged --max-iter 20 --n-threads 1 --mpi -q"
    options += " -o out.npy --report report.json"
    expected = RandomWalkClustering(10, stop="converged", max_iter=20).fit_predict(X)

    # The walk ends in a ConvergenceWarning, whose import would count as a second of walking.
    program = "import runpy, sklearn.exceptions; runpy.run_module('rwcluster', run_name='__main__')"

    def walk(ranks):
        command = [mpiexec, "-n", str(ranks), sys.executable, "-c", program, *options.split()]
        subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, stdin=subprocess.DEVNULL
        )
        np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)
        return json.loads((tmp_path / "report.json").read_text())["seconds"]["walk"]

    take_turns("MPI ranks, 300,000 x 2", {"one": lambda: walk(1), "two": lambda: walk(2)}, 5)
