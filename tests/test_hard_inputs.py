"""Kinds of input that have broken clustering libraries."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from rwcluster._neighbours.search import Finder

from .helpers import assert_equal, blobs, fit, same_partition, states

X, LABEL = blobs()


def test_float32_far_from_the_origin(engine):
    pair = np.float32([[10000], [10001]])
    assert_equal(states(pair, 1, radius=0.5, **engine)[0].degree, [1, 1])
    assert_equal(states(pair, 1, radius=1.0, **engine)[0].degree, [2, 2])
    far = (X + np.where(LABEL == 0, -1e4, 1e4)[:, None]).astype(np.float32)
    found, exact = (
        states(points, 1, radius=0.7, **engine)[0] for points in (far, far.astype(float))
    )
    assert_equal(found.degree, exact.degree)
    assert same_partition(fit((X + 1e5).astype(np.float32), **engine).labels_, LABEL)


@pytest.mark.parametrize("far", [1e4, 1e12, -3e38])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_one_row_a_long_way_off(engine, far, dtype):
    points, label = blobs(gap=7)
    for count in (3, None):
        model = fit(np.vstack([points, [far, far]]).astype(dtype), count, **engine)
        assert model.n_clusters_ == 3
        assert same_partition(model.labels_[:-1], label)
        assert np.isfinite(model.positions_).all()


@pytest.mark.parametrize("method", ["rw1", "rw2"])
@pytest.mark.parametrize("n_neighbors", [1, 2, 10])
def test_a_column_of_repeats(engine, method, n_neighbors):
    column = np.array([1, 1, 1, 2, 2, 2, 3, 3])
    model = fit(
        column[:, None], 3, method=method, n_neighbors=n_neighbors, random_state=0, **engine
    )
    assert model.radius_ > 0
    assert np.isfinite(model.positions_).all()
    assert same_partition(model.labels_, column)


@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_200_000_rows_with_500_values(engine, method):
    values, label = blobs(500)
    pick = np.random.default_rng(0).integers(500, size=200_000)
    model = fit(values[pick], 3, method=method, random_state=0, **engine)
    assert len(model._fitted.clustering.particles) == 500
    assert model.radius_ > 0
    assert same_partition(model.labels_, label[pick])


@pytest.mark.parametrize("merge", ["graph", "centroid", None])
def test_tiny_inputs(engine, merge):
    for points in ([[3.0, 4.0]], np.ones((50, 2)), [[0.0], [-0.0]]):
        model = fit(points, merge=merge, **engine)
        assert_equal(model.labels_, np.zeros(len(points)))
        assert_equal(model.positions_, points)
        assert_equal(model.predict(points), model.labels_)


@pytest.mark.parametrize("rows", [2, 3, 6, 9, 17])
def test_fewer_rows_than_neighbours(engine, rows):
    points, label = blobs(rows, count=2, gap=30)
    assert same_partition(fit(points, 2, **engine).labels_, label)
    assert fit(points, rows, **engine).n_clusters_ == rows
    assert fit(points, **engine).n_clusters_ <= 2


def test_fewer_distinct_rows_than_clusters():
    with pytest.warns(UserWarning, match="only 2 distinct rows"):
        assert fit([[1], [1], [2]], 3).n_clusters_ == 2


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1, 2], [3, np.nan]], "NaN, first at row 1, column 1. Drop"),
        ([[1, -np.inf]], "infinity, first at row 0"),
        (np.empty((0, 2)), "0 sample"),
        ([1, 2, 3], "reshape"),
        (np.ones((2, 2, 2)), "dim 3"),
        (np.ones((3, 2), complex), "X.real"),
        (sparse.eye_array(3) * np.inf, "infinity, first at row 0"),
        ([["a", "b"]], "string"),
        (np.ma.masked_less(X, 0), "masked"),
        (np.vstack([X, [1e300, 0]]), "Row 240"),
        (np.broadcast_to(1.0, (2**31, 1)), "at most"),
    ],
)
def test_bad_data_is_named(points, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(points)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_clusters", 0), ("n_clusters", 241), ("n_clusters", 2.5), ("n_clusters", True),
        ("method", "rw3"), ("n_neighbors", 0), ("radius", 0), ("radius", np.inf), ("sigma", -1),
        ("sigma", "big"), ("theta", 0.5), ("transition", None), ("metric", "l1"), ("stop", 3),
        ("tol", np.nan), ("max_iter", -1), ("merge", "ward"), ("backend", "jax"), ("engine", "x"),
        ("memory_limit", "lots"), ("memory_limit", 0), ("n_threads", 0), ("random_state", "a"),
        ("search", "fast"), ("min_cluster_size", 0), ("noise", "yes"),
        ("sample_weight", [1, 2]), ("sample_weight", -np.ones(240)), ("sample_weight", 1e15),
    ],
)  # fmt: skip
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        fit(X, **{name: value})


def test_rw2_refuses_a_die_that_it_could_not_roll():
    with pytest.raises(ValueError, match="method='rw1'"):
        fit(X, sample_weight=1e8, method="rw2")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("sigma", "message"),
    [(10, "lower sigma"), (1e200, "lower sigma"), (1e-3, "raise sigma"), (1e-200, "raise sigma")],
)
def test_a_walk_that_cannot_move_warns(engine, sigma, message, dtype):
    with pytest.warns(UserWarning, match=message):
        model = fit(X.astype(dtype), sigma=sigma, **engine)
    np.testing.assert_allclose(model.positions_, X, atol=1e-5)


def test_any_memory_layout(engine, tmp_path):
    whole = (X * 100).round()
    expected = fit(whole, **engine)
    np.save(tmp_path / "x.npy", whole)
    layouts = [
        np.asfortranarray(whole), np.repeat(whole, 2, axis=1)[:, ::2], whole[::-1].copy()[::-1],
        np.load(tmp_path / "x.npy", mmap_mode="r"), whole.astype(np.int16), whole.astype(">f8"),
        whole.astype(">i4"), whole.astype(object), whole.tolist(),
    ]  # fmt: skip
    for layout in layouts:
        assert_equal(fit(layout, **engine).positions_, expected.positions_)
        assert_equal(layout, whole)


@pytest.mark.parametrize(("name", "rows"), [("compiled", 20_000), ("array", 3000)])
def test_everyone_inside_one_radius_stays_inside_the_limit(name, rows):
    points, _ = blobs(rows, count=1)
    options = {"radius": 20.0, "sigma": 0.2, "memory_limit": "25MB", "engine": name}
    states(points[:50], 1, **options)  # loads the kernels
    tracemalloc.start()
    try:
        (state,) = states(points, 1, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (state.degree == rows).all()
    assert peak < 25e6


@pytest.mark.parametrize(("rows", "columns", "limit"), [(20_000, 2, 36e6), (3000, 12, 14e6)])
@pytest.mark.parametrize("name", ["compiled", "array"])
def test_a_whole_fit_stays_inside_the_limit(name, rows, columns, limit):
    points, _ = blobs(rows, columns)
    fit(points, engine=name)  # loads the kernels
    tracemalloc.start()
    try:
        fit(points, engine=name, memory_limit=limit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit


def test_a_tiny_limit_is_refused_before_any_search(engine, monkeypatch):
    monkeypatch.delattr(Finder, "nearest")
    with pytest.raises(MemoryError, match="Raise memory_limit"):
        fit(blobs(20_000)[0], memory_limit="1MB", **engine)


def test_the_short_walk_takes_no_quadratic_step():
    points, label = blobs(20_000, gap=20)
    model = fit(points, 3, radius=1000.0)
    assert model.n_iter_ == 0
    assert same_partition(model.labels_, label)


def test_50_000_rows_with_the_close_pair_last(engine):
    line = np.arange(50_000.0)[:, None] * 10
    line[-1] = line[-2] + 0.5
    (state,) = states(line, 1, radius=1.0, **engine)
    assert_equal(state.target, [*range(49_998), 49_999, 49_998])


def test_a_chain_of_100_000_points(engine):
    chain = np.random.default_rng(0).permutation(100_000)[:, None]
    model = fit(chain, radius=2.5, theta=2.0, max_iter=0, merge=None, **engine)
    assert model.n_clusters_ == 1


def test_a_long_chain_is_cut_into_runs():
    labels = fit(np.arange(100_000)[:, None], 4).labels_
    assert np.count_nonzero(np.diff(labels)) == 3
