"""Distances, sparse rows, other metrics, columns of arrays and other array libraries."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances
from sklearn.neighbors import KNeighborsTransformer, kneighbors_graph, radius_neighbors_graph
from sklearn.pipeline import make_pipeline

import rwcluster
from rwcluster import RandomWalkClustering

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition, states

X, LABEL = blobs(300, 5, gap=11)
NEW = blobs(60, 5, gap=11, seed=1)[0]


@pytest.mark.parametrize("weight", [None, np.arange(320) % 3])
def test_a_distance_matrix_is_the_merge_alone(weight):
    rows = np.vstack([X, X[:20]])
    model = fit(cdist(rows, rows), metric="precomputed", sample_weight=weight)
    expected = fit(rows, max_iter=0, sample_weight=weight)
    assert (model.n_iter_, model.positions_, model.cluster_centers_) == (0, None, None)
    assert same_partition(model.cut(7), expected.cut(7))
    assert_close(model.probabilities_, expected.probabilities_, 1e-4)
    stored = pickle.dumps(model)
    assert len(stored) < 8 * 320**2 / 4
    found = np.r_[model.labels_, pickle.loads(stored).predict(cdist(NEW, rows))]
    assert same_partition(found, np.r_[expected.labels_, expected.predict(NEW)])


@pytest.mark.parametrize(
    "graph",
    [
        lambda rows: kneighbors_graph(rows, 14, mode="distance"),
        lambda rows: kneighbors_graph(rows, 40, mode="distance").tocoo(),
        lambda rows: KNeighborsTransformer(n_neighbors=5).fit_transform(rows),
        lambda rows: radius_neighbors_graph(rows, 3.5, mode="distance"),
    ],
)
@pytest.mark.parametrize("count", [None, 3])
def test_a_neighbour_graph(graph, count):
    model = fit(graph(np.vstack([X, X[:9]])), count, metric="precomputed")
    assert same_partition(model.labels_, np.r_[LABEL, LABEL[:9]])


def test_a_pipeline_that_builds_the_graph():
    steps = KNeighborsTransformer(n_neighbors=15), RandomWalkClustering(metric="precomputed")
    pipeline = make_pipeline(*steps).fit(X)
    assert same_partition(pipeline.predict(np.vstack([X, NEW])), np.arange(360) % 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (X, "shape"), (-cdist(X, X), "Negative"), (np.exp(-cdist(X, X)), "similarities"),
        (kneighbors_graph(X, 2, mode="distance"), "list 2 neighbours"),
    ],
)  # fmt: skip
def test_wrong_distances_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        fit(given, metric="precomputed")


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
def test_sparse_rows_stay_sparse(metric):
    rows = np.vstack([X, X[:9]]) + 3 * np.eye(5)[0]

    def spread(table):  # dense, this would take 25 GB
        entries = sparse.coo_array(table)
        where = entries.row, entries.col * 1_999_999
        return sparse.coo_matrix((entries.data, where), shape=(len(table), 10**7))

    model, expected = fit(spread(rows), metric=metric), fit(rows, metric=metric, max_iter=0)
    assert model.n_iter_ == 0
    assert same_partition(model.labels_, expected.labels_)
    assert same_partition(model.predict(spread(NEW)), expected.predict(NEW))
    assert_close(
        np.sort(model.cluster_centers_[:, 0]), np.sort(expected.cluster_centers_[:, 0]), 1e-6
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [("stop", "converged"), ("merge", "centroid"), ("method", "rw2"), ("radius", 1), ("sigma", 1)],
)
def test_what_needs_a_walk_is_refused_by_name(name, value):
    for given, options in [(cdist(X, X), {"metric": "precomputed"}), (sparse.csr_array(X), {})]:
        with pytest.raises(ValueError, match=f"{name}=.*needs a walk"):
            fit(given, **options, **{name: value})
        with pytest.raises(ValueError, match="cannot move"):
            rwcluster.walk(given, **options)


def test_places_across_the_date_line_and_a_pole(place):
    rng = np.random.default_rng(0)
    pole = np.c_[90 - np.hypot(*rng.normal(size=(2, 100))), rng.uniform(-180, 180, 100)]
    degrees = np.vstack([rng.normal([-17, 180], 1, (100, 2)), rng.normal(size=(100, 2)), pole])
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    angles = np.radians(degrees)
    model = fit(place.put(angles), metric="haversine", **place.options)
    assert same_partition(model.labels_, np.repeat([0, 1, 2], 100))
    assert model.radius_ == pytest.approx(np.median(np.sort(haversine_distances(angles))[:, 9]))
    assert_equal(model.predict(place.put(angles)), model.labels_)
    on_host = fit(angles, metric="haversine")
    assert haversine_distances(on_host.positions_, angles).diagonal().max() < model.radius_
    assert (
        haversine_distances(np.radians([[-17, 180], [90, 0]]), on_host.cluster_centers_)
        .min(1)
        .max()
        < 0.01
    )
    with pytest.raises(ValueError, match=r"np\.radians"):
        fit(place.put(degrees), metric="haversine")


def test_manhattan_by_name_by_rows_and_by_blocks(place):
    rows = X[:90].round(1)
    options = {"metric": lambda A, B: cdist(A, B, "cityblock")}
    expected = fit(rows, **options)
    assert_close(expected.positions_, states(rows, 1, **options)[0].positions)
    callables = [] if place.engine == "compiled" else [lambda a, b: np.abs(a - b).sum()]
    for metric in ["manhattan", *callables]:
        model = fit(place.put(rows), metric=metric, **place.options)
        assert_close(model.positions_, expected.positions_)
        assert_equal(model.predict(place.put(NEW)), expected.predict(NEW))


def test_a_callable_may_have_any_scale():
    rows, label = blobs(400, count=2, gap=5)
    for factor in (1e-4, 1e4):
        found = fit(rows, metric=lambda A, B, factor=factor: factor * cdist(A, B)).labels_
        assert (found == label).mean() % 0.97 < 0.03


def test_a_column_of_arrays_and_float16():
    polars = pytest.importorskip("polars")
    half = X.astype(np.float16)
    narrow = half.astype(np.float32)
    expected, series = fit(narrow), pd.Series(list(narrow), name="embedding")
    fixed = polars.Series("embedding", narrow)
    ragged = fixed.arr.to_list()
    forms = [half, pd.Series(list(half)), series, series.to_frame(), pa.array(list(narrow))]
    for given in [*forms, fixed, ragged, fixed.to_frame(), ragged.to_frame()]:
        model = fit(given)
        assert_equal(model.positions_, expected.positions_)
        assert_equal(model.predict(given), expected.labels_)
    series[7] = narrow[7, :4]
    with pytest.raises(ValueError, match="Row 7 of X has 4 values"):
        fit(series)


@pytest.mark.parametrize("columns", [3, 40])
def test_torchs_reduced_precision_changes_nothing(columns):
    torch = pytest.importorskip("torch")
    given = torch.tensor(blobs(600, columns, gap=4)[0], dtype=torch.float32)
    expected = fit(given, backend="torch")
    with torch.autocast("cpu"):
        assert_equal(fit(given, backend="torch").positions_, expected.positions_)
        assert_equal(next(rwcluster.walk(given, backend="torch")).positions, expected.positions_)
        assert_equal(expected.predict(given), expected.labels_)
    torch.set_float32_matmul_precision("medium")
    try:
        from rwcluster._arrays.precision import matmul

        assert_equal(matmul(given, given.T), (given.double() @ given.T.double()).float())
        assert_equal(fit(given, backend="torch").positions_, expected.positions_)
    finally:
        torch.set_float32_matmul_precision("highest")


def test_torch_makes_no_rough_product():
    torch = pytest.importorskip("torch")
    rough = []

    class Products(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **keywords or {})
            if re.search("matmul|dot|mm|einsum", function.__name__) and result.element_size() < 8:
                rough.append(function.__name__)
            return result

    given = torch.tensor(blobs(9000, 140, gap=4)[0], dtype=torch.float32)
    with Products():
        fit(given[:300], backend="torch")
    assert rough
    rough.clear()
    torch.set_float32_matmul_precision("medium")
    try:
        with Products():
            fit(given[:300], backend="torch").predict(given[:9])
            fit(given, search="approximate", max_iter=0, backend="torch")
    finally:
        torch.set_float32_matmul_precision("highest")
    assert not rough


def test_tf32_is_what_cupy_says_and_not_the_variable(cupy, monkeypatch):
    from rwcluster._arrays.precision import _products_are_rough

    values, linalg = cupy.ones((2, 2), np.float32), cupy._core._routines_linalg
    before = linalg.get_compute_type(values.dtype)
    try:
        for setting, variable in [("TF32", "0"), ("DEFAULT", "1")]:
            linalg.set_compute_type(values.dtype, getattr(linalg, f"COMPUTE_TYPE_{setting}"))
            monkeypatch.setenv("CUPY_TF32", variable)
            assert _products_are_rough(values) == (setting == "TF32")
    finally:
        linalg.set_compute_type(values.dtype, before)


def test_a_whole_anndata_object_is_refused():
    with warnings.catch_warnings(action="ignore"):
        adata = pytest.importorskip("anndata").AnnData(blobs()[0])
    for use in (fit, fit(adata.X).predict, lambda X: next(rwcluster.walk(X))):
        with pytest.raises(ValueError, match=r"AnnData.*adata\.obsm\[.*adata\.X"):
            use(adata)


def test_nothing_is_float64_on_a_device_that_lacks_it(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr("rwcluster._arrays.precision._LACK_FLOAT64", ("cpu",))

    class NoFloat64(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **keywords or {})
            assert getattr(result, "dtype", None) is not torch.float64
            return result

    for columns in (2, 30):
        rows, label = blobs(300, columns)
        given = torch.tensor((100 * rows).astype(int))
        with NoFloat64():
            model = fit(given, sample_weight=label + 1, noise=False, backend="torch")
            assert same_partition(model.predict(given), label)
            paper = fit(given, 3, merge="centroid", method="rw2", backend="torch")
            assert same_partition(paper.labels_, label)
        assert model.positions_.dtype == torch.float32


@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_jax_arrays_come_back_as_jax(method):
    jax = pytest.importorskip("jax")
    given, options = jax.numpy.asarray(X), {"method": method, "random_state": 0}
    model, expected = fit(given, **options), fit(X.astype(np.float32), **options)
    (state,) = rwcluster.walk(given, **options)
    for array in (model.labels_, model.cut(2), model.predict(given), state.target):
        assert isinstance(array, jax.Array)
    assert_equal(model.positions_, expected.positions_)


def test_a_lazy_array_is_computed_once():
    dask, computed = pytest.importorskip("dask.array"), []

    def note(block):
        computed.append(len(block))
        return block

    lazy = dask.from_array(X, chunks=(100, 5)).map_blocks(note, meta=X[:0])
    assert_equal(fit(lazy[lazy[:, 0] < 99]).labels_, fit(X).labels_)  # its length is not known
    assert sum(computed) == len(X)
