"""A model that is saved with only some of its rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_moons

import rwcluster
from rwcluster._arrays.backend import to_host

from ..helpers import assert_close, assert_equal, blobs, fit, kinds_of_input, same_partition

X, LABEL = blobs(900, gap=9)
KINDS = kinds_of_input(X)


@pytest.fixture
def small(tmp_path):
    def saved(model, rows):
        model.save(tmp_path / "small.rwc", max_rows=rows)
        return rwcluster.load(tmp_path / "small.rwc")

    return saved


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("distances", "graph")])
def test_a_tenth_of_the_rows_label_the_others(small, kind):
    rows, parameters = KINDS[kind]
    model = fit(rows, **parameters)
    found = small(model, 90)
    assert 85 < len(found.labels_) == len(found.probabilities_) <= 90
    assert (found.predict(rows) == model.labels_).mean() > 0.995
    assert (found.n_clusters_, found.levels_) == (model.n_clusters_, model.levels_)
    assert_close(found.cluster_centers_, model.cluster_centers_)
    assert found.positions_ is found.exemplars_ is None
    assert_close(found.predict_proba(rows).sum(axis=1), np.ones(900), 1e-5)


def test_on_every_backend(small, place):
    model = fit(place.put(X), **place.options)
    assert_equal(small(model, 60).predict(X), to_host(model.labels_))


def test_tiny_clusters_and_close_borders_survive(small):
    moons = make_moons(6000, noise=0.07, random_state=0)[0]
    rows = np.r_[moons, 0.02 * blobs(12, count=1)[0] + [3, 3]]
    model = fit(rows, 3)
    assert np.bincount(model.labels_)[2] == 12
    assert_equal(small(model, 150).predict(rows), model.labels_)


def test_rows_that_are_mostly_noise_are_averaged(small):
    rows = blobs(1500, 50, gap=6)[0]
    model = fit(rows, 3)
    assert (small(model, 150).predict(rows) == model.labels_).mean() > 0.995


def test_strengths_and_noise_are_still_told(small):
    rows = np.r_[blobs(6000)[0], np.random.default_rng(1).uniform(-30, 50, (100, 2))]
    model = fit(rows, noise=True)
    found, new = small(model, 600), np.r_[blobs(900, seed=5)[0], [[200, 200], [-25, 90]]]
    (labels, strength), (expected, own) = found.predict(new, True), model.predict(new, True)
    assert (labels == expected).mean() > 0.99
    assert labels[-2:].tolist() == [-1, -1]
    assert np.abs(strength - own).mean() < 0.1


def test_it_can_be_steered_described_and_made_smaller(small):
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(kind=np.array(list("xyz"))[LABEL])
    known = np.r_[["one", "two"], [None] * 898]
    model = rwcluster.RandomWalkClustering(scale="auto").fit(frame, known=known)
    found = small(small(model, 200), 50)
    assert list(found.cluster_names_) == list(model.cluster_names_)
    assert_equal(found.predict(frame), model.labels_)
    assert list(found.describe(frame).to_frame()["size"].unique()) == [300]
    assert str(found.scaling_) == str(model.scaling_)
    found = small(plain := fit(X), 200)
    assert same_partition(found.recut(2).predict(X), plain.cut(2))
    assert found.split_cluster(0).n_clusters_ == 4
    assert found.join_clusters([0, 1]).n_clusters_ == 2
    with pytest.raises(ValueError, match="saved with only some"):
        found.partial_fit(X)


def test_a_model_with_no_more_rows_stays_whole(small):
    model = fit(X)
    assert_equal(small(model, 900).positions_, model.positions_)


def test_what_is_refused(small):
    for rows, message in ((2, "each of the 3 clusters"), (0.5, "max_rows must be")):
        with pytest.raises(ValueError, match=message):
            small(fit(X), rows)
    rows, parameters = KINDS["distances"]
    with pytest.raises(ValueError, match="precomputed distances cannot do with fewer"):
        small(fit(rows, **parameters), 90)
