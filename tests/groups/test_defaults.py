"""Answers that anyone can see, noise, probabilities and suggested counts."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from benchmarks import plain_data
from rwcluster.metrics import accuracy

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition


@pytest.mark.parametrize("name", plain_data.KINDS)
def test_a_plain_input(name):
    free = []
    for seed in range(3):
        X, group = plain_data.draw(name, seed, size=0.1)
        model = fit(X)
        free.append(plain_data.recovered(group, model.labels_))
        assert plain_data.recovered(group, model.cut(int(group.max()) + 1))
    assert sum(free) >= 2  # chance may draw a gap once


@pytest.mark.parametrize(("least", "weight", "count"), [(5, 1, 3), (9, 1, 2), (9, 2, 3), (2, 1, 4)])
def test_the_smallest_cluster_is_by_weight(least, weight, count):
    small = np.random.default_rng(0).normal(size=(11, 2)) + np.repeat([[80, 0], [0, 90]], [8, 3], 0)
    X = np.vstack([blobs(400, count=2, gap=20)[0], small])
    weights = np.r_[np.ones(400), np.full(11, weight)]
    assert fit(X, sample_weight=weights, min_cluster_size=least).n_clusters_ == count


def in_background(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    label = np.where(np.arange(rows) % 10, -1, np.arange(rows) // 10 % 3)
    dense = rng.normal(0.25 + 0.25 * label[:, None], 0.01, (rows, columns))
    return np.where(label[:, None] < 0, rng.random((rows, columns)), dense), label


@pytest.mark.parametrize(("rows", "columns"), [(1000, 2), (30_000, 2), (3000, 3), (3000, 30)])
@pytest.mark.parametrize("count", [None, 3])
def test_dense_groups_in_a_background(rows, columns, count):
    X, label = in_background(rows, columns)
    model = fit(X, count, noise=True)
    assert model.n_clusters_ == len(model.cluster_centers_) == 3
    assert accuracy(label, model.labels_) > 0.97
    assert_close(np.sort(model.cluster_centers_[:, 0]), [0.25, 0.5, 0.75], 0.02)
    assert_equal(model.probabilities_ == 0, model.labels_ < 0)
    assert fit(X, count).labels_.min() == 0


@pytest.mark.parametrize("columns", [1, 2, 5, 50])
@pytest.mark.parametrize("rows", [60, 900, 9000])
def test_clean_blobs_have_little_noise(rows, columns):
    X, label = blobs(rows, columns, gap=30)
    X[label == 1] *= 3
    assert (fit(X, noise=True).labels_ < 0).mean() <= 0.05


def test_thin_clutter_between_solid_shapes_is_noise():
    rng = np.random.default_rng(0)
    boxes = rng.random((6000, 2)) * [0.6, 2] + np.c_[np.arange(6000) % 5, np.zeros(6000)]
    clutter = rng.uniform([-0.3, -0.4], [4.9, 2.4], (700, 2))
    clear = (np.abs(clutter[:, 0] % 1 - 0.8) < 0.1) | (np.abs(clutter[:, 1] - 1) > 1.1)
    model = fit(np.r_[boxes, clutter], noise=True)
    assert model.n_clusters_ == 5
    assert (model.labels_[6000:][clear] < 0).mean() > 0.8
    assert (model.labels_[:6000] < 0).mean() < 0.02


def test_cuts_and_new_rows_follow_the_noise(place):
    X, label = blobs()
    X = place.put(np.vstack([X, [[-40, 0], [0, 70]]]))
    model = fit(X, noise=True, **place.options)
    assert_equal(model.labels_[240:], [-1, -1])
    for count in (1, 2, 5):
        assert_equal(model.cut(count), fit(X, count, noise=True, **place.options).labels_)
        assert_equal(model.cut(count) < 0, model.labels_ < 0)
    labels, firmness = model.predict(X, return_probabilities=True)
    assert_equal(labels, model.labels_)
    assert_close(firmness, model.probabilities_, 1e-6)
    assert_equal(model.predict(place.put([[0.0, 0.0], [50.0, -50.0]])) < 0, [False, True])
    assert set(fit(blobs()[0], 240, noise=True).labels_) == set(range(len(label)))


def test_a_far_row_of_weight_zero_is_noise():
    X = np.vstack([blobs()[0], [[0, 0], [0, 99]]])
    model = fit(X, sample_weight=np.arange(242) < 240, noise=True)
    assert_equal(model.labels_[-2:] < 0, [False, True])
    assert_equal(model.cut(2)[-2:] < 0, [False, True])


def test_noise_needs_the_graph_merge():
    with pytest.raises(ValueError, match="noise=True needs merge='graph'"):
        fit(blobs()[0], noise=True, merge="centroid")


@pytest.mark.parametrize("merge", ["graph", "centroid"])
def test_probabilities_fall_with_the_distance_from_a_cluster(merge):
    X, label = blobs(1500)
    model = fit(X, 3, merge=merge)
    assert 0 < model.probabilities_.min() < 0.5 < np.median(model.probabilities_) < 1
    far = np.linalg.norm(X - label[:, None] * 12 / np.sqrt(2), axis=1) > 2
    assert roc_auc_score(far, -model.probabilities_) > 0.95
    outward = model.predict([[0, 0], [-4, -4], [-9, -9]], return_probabilities=True)[1]
    assert outward[0] > 0.9 > 0.5 > outward[1] > outward[2]


@pytest.mark.parametrize("piles", [2, 4, 12])
def test_copies_of_a_row_are_firmly_in_their_cluster(piles):
    model = fit(np.repeat(10 * np.eye(piles), 50, axis=0))
    assert model.n_clusters_ == piles
    assert model.probabilities_.min() > 0.9


def test_slices_of_rounded_data_are_not_firm():
    answers = np.random.default_rng(0).integers(5, size=(2000, 2))
    assert fit(answers, 3).probabilities_.mean() < 0.7


def test_probabilities_fall_on_a_border():
    X, _ = blobs(2000, count=2, gap=4)
    middle = np.abs(X.sum(axis=1) / np.sqrt(2) - 2) < 0.05
    assert fit(X, 2).probabilities_[middle].mean() < fit(X, 1).probabilities_[middle].mean() - 0.02


def test_both_scales_are_suggested():
    X, label = blobs(1200, count=12, gap=0)
    X += np.c_[12 * (label % 4), 400 * (label // 4)]
    model = fit(X)
    assert model.suggested_counts_[:2] == [model.n_clusters_, 3] == [12, 3]
    assert same_partition(model.cut(3), label // 4)
    assert fit(X, 5).suggested_counts_ == model.suggested_counts_


def test_dropping_a_few_rows_changes_little():
    X, _ = blobs(30_000, count=6, gap=4)
    kept = np.random.default_rng(0).random(len(X)) > 0.01
    assert adjusted_rand_score(fit(X).labels_[kept], fit(X[kept]).labels_) > 0.9


def test_noise_is_right_only_as_noise():
    assert accuracy([0, 0, 1, 1], [0, 0, -1, -1]) == 0.5
    assert accuracy([0, 0, -1, -1], [3, 3, -1, 4]) == 0.75
    assert accuracy(["a", "b"], [-1, -1]) == 0
