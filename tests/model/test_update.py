import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rwcluster
from rwcluster import RandomWalkClustering, plot
from rwcluster._arrays.backend import to_host
from rwcluster._model.update import kept_numbers

from ..helpers import (
    assert_close,
    assert_equal,
    blobs,
    corners,
    fit,
    kinds_of_input,
    same_partition,
    with_gaps,
)

X, LABEL = blobs()
KINDS = kinds_of_input(X)


def group(x, rows=100):
    return np.random.default_rng(abs(x)).normal(size=(rows, 2)) + np.array([x, 0])


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in ("distances", "graph")])
def test_batches_give_the_clusters_of_one_fit(kind):
    rows, parameters = KINDS[kind]
    model, whole = RandomWalkClustering(**parameters), fit(rows, **parameters)
    for part in (slice(100), slice(100, 101), slice(101, None)):
        assert model.partial_fit(rows[part]).labels_.shape == (rows[part].shape[0],)
    assert same_partition(model.predict(rows), whole.labels_)
    assert_equal(model.labels_, model.predict(rows)[101:])
    assert_close(model.probabilities_, whole.probabilities_[101:], 1e-4)
    assert_equal(model.cut(2), whole.cut(2))


def test_every_backend(place):
    model = fit(place.put(X[LABEL > 0]), **place.options)
    before = to_host(model.labels_)
    model.partial_fit(new := place.put(np.r_[X[LABEL == 0], group(0, 200)]))
    assert (
        type(model.labels_)
        is type(model.cluster_centers_)
        is type(model.exemplars_[0])
        is type(new)
    )
    assert set(to_host(model.labels_)) == {2}  # though it is the largest
    assert_equal(model.predict(place.put(X[LABEL > 0])), before)


def test_weights_keep_their_scale():
    weight = np.random.default_rng(0).uniform(0, 0.01, 240) * (np.arange(240) % 9 > 0)
    model = fit(X[:150], sample_weight=weight[:150]).partial_fit(
        X[150:], sample_weight=weight[150:]
    )
    assert_close(model.positions_, fit(X, sample_weight=weight).positions_[150:])


def test_a_number_is_never_used_again(tmp_path):
    model = fit(np.r_[group(0, 300), group(9, 200), group(40)])
    assert model.predict([[0, 0], [9, 0], [40, 0]]).tolist() == [0, 1, 2]
    model.partial_fit(np.random.default_rng(0).normal(size=(3000, 2)) * [3, 1] + [4.5, 0])
    assert (model.n_clusters_, model.predict([[0, 0], [9, 0], [40, 0]]).tolist()) == (2, [0, 0, 2])
    model.save(tmp_path / "model")
    model = pickle.loads(pickle.dumps(rwcluster.load(tmp_path / "model")))
    assert set(model.partial_fit(group(-30)).labels_) == {3}
    assert np.isnan(model.cluster_centers_[1]).all()
    assert np.isnan(model.cluster_support_).tolist() == [False, True, False, False]
    assert_close(model.cluster_centers_[[2, 3], 0], [40, -30], 0.5)
    assert list(map(len, model.exemplars_)) == [5, 0, 5, 5]
    assert model.exemplars_[3].min() >= 3600
    shares = model.predict_proba([[0, 0], [40, 0], [-30, 0]])
    assert (shares.argmax(axis=1).tolist(), shares[:, 1].max()) == ([0, 2, 3], 0)
    assert [row["cluster"] for row in model.describe(np.zeros(3700))] == [0, 2, 3]
    assert [(row["cluster"], row["size"]) for row in model.describe(group(-30))] == [(3, 100)]
    ax = plot.hierarchy(model, ax=Figure().subplots())
    assert {"0", "2", "3"} <= {text.get_text() for text in ax.texts}
    assert set(model.fit(X).labels_) == {0, 1, 2}
    assert list(map(len, model.exemplars_)) == [5, 5, 5]


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ([0, 0, 0, 1], [1, 1, 2, 0], [1, 0, 2]),  # the larger part of a split keeps the number
        ([0, 1, 1], [0, 0, 0], [1]),  # so does the larger side of a merge
        ([0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 0, 1], [0, 2]),  # a few strays do not pass it on
        ([0, 1, 1, 1], [0, -1, -1, 1], [0, 2]),  # nor does a cluster that became noise
    ],
)
def test_who_keeps_a_number(before, after, expected):
    found = kept_numbers(np.array(before), np.array(after), np.ones(len(before)), 2, len(expected))
    assert found.tolist() == expected


@pytest.mark.parametrize("missing", ["drop", "nearest"])
def test_a_new_group_with_gaps_and_categories(missing):
    points, label = corners(800, 12, 5)
    frame = (
        pd.DataFrame(with_gaps(points)).add_prefix("x").assign(odd=pd.Categorical(label % 2 == 1))
    )
    old, new = frame[label < 3], frame[label == 3]
    model = fit(old, missing=missing)
    before = model.labels_
    labels = model.partial_fit(new).labels_
    assert_equal(labels, np.where(new.isna().any(axis=1) & (missing == "drop"), -1, 3))
    assert (model.predict(old) == before).mean() > 0.99
    assert_equal(model.cut(4)[: len(old)] < 0, before < 0)


def test_a_refused_batch_changes_nothing():
    model = fit(X)
    for rows, weight, cause in [
        (X[:, :1], None, "features"),
        ([[np.nan, 0]], None, "NaN, first at row 0"),
        (X[:2], [1, -1], "row 1 has -1"),
        (X[:2], [1, 1, 1], "each of the 2 rows"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(rows, sample_weight=weight)
    assert len(model.labels_) == len(model.cut(2)) == 240
    with pytest.raises(ValueError, match="metric='cosine' needs them"):
        fit(X, metric="cosine").set_params(metric="euclidean").partial_fit(X)
    with pytest.raises(ValueError, match="precomputed"):
        fit(KINDS["distances"][0], metric="precomputed").partial_fit(KINDS["distances"][0])
    with pytest.raises(ValueError, match="partial_fit needs all rows in one place"):
        RandomWalkClustering(backend="dask").partial_fit(X)
