"""Several walks on resampled rows."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import fcluster
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

from benchmarks import plain_data
from rwcluster._constants import FOLDS
from rwcluster._engines.cpu import thinning
from rwcluster._groups.consensus import resample
from rwcluster._neighbours import search, table

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition, start


@pytest.mark.parametrize("columns", [2, 40])
def test_every_engine_finds_the_same_consensus(place, columns):
    X, label = blobs(300, columns, gap=9)
    model = fit(place.put(X), n_walks=3, random_state=5, **place.options)
    expected = fit(X, n_walks=3, random_state=5)
    assert same_partition(model.labels_, label)
    assert_equal(model.cut(5), expected.cut(5))
    assert_close(model.probabilities_, expected.probabilities_, 1e-4)


def test_it_is_one_hierarchy():
    X, _ = blobs(700, count=4, gap=3.5)
    model = fit(X, n_walks=8)
    assert_equal(model.cut(model.n_clusters_), model.labels_)
    assert_equal(pickle.loads(pickle.dumps(model)).predict(X), model.labels_)
    for count in (1, 2, 6, 50, 700):
        labels = model.cut(count)
        assert labels.max() + 1 == count
        assert same_partition(labels, fcluster(model.linkage(), count, "maxclust"))
    assert_equal(fit(X, 6, n_walks=8).labels_, model.cut(6))


def test_the_seed_decides_and_the_threads_do_not():
    X, _ = blobs(6000, count=5, gap=4)
    one, again, other = (
        fit(X, n_walks=4, random_state=seed, n_threads=threads).probabilities_
        for seed, threads in [(1, 1), (1, 2), (2, 2)]
    )
    assert_equal(one, again)
    assert (one != other).any()


def test_the_neighbours_are_searched_once(monkeypatch):
    calls, original = [], search.Finder._search
    monkeypatch.setattr(search.Finder, "_search", lambda *a: calls.append(1) or original(*a))
    fit(blobs(400, 30)[0], n_walks=8)
    assert len(calls) == 1


def test_the_rows_take_turns_to_sit_out():
    particles = start(blobs(500)[0]).particles
    kept = np.array([resample._draw(particles, 3, walk).kept for walk in range(2 * FOLDS)])
    assert_equal(kept[:FOLDS].sum(axis=0), FOLDS - 1)
    assert (kept[:FOLDS] != kept[FOLDS:]).any()


@pytest.mark.parametrize("among", [table.among, thinning.among])
def test_the_table_of_a_subset_is_its_own_search(among):
    walker = start(blobs(500)[0], n_walks=2)
    subset, points = resample._draw(walker.particles, 0, 0), walker.particles.points
    found = among(walker.neighbourhood.nearest, subset.index, subset.number, 16)
    true = cdist(points[subset.index], points[subset.index])
    filled = (found.other == found.other[:, :1]) & (np.arange(16) > 0)
    assert 0 < filled.mean() < 0.01
    assert_equal(found.other[~filled], np.argsort(true)[:, :16][~filled])


def test_probabilities_fall_where_the_walks_disagree():
    X, _ = blobs(3000, count=2, gap=3.5)
    lost = fit(X, 2).probabilities_ - fit(X, 2, n_walks=8).probabilities_
    border = np.abs(X.sum(axis=1) / np.sqrt(2) - 1.75) < 0.15
    assert lost[border].mean() > 0.05 > 2 * abs(lost[~border].mean())


def test_the_labels_depend_less_on_chance():
    def change(X, n_walks):
        whole, part = (fit(rows, 6, n_walks=n_walks).labels_ for rows in (X, X[30:]))
        return 1 - adjusted_rand_score(whole[30:], part)

    sets = [blobs(1500, 4, count=6, gap=2.8, seed=seed)[0] for seed in range(6)]
    assert sum(change(X, 8) for X in sets) < 0.8 * sum(change(X, 1) for X in sets)


@pytest.mark.parametrize(
    "name",
    ["a small table", "many small groups", "a rare group", "piles of equal rows", "one curve"],
)
def test_plain_inputs_stay_plain(name):
    X, group = plain_data.draw(name, 0)
    assert plain_data.recovered(group, fit(X, n_walks=8).labels_)


def test_noise_weights_and_rows_that_cannot_move():
    X, label = blobs(600)
    X, label = np.r_[X, [[-40, 0], [0, 70]]], np.r_[label, -1, -1]
    graph = kneighbors_graph(X, 15, mode="distance")
    for given, options in [
        (X, {"sample_weight": 1 + np.arange(602) % 3}),
        (X, {"metric": cdist}),
        (sparse.csr_array(X), {}),
        (graph, {"metric": "precomputed"}),
    ]:
        labels = fit(given, n_walks=4, noise=True, **options).labels_
        assert_equal(labels[-2:], -1)
        assert adjusted_rand_score(label, labels) > 0.93


@pytest.mark.parametrize("rows", [1, 2, 3, 17])
def test_very_few_rows(rows):
    assert fit(blobs(rows, count=1)[0], n_walks=8, noise=True).n_clusters_ == 1


@pytest.mark.parametrize("options", [{"merge": "centroid"}, {"stop": "converged"}, {"n_walks": 0}])
def test_what_cannot_be_combined_is_named(options):
    with pytest.raises(ValueError, match="n_walks"):
        fit(blobs()[0], **{"n_walks": 2} | options)
