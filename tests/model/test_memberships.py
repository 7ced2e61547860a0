import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.datasets import make_circles

from rwcluster._arrays.backend import to_host

from ..helpers import assert_close, assert_equal, blobs, corners, fit, kinds_of_input

X, LABEL = blobs()
KINDS = kinds_of_input(X)


def assert_agrees(shares, labels, count):
    shares, labels = to_host(shares), to_host(labels)
    assert shares.shape == (len(labels), count)
    assert shares.min() >= 0
    assert_close(shares.sum(axis=1), 1, 1e-6)
    assert_equal(shares.argmax(axis=1)[labels >= 0], labels[labels >= 0])


@pytest.mark.parametrize("kind", [*KINDS, "callable"])
def test_every_kind_of_input(kind):
    rows, parameters = KINDS.get(kind, (X, {"metric": lambda A, B: cdist(A, B, "chebyshev")}))
    model = fit(rows, **parameters)
    assert_agrees(shares := model.predict_proba(rows), model.labels_, 3)
    assert np.median(shares.max(axis=1)) > 0.95
    assert shares.dtype == (float if rows.dtype == bool else rows.dtype)


def test_every_backend(place):
    queries = np.random.default_rng(0).uniform(-5, 22, (200, 2))
    model = fit(place.put(X), **place.options)
    shares = model.predict_proba(given := place.put(queries))
    assert type(shares) is type(given)
    assert_close(shares, fit(X).predict_proba(queries), 1e-4)


@pytest.mark.parametrize("count", [1, 2, 7, 150])
def test_it_agrees_with_the_label_anywhere(count):
    rings = make_circles(500, noise=0.05, factor=0.4, random_state=0)[0]
    rng, model = np.random.default_rng(0), fit(rings, count)
    queries = np.r_[
        rings, rng.normal(size=(600, 2)) * 10 ** rng.uniform(-1, 3, (600, 1)), [[1e200, 0]]
    ]
    assert_agrees(model.predict_proba(queries), model.predict(queries), count)


def test_it_is_near_the_true_posterior_of_overlapping_groups():
    points, label = corners(3000, 4)
    model = fit(points, 4)
    centres = [
        points[label == np.bincount(label[model.labels_ == c]).argmax()].mean(0) for c in range(4)
    ]
    truth = softmax(-cdist(points, centres, "sqeuclidean") / 2, axis=1)
    soft, hard = (
        ((p - truth) ** 2).mean() for p in (model.predict_proba(points), np.eye(4)[model.labels_])
    )
    assert soft < 0.6 * hard


def test_noise_leans_to_the_nearest_cluster():
    model = fit(X, noise=True)
    outliers = model.cluster_centers_ + np.array([7, -7])
    assert set(model.predict(outliers)) == {-1}
    assert model.predict_proba(outliers).argmax(axis=1).tolist() == [0, 1, 2]


def test_piles_of_equal_rows():
    piles = np.repeat([[0.0, 0], [5, 5], [9, 0]], [30, 20, 10], axis=0)
    model = fit(piles)
    assert_close(model.predict_proba(piles), np.eye(3)[model.labels_], 1e-6)
