"""Levels, and changing a model's clusters by hand."""

import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

import rwcluster
from rwcluster._arrays.backend import Backend, to_host
from rwcluster._groups.hierarchy import Hierarchy
from rwcluster._groups.tree import Tree

from ..helpers import (
    assert_close,
    assert_equal,
    blobs,
    fit,
    kinds_of_input,
    same_partition,
    with_gaps,
)

X, LABEL = blobs(300)
KINDS = kinds_of_input(X)
RESULTS = "labels_", "probabilities_", "cluster_centers_", "cluster_support_"


def nested(rows=1800):
    """Two families of three kinds, each kind of three blobs."""
    noise, label = blobs(rows, count=18, gap=0)
    return noise + np.c_[10 * (label % 3), 150 * (label // 3 % 3) + 3000 * (label // 9)], label


def assert_same_results(found, expected):
    assert (found.n_clusters_, found.levels_) == (expected.n_clusters_, expected.levels_)
    for name in RESULTS:
        if name == "probabilities_" and found.merge != "graph":
            continue  # they compare a row with its cluster in the first cut
        if getattr(expected, name) is None:
            assert getattr(found, name) is None
        else:
            assert_close(getattr(found, name), getattr(expected, name), 1e-4)


def assert_whole(model, rows, folder):
    """It predicts, describes, is stored, and has a hierarchy that holds its clusters."""
    labels = model.labels_
    assert_equal(model.predict(rows), labels)
    assert [c["size"] for c in model.describe(rows)] == list(
        filter(None, np.bincount(labels + 1)[1:])
    )
    assert model.n_clusters_ == len(set(labels) - {-1})
    assert model.n_clusters_ in model.levels_
    assert_equal(model.cut(model.n_clusters_), labels)
    linkage = model.linkage()
    assert is_valid_linkage(linkage)
    assert is_monotonic(linkage)
    flat = fcluster(linkage, model.n_clusters_, "maxclust")
    assert same_partition(flat[labels >= 0], labels[labels >= 0])
    model.save(folder / "model.rwc")
    for stored in (rwcluster.load(folder / "model.rwc"), pickle.loads(pickle.dumps(model))):
        assert_equal(stored.predict(rows), labels)
        assert stored.cluster_names_ == model.cluster_names_
        assert_same_results(stored.recut(2), model.recut(2))


def test_the_levels_are_those_that_anyone_sees():
    rows, label = nested()
    model = fit(rows)
    assert {2, 6, 18} <= set(model.levels_)
    assert model.levels_ == sorted(model.suggested_counts_)
    assert same_partition(model.cut(2), label // 9)
    assert same_partition(model.cut(6), label // 3)
    assert model.recut(6).levels_ == model.levels_


@pytest.mark.parametrize("count", [None, 1, 7, 19, 40])
def test_levels_are_clearly_different_and_hold_the_count(count):
    model = fit(blobs(2000, 5, count=20, gap=5)[0], count)
    assert model.n_clusters_ in model.levels_
    assert 2 <= len(model.levels_) <= 5
    assert all(fine >= 1.25 * coarse for coarse, fine in pairwise(model.levels_))


def test_a_small_family_that_lies_far_off_is_not_joined_first():
    centres = np.array([[0, 0], [9, 0], [18, 0], [0, 300], [300, 0]])
    label = np.arange(5).repeat([600, 600, 600, 150, 150])
    model = fit(np.random.default_rng(0).normal(centres[label]))
    assert same_partition(model.cut(3), label.clip(2))


def test_an_estimator_that_is_not_fitted_says_so():
    model = rwcluster.RandomWalkClustering()
    for use in (lambda: model.levels_, lambda: model.recut(2), model.layout):
        with pytest.raises(NotFittedError):
            use()


@pytest.mark.parametrize("kind", KINDS)
def test_a_recut_is_the_fit_with_that_count(kind, tmp_path):
    rows, parameters = KINDS[kind]
    model, parameters = fit(rows, **parameters), parameters.copy()
    before = model.labels_.copy()
    for count in (1, 5):
        found = model.recut(count)
        assert_same_results(found, fit(rows, **parameters | {"n_clusters": count}))
        assert found.get_params() == model.get_params() | {"n_clusters": count}
    assert_equal(model.labels_, before)
    assert_same_results(found.recut(model.n_clusters_), model)
    assert_whole(found, rows, tmp_path)


@pytest.mark.parametrize("scale", [None, "zscore", "auto"])
def test_a_recut_of_a_table_is_in_its_own_units(scale):
    table = pd.DataFrame(with_gaps(blobs(300, 4)[0] * 50 + 7, 0.05), columns=list("abcd"))
    table["flag"] = pd.Categorical(LABEL == 1)
    options = {"scale": scale, "missing": "nearest", "sample_weight": 1 + np.arange(300) % 2}
    found, expected = fit(table, **options).recut(2), fit(table, 2, **options)
    assert_equal(found.labels_, expected.labels_)
    np.testing.assert_allclose(found.cluster_centers_, expected.cluster_centers_, atol=1e-6)
    complete = table.notna().all(axis=1)
    assert_close(found.probabilities_[complete], expected.probabilities_[complete], 0.02)


def test_a_recut_may_go_inside_the_groups():
    rows = blobs(9000)[0]
    found = fit(rows).recut(5000)
    assert_equal(found.labels_, fit(rows, 5000).labels_)
    assert np.isfinite(found.cluster_support_).all()
    assert np.isfinite(found.probabilities_).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_split_undoes_a_join_and_others_keep_their_numbers(kind, tmp_path):
    rows, parameters = KINDS[kind]
    model = fit(rows, **parameters | {"n_clusters": 3})
    joined = model.join_clusters(2, 0)
    assert_equal(joined.labels_, np.where(model.labels_ == 2, 0, model.labels_))
    assert (joined.n_clusters_, joined.n_clusters, model.n_clusters_) == (2, 2, 3)
    assert_whole(joined, rows, tmp_path)
    again = joined.split_cluster(0, 2)
    assert set(again.labels_) - {-1} == {0, 1, 3}
    assert_equal(again.labels_ == 1, model.labels_ == 1)
    assert adjusted_rand_score(again.labels_, model.labels_) > 0.98
    assert_whole(again, rows, tmp_path)


def test_results_for_each_cluster_follow_an_edit():
    model = fit(X)
    joined = model.join_clusters(1, 2)
    assert_close(joined.cluster_centers_[1], X[model.labels_ > 0].mean(axis=0))
    assert np.isnan(joined.cluster_centers_[2]).all()
    assert joined.cluster_support_[0] == model.cluster_support_[0]
    assert joined.cluster_support_[1] > 0.9
    assert [len(rows) for rows in joined.exemplars_] == [5, 5, 0]
    assert_equal(joined.predict_proba(X).argmax(axis=1), joined.labels_)
    forced = model.split_cluster(1)  # there is nothing to find in it
    assert forced.n_clusters_ > 3
    assert_equal(forced.cluster_support_ > 0.5, np.isin(range(forced.n_clusters_), [0, 2]))
    assert np.bincount(forced.labels_)[1] >= np.bincount(forced.labels_)[3:].max()


def test_a_split_chooses_its_own_count():
    rows, label = nested()
    model = fit(rows, 2)
    found, inside = model.split_cluster(1), model.labels_ == 1
    assert same_partition(found.labels_[inside], label[inside])
    assert_equal(found.labels_[~inside], 0)
    assert found.cluster_support_.min() > 0.9


def test_a_split_of_a_raw_table_does_not_follow_its_whole_numbers():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(blobs(600, 3)[0], columns=list("abc")).assign(n=rng.poisson(2, 600))
    found = fit(table, scale="auto").join_clusters(0, 1).split_cluster(0)
    assert same_partition(found.labels_, np.arange(600) % 3)
    assert_equal(found.predict(table), found.labels_)


def test_edits_outlast_an_update_and_a_new_cluster_is_found():
    rows, label = blobs(1200, count=4)
    old = (label < 3) & (np.arange(1200) < 600)
    model = fit(rows[old]).join_clusters(0, 2).split_cluster(1, 2)
    before, expected = model.labels_, model.predict(rows[~old])
    model.partial_fit(rows[~old])
    assert_equal(model.predict(rows[old]), before)
    assert_equal(model.labels_[label[~old] == 3], 4)
    assert (model.labels_ == expected)[label[~old] < 3].mean() > 0.95
    assert model.recut(2).labels_.shape == model.labels_.shape


def test_edits_of_the_papers_merge():
    rows, parameters = KINDS["paper"]
    joined = fit(rows, **parameters).join_clusters(0, 1)
    assert same_partition(joined.split_cluster(0).labels_, LABEL)
    with pytest.raises(ValueError, match="keep a split or a join only with merge='graph'"):
        joined.partial_fit(rows)


def test_a_model_of_an_earlier_release_can_be_edited():
    model = rwcluster.load(next(Path(__file__).parents[1].glob("fixtures/model1/*.rwc")))
    joined = model.join_clusters(0, 1)
    assert_equal(joined.labels_, np.where(model.labels_ == 1, 0, model.labels_))
    assert_equal(model.recut(2).labels_, model.cut(2))
    assert model.layout().shape == (len(model.labels_), 2)


def test_edits_run_where_the_rows_are(place):
    rows, known = place.put(X), np.where(np.arange(300) < 2, LABEL, -1)
    model = rwcluster.RandomWalkClustering(**place.options).fit(rows, known=place.put(known))
    found = model.recut(2).split_cluster(0, 2)
    assert same_partition(found.labels_, LABEL)
    assert_equal((joined := found.join_clusters(0, 1, 2)).predict(rows), 0)
    for values in (model.layout(), *(getattr(joined, name) for name in RESULTS)):
        assert Backend.of(values) == place.backend
        assert np.isfinite(to_host(values)[0]).all()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.split_cluster(3), "no cluster 3. The clusters are numbered 0, 1"),
        (lambda m: m.split_cluster(-1), "no cluster -1"),
        (lambda m: m.split_cluster("0"), "no cluster '0'"),
        (lambda m: m.split_cluster(0, 1), "n_clusters"),
        (lambda m: m.split_cluster(0, 101), "only 100 distinct rows"),
        (lambda m: m.join_clusters(1, 1), "two or more different"),
        (lambda m: m.join_clusters(0, 1).join_clusters(1, 2), "no cluster 1"),
        (lambda m: m.recut(0), "n_clusters"),
        (lambda m: m.recut(301), "301"),
        (lambda m: fit(X, merge=None).join_clusters(0, 1), "builds no hierarchy"),
    ],
)
def test_an_edit_that_cannot_be_made(edit, message):
    with pytest.raises(ValueError, match=message):
        edit(fit(X))


@pytest.mark.parametrize("seed", range(5))
def test_new_clusters_keep_the_old_order_of_joins_inside_them(seed):
    rng = np.random.default_rng(seed)
    pairs = np.c_[1:30, rng.integers(np.arange(1, 30))][rng.permutation(29)]
    tree, cluster = Tree.spanning(30, pairs, np.arange(29.0)), rng.permutation(30) % 4
    old = Hierarchy(np.arange(30, dtype=np.int32), tree, (3,))
    new = old.with_clusters(cluster, np.ones(30))
    assert same_partition(new.tree.cut(4)[new.leaf], cluster)
    for count in range(1, 31):
        both = tree.cut(count) * 4 + cluster
        assert same_partition(new.tree.cut(len(set(both)))[new.leaf], both)
