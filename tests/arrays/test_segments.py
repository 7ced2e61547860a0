"""The reductions and the stages' Array API code, on every backend."""

import math

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rwcluster import _constants
from rwcluster._arrays import basics, segments
from rwcluster._arrays.backend import to_host
from rwcluster._prepare.distinct import distinct_rows
from rwcluster._prepare.order import spatial_order

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition


def test_sums_and_minima_keep_every_digit(backend):
    rng = np.random.default_rng(0)
    values, segment = rng.normal(size=200), rng.integers(30, size=200)
    given = backend.put(values), backend.put(segment), 31
    assert_close(segments.segment_sum(*given), np.bincount(segment, values, 31), 1e-12)
    least = [values[segment == i].min(initial=np.inf) for i in range(31)]
    assert_equal(segments.segment_min(*given, np.inf), least)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sums_on_cupy_do_not_depend_on_the_order_of_the_terms(cupy, dtype):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(3000, 3)) * 10.0 ** rng.integers(-6, 6, (3000, 1))).astype(dtype)
    segment, weight = rng.integers(4, size=3000), rng.random(3000)
    values[segment == 3] *= 1e-20
    found = []
    for order in (slice(None), rng.permutation(3000)):
        given = [cupy.asarray(part[order]) for part in (values, segment, weight)]
        found.append(to_host(segments.segment_sum(*given[:2], 5, given[2])))
    assert_equal(*found)
    terms = values * weight[:, None]
    exact = [list(map(math.fsum, terms[segment == own].T)) for own in range(5)]
    np.testing.assert_allclose(found[0], exact, rtol=1e-15)


@pytest.mark.parametrize("seed", range(3))
def test_clusters_of_equal_fractional_weight_are_numbered_by_their_place(place, seed):
    X, label = blobs(240, count=6)
    rng = np.random.default_rng(seed)
    weight = rng.permuted(np.tile(rng.uniform(1, 3, (40, 1)), 6), axis=0).ravel()
    model = fit(place.put(X), 6, place.put(weight), **place.options)
    assert_equal(model.labels_, label)


def test_components(backend):
    a, b = np.random.default_rng(0).integers(300, size=(2, 200), dtype=np.int32)
    expected = connected_components(coo_array((np.ones(200), (a, b)), shape=(300, 300)))[1]
    assert same_partition(segments.components(backend.put(a), backend.put(b), 300), expected)


def test_rows_are_replaced_and_rearranged(backend):
    table, index = np.arange(12.0).reshape(6, 2), np.array([4, 1])
    found = basics.put(backend.put(table.copy()), backend.put(index), backend.put(-table[:2]))
    table[index] = -table[:2]
    assert_equal(found, table)


def test_a_large_table_is_rearranged_in_place():
    table = np.arange(2**25 + 64, dtype=np.int32).reshape(-1, 64)
    index = np.random.default_rng(0).permutation(len(table)).astype(np.int32)
    assert basics.consume(table, index, 1) is table
    assert_equal(table[:, -1], 64 * index + 63)


@pytest.mark.parametrize("swamped", [0, 1e20])
def test_equal_rows_are_found_though_one_column_swamps_the_rest(backend, swamped):
    X = np.c_[np.random.default_rng(0).integers(3, size=(100, 2)), np.full(100, swamped)]
    first, kind = map(to_host, distinct_rows(backend.put(X, float), 1))
    assert_equal(first, np.sort(np.unique(X, axis=0, return_index=True)[1]))
    assert_equal(X[first][kind], X)


def test_the_order_keeps_near_rows_together(backend):
    X = np.random.default_rng(0).random((1000, 2))
    order = to_host(spatial_order(backend.put(X), 1))
    assert_equal(np.sort(order), np.arange(1000))
    assert np.ptp(X[order][:992].reshape(-1, 16, 2), axis=1).prod(axis=1).sum() < 1


@pytest.mark.parametrize("weighted", [False, True])
def test_every_engine_builds_the_same_graph(place, monkeypatch, weighted):
    monkeypatch.setattr(_constants, "MOST_GROUPS", 150)
    rng = np.random.default_rng(0)
    X = np.vstack([blobs(600, 3, count=4, gap=4)[0], rng.normal(60, 1, (30, 3))])
    X = np.vstack([X, X[:20], X[50] + rng.normal(0, 1e-6, (20, 3))])
    weight = rng.integers(3, size=len(X)) if weighted else None
    found = fit(place.put(X), sample_weight=weight, **place.options)
    expected = fit(X, sample_weight=weight)
    assert_equal(found.labels_, expected.labels_)
    assert_close(found.linkage()[:, 2], expected.linkage()[:, 2], 1e-3)
    for count in (9, 400):  # the second cuts inside the groups
        assert_equal(found.cut(count), expected.cut(count))
    assert_close(found.probabilities_, expected.probabilities_, 1e-4)
    assert found.suggested_counts_ == expected.suggested_counts_
