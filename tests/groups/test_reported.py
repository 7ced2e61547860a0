"""Situations that users of clustering libraries report: minorities, noise, piles and hubs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.neighbors import kneighbors_graph, radius_neighbors_graph
from sklearn.preprocessing import normalize

from ..helpers import assert_equal, blobs, fit, same_partition


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def around(rng, centres, sizes, spread=1.0):
    label = np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(np.asarray(centres, float)[label], spread), label


def test_a_tenth_of_the_rows_splits_off(rng):
    X, label = around(rng, 6.5 * np.eye(2, 8) * [[0], [1]], [3000, 300])
    assert adjusted_rand_score(label, fit(X).labels_) > 0.95


def test_a_small_table_of_segments_that_touch(rng):
    corners = [[25, 20], [25, 80], [85, 18], [85, 82]]
    rim, label = around(rng, corners, [23, 22, 36, 39], 9.0)
    X = np.r_[rim, rng.uniform([40, 38], [70, 62], (80, 2))].round()
    assert adjusted_rand_score(np.r_[label, [4] * 80], fit(X).labels_) > 0.85


@pytest.mark.parametrize("apart", [2.5, 3])
def test_even_curves_that_run_close_together(apart):
    t = np.arange(120)
    X = np.vstack([np.c_[t, 4 * np.sin(t / 12) + line * apart] for line in range(3)])
    assert same_partition(fit(X).labels_, np.arange(3).repeat(len(t)))


def test_specks_take_no_cluster_while_a_large_split_remains(rng):
    X, label = around(rng, [[0, 0], [6, 0], [0, 90], [70, 70]], [900, 900, 7, 6])
    assert adjusted_rand_score(label[:1800], fit(X, 2).labels_[:1800]) > 0.95
    assert adjusted_rand_score(label, fit(X, 4).labels_) > 0.95


def test_support_is_high_for_a_real_cluster_and_low_for_a_forced_one(place):
    X, _ = around(np.random.default_rng(0), [[0, 0], [30, 0]], [700, 100])
    assert_equal(fit(place.put(X), **place.options).cluster_support_ > 0.95, [True, True])
    model = fit(X, 3)
    assert_equal(model.cluster_support_ > 0.5, model.cluster_centers_[:, 0] > 20)
    assert_equal(fit(X, 1).cluster_support_, [1])
    assert fit(X, 2, merge="centroid").cluster_support_ is None


def test_a_knot_does_not_turn_its_cluster_into_noise(rng):
    X = rng.random((1500, 2)) + 4 * (np.arange(1500) % 3)[:, None]
    labels = fit(np.r_[X, rng.normal(0.9, 0.01, (25, 2))], noise=True).labels_
    assert (labels[:1500:3] < 0).mean() < 0.1


@pytest.mark.parametrize("background", [2700, 10_000])
def test_chance_knots_in_a_large_background_are_noise(rng, background):
    X, label = around(rng, [[0.2, 0.3], [0.5, 0.8], [0.8, 0.4]], [100] * 3, 0.012)
    model = fit(np.r_[X, rng.random((background, 2))], noise=True)
    assert model.n_clusters_ == 3
    assert adjusted_rand_score(label, model.labels_[:300]) > 0.8
    assert (model.labels_[300:] < 0).mean() > 0.97


def test_short_stays_on_a_track_are_kept(rng):
    places = np.array([[0, 0], [900, 100], [1000, 900], [100, 1100], [-700, 500]])
    stays, label = around(rng, places, [900, 30, 400, 20, 40], 3.0)
    journeys = np.linspace(places[:-1], places[1:], 45)[1:-1].reshape(-1, 2)
    labels = fit(np.r_[stays, rng.normal(journeys, 3)], noise=True).labels_
    assert (labels[len(stays) :] < 0).mean() > 0.85
    found = [np.bincount(labels[: len(stays)][label == own] + 1).argmax() for own in range(5)]
    assert sorted(found) == [1, 2, 3, 4, 5]


def test_a_dense_group_in_an_uneven_field(rng):
    X = np.r_[rng.normal([0.5, -0.5, 1, 0], 0.06, (200, 4)), rng.normal(size=(6000, 4))]
    labels = fit(X, noise=True).labels_
    members = labels == np.bincount(labels[:200] + 1).argmax() - 1
    assert members[:200].mean() > 0.9
    assert members.sum() < 260


def test_lone_rows_in_many_columns_are_noise_also_when_new():
    shares = []
    for rng in map(np.random.default_rng, range(5)):
        people = normalize(rng.normal(size=(6, 300)))
        X, label = around(rng, people, [200, 150, 80, 40, 20, 12], 0.045)
        again, lone = around(rng, people, [20] * 6, 0.045)[0], rng.normal(size=(300, 300))
        model, clean = (fit(Y, metric="cosine", noise=True) for Y in (np.r_[X, lone[:200]], X))
        assert adjusted_rand_score(label, model.labels_[: len(X)]) > 0.95
        assert all((fitted.predict(again) < 0).mean() < 0.05 for fitted in (model, clean))
        assert (clean.predict(lone) < 0).mean() > 0.9
        shares.append((np.r_[model.labels_[len(X) :], model.predict(lone[200:])] < 0).mean())
    assert sorted(shares)[1] > 0.9  # now and then they all gather round one small cluster


def test_far_groups_under_the_least_size_are_noise(rng):
    X, label = around(rng, 14 * np.c_[range(5), [0, 1, 0, 1, 0]], [300, 25, 200, 9, 20])
    labels = fit(X, min_cluster_size=40, noise=True).labels_
    assert_equal(labels[np.isin(label, [1, 3, 4])], -1)
    assert np.bincount(fit(X, min_cluster_size=40).labels_).min() >= 40
    assert fit(X, min_cluster_size=1000, noise=True).n_clusters_ == 1


def test_rows_that_a_graph_does_not_link_are_noise():
    X, _ = blobs(900)
    graph = radius_neighbors_graph(X, 0.6, mode="distance")
    model, lone = fit(graph, metric="precomputed", noise=True), np.diff(graph.indptr) == 0
    assert lone.any()
    assert_equal(model.labels_[lone], -1)
    assert_equal(model.predict(graph)[lone], -1)


@pytest.mark.parametrize("rows", [600, 6000])
def test_a_hub_joins_nothing(rng, rows):
    X, label = around(rng, normalize(rng.normal(size=(4, 200))), [rows // 4] * 4, 0.1)
    assert same_partition(fit(np.r_[normalize(X), np.zeros((1, 200))]).labels_[:-1], label)


def test_heavy_piles_are_clusters_though_trails_link_them(rng):
    inks = np.array([[255, 255, 255], [0, 0, 0], [220, 20, 20]])
    label, share = np.arange(3).repeat([9000, 3000, 500]), rng.random((600, 1))
    edges = share * inks[0] + (1 - share) * inks[rng.integers(1, 3, 600)]
    assert same_partition(fit(np.r_[inks[label], edges.round()]).labels_[:12_500], label)


@pytest.mark.parametrize("rows", [240, 6000])
@pytest.mark.parametrize("heavy", [[1e4], [1e9], [1e6, 1e6]])
def test_rows_that_outweigh_all_others_hide_no_cluster(rows, heavy):
    X, label = blobs(rows)
    weight = np.r_[heavy, np.ones(rows - len(heavy))]
    assert same_partition(fit(X, sample_weight=weight).labels_, label)


def test_clutter_stays_noise_when_every_cluster_is_too_light():
    X = np.r_[blobs()[0], np.random.default_rng(0).uniform(-15, 30, (60, 2))]
    labels = fit(X, noise=True, min_cluster_size=100).labels_
    assert (labels[240:] < 0).mean() > 0.7
    assert np.bincount(labels[labels >= 0]).min() >= 100


X, LABEL = blobs(300)
D = cdist(X, X)


@pytest.mark.parametrize(
    "half",
    [np.triu(D), np.tril(D + 1e-12 * np.eye(300)), np.where(np.tri(300, dtype=bool), D, np.inf)],
    ids=["upper", "lower", "infinite"],
)
def test_a_triangle_of_distances_is_mirrored(half):
    given, model = half.copy(), fit(half, metric="precomputed")
    assert_equal(model.cut(7), fit(D, metric="precomputed").cut(7))
    assert_equal(model.predict(half), model.labels_)
    assert_equal(half, given)


def test_a_graph_that_lists_each_pair_once():
    graph = kneighbors_graph(X, 7, mode="distance")
    assert same_partition(
        fit(sparse.triu(graph.maximum(graph.T)), metric="precomputed").labels_, LABEL
    )


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_infinity_is_a_pair_that_was_not_measured(form):
    given = form(np.where(D > 5, np.inf, D))
    model = fit(given, metric="precomputed")
    assert same_partition(model.labels_, LABEL)
    assert same_partition(model.predict(given[:50]), LABEL[:50])
    with pytest.raises(ValueError, match="Row 0 of X lists no distance"):
        model.predict(np.full((1, 300), np.inf))
    for wrong, word in [(np.nan, "NaN"), (-np.inf, "infinity")]:
        with pytest.raises(ValueError, match=word):
            fit(form(np.where(D > 5, wrong, D)), metric="precomputed")


def test_a_callable_metric_alone_says_what_is_near():
    def first_columns(A, B):
        return cdist(A[:, :5], B[:, :5])

    X, _ = blobs(400, 5, gap=3.5)
    junk = 1000 * (np.arange(400) % 2)[:, None]
    plain, padded = (fit(rows, metric=first_columns, max_iter=0) for rows in (X, np.c_[X, junk]))
    assert same_partition(padded.labels_, plain.labels_)
    np.testing.assert_allclose(padded.cluster_support_, plain.cluster_support_, atol=1e-4)


def similarities(form, rows, columns):
    X = blobs(rows, columns, gap=6)[0]
    D, graph = cdist(X, X), kneighbors_graph(X, 15, mode="distance")
    if form in ("kernel", "cosine"):
        S = np.exp(-((D / np.median(D)) ** 2)) if form == "kernel" else 2 - cdist(X, X, "cosine")
        return S * ~np.eye(rows, dtype=bool), D
    S, lengths = graph.copy(), graph.data.reshape(rows, 15)
    lengths = lengths - lengths.min(axis=1, keepdims=True)
    S.data = np.exp(-2 * lengths / lengths.mean(axis=1, keepdims=True)).ravel()
    S = S + S.T - S.multiply(S.T)  # as UMAP and scanpy join the two directions
    return (S.toarray(), D) if form == "dense graph" else (S, graph)


@pytest.mark.parametrize(("rows", "columns"), [(90, 2), (900, 2), (900, 50)])
@pytest.mark.parametrize("form", ["graph", "dense graph", "kernel", "cosine"])
def test_similarities_are_told_from_distances(form, rows, columns):
    S, D = similarities(form, rows, columns)
    with pytest.warns(UserWarning, match=r"similarities.*obsp\['distances'\].*1 - s"):
        fit(S, metric="precomputed")
    assert fit(D, metric="precomputed").n_clusters_ > 1  # and a warning would be an error


def log_lines(rng, templates, once=0):
    """Bags of words for messages that come 600, 300, 200, ... times, and some that come once."""
    sizes = [max(600 // rank, 8) for rank in range(1, templates + 1)] + [1] * once
    label = np.repeat(np.arange(len(sizes)), sizes)
    words = rng.permuted(np.tile(np.arange(400) < 7, (len(sizes), 1)), axis=1)
    return sparse.csr_array(words * 1.0)[label], label


@pytest.mark.parametrize("templates", [3, 16, 17, 40, 150])
def test_each_repeated_message_is_a_cluster(rng, templates):
    X, label = log_lines(rng, templates)
    assert adjusted_rand_score(label, fit(X, metric="cosine").labels_) > 0.98


@pytest.mark.parametrize("once", [60, 5000])
def test_rare_lines_neither_use_up_the_count_nor_hide_the_messages(once):
    X, label = log_lines(np.random.default_rng(0), 25, once)
    common = label < 25
    model, noisy = fit(X, 25, metric="cosine"), fit(X, metric="cosine", noise=True)
    assert adjusted_rand_score(label[common], model.labels_[common]) > 0.9
    assert adjusted_rand_score(label[common], noisy.labels_[common]) > 0.95
    assert (noisy.labels_[~common] < 0).mean() > 0.9
    assert np.median(model.probabilities_[common]) > 0.5


@pytest.mark.parametrize(("columns", "deviation"), [(1, 2), (2, 1), (2, 4), (3, 1), (5, 1)])
def test_rounded_measurements_are_not_cut_into_their_grid(rng, columns, deviation):
    assert fit(rng.normal(0, deviation, (3000, columns)).round()).n_clusters_ == 1


def test_sets_of_near_copies_stay_apart_among_unrelated_rows(rng):
    sizes = [2] * 25 + [3] * 8 + [6] * 2 + [1] * 150
    X, label = around(rng, normalize(rng.normal(size=(185, 96))), sizes, 0.012)
    labels = fit(X, metric="cosine", min_cluster_size=2, noise=True).labels_
    assert adjusted_rand_score(label[label < 35], labels[label < 35]) > 0.9
    assert (labels[label >= 35] < 0).mean() > 0.9


def test_rare_types_in_many_columns(rng):
    X, label = around(rng, 14 * np.eye(5, 40), [3500, 1500, 50, 12, 8])
    assert same_partition(fit(X).labels_, label)


def test_peaks_of_weights_on_a_floor_are_not_noise(rng):
    x, peaks = np.arange(400), [50, 170, 320]
    weight = rng.poisson(10 + 500 * np.exp(-0.5 * ((x[:, None] - peaks) / 7) ** 2).sum(axis=1))
    assert sorted(fit(x[:, None], sample_weight=weight, noise=True).labels_[peaks]) == [0, 1, 2]


def test_the_rim_of_a_background_is_noise_too(rng):
    X = np.r_[rng.normal(size=(3000, 3)), rng.normal(0.3, 0.06, (80, 3))]
    noise, far = fit(X, noise=True).labels_[:3000] < 0, np.linalg.norm(X[:3000], axis=1)
    assert noise[far > 2.3].mean() > noise[far < 1.2].mean() - 0.1


@pytest.mark.parametrize("columns", [2, 3])
def test_dense_groups_are_firmer_than_a_background_even_without_noise(rng, columns):
    X, _ = around(rng, rng.uniform(0.1, 0.9, (3, columns)), [100] * 3, 0.006 * columns)
    strength = fit(np.r_[X, rng.random((2700, columns))]).probabilities_
    assert roc_auc_score(np.arange(3000) < 300, strength) > 0.9


def test_a_sparse_cluster_beside_a_dense_one_is_no_background(rng):
    X = np.r_[rng.normal(0, 1, (1000, 2)), rng.normal([4.5, 0], 0.1, (1000, 2))]
    assert np.median(fit(X).probabilities_[:1000]) > 0.85
