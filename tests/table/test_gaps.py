import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import homogeneity_score

from rwcluster._arrays.backend import to_host

from ..helpers import assert_close, assert_equal, blobs, corners, fit, same_partition, with_gaps

X, LABEL = corners(400, 12, 4)
GAPPY = with_gaps(X)
COMPLETE = ~np.isnan(GAPPY).any(axis=1)


def test_drop_is_the_fit_of_the_complete_rows(place):
    given = place.put(GAPPY)
    model, expected = fit(given, missing="drop", **place.options), fit(GAPPY[COMPLETE])
    assert type(model.labels_) is type(model.positions_) is type(given)
    for labels in map(to_host, (model.labels_, model.predict(given), model.cut(4))):
        assert_equal(labels[COMPLETE], expected.labels_)
        assert set(labels[~COMPLETE]) == {-1}
    assert_close(model.cluster_centers_, expected.cluster_centers_)
    assert not to_host(model.probabilities_)[~COMPLETE].any()
    assert np.isnan(to_host(model.positions_)[~COMPLETE]).all()
    assert_equal(given, GAPPY)


def test_nearest_on_every_backend(place):
    given = place.put(GAPPY)
    model = fit(given, missing="nearest", **place.options)
    labels, strength = model.predict(given, return_probabilities=True)
    assert type(labels) is type(model.labels_) is type(given)
    assert ari(LABEL, to_host(labels)) > 0.97
    assert_equal(labels, model.labels_)
    assert_close(strength, model.probabilities_, 1e-5)


@pytest.mark.parametrize(
    ("columns", "share", "least"), [(2, 0.1, 0.8), (5, 0.1, 0.95), (12, 0.3, 0.93), (80, 0.1, 0.99)]
)
def test_nearest_finds_the_same_clusters(columns, share, least):
    """In 80 columns no row is complete."""
    points, label = corners(800, 10, columns)
    gappy = with_gaps(points, share)
    model, placed = fit(gappy, missing="nearest"), ~np.isnan(gappy).all(axis=1)
    assert model.n_clusters_ == 4
    assert ari(label[placed], model.labels_[placed]) > least
    assert_equal(model.labels_ >= 0, placed)
    assert_equal(model.predict(gappy[::7]), model.labels_[::7])


def test_a_group_that_lacks_a_column_is_still_found():
    points, label = corners(800, 10, 8)
    points[label == 0, 3] = np.nan
    labels = fit(points, missing="nearest").labels_
    assert homogeneity_score(label, labels) > 0.98


def test_a_group_that_cannot_take_part_is_warned_of():
    points, label = blobs(600)
    points[label == 2, 1] = np.nan
    with pytest.warns(UserWarning, match="may be a group of their own"):
        fit(points, missing="nearest")


def test_a_row_that_its_known_columns_do_not_settle_is_weak():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(600, 2)) + np.repeat([[0, 0], [0, 12], [12, 0]], 200, axis=0)
    model = fit(points, missing="nearest")
    rows = [[12, np.nan], [np.nan, np.nan], *([x, np.nan] for x in np.linspace(-1, 1, 20))]
    labels, strength = model.predict(rows, return_probabilities=True)
    assert (labels[0], labels[1]) == (model.labels_[-1], -1)
    assert strength[0] > 0.9 > 0.7 > strength[2:].mean() > strength[1] == 0
    shares = model.predict_proba(rows)
    assert 0.35 < shares[2:, model.labels_[0]].mean() < 0.65
    assert_close(shares[1], np.full(3, 1 / 3), 1e-6)


def test_cosine_fills_by_direction():
    rng, label = np.random.default_rng(0), np.arange(450) % 3
    points = rng.normal(size=(3, 12))[label] + rng.normal(0, 0.15, (450, 12))
    gappy = with_gaps(points * 10 ** rng.uniform(-3, 3, (450, 1)))
    assert same_partition(fit(gappy, missing="nearest", metric="cosine").labels_, label)


def test_whole_numbers_are_filled_alike_in_any_batch():
    gappy = with_gaps(X.round())
    model = fit(gappy, missing="nearest")
    assert [model.predict(row[None])[0] for row in gappy[:60]] == model.labels_[:60].tolist()


@pytest.mark.parametrize("missing", ["drop", "nearest"])
def test_without_gaps_nothing_changes(missing):
    assert_equal(fit(X, missing=missing).positions_, fit(X).positions_)


def test_pandas_own_missing_values():
    frame = pd.DataFrame(GAPPY, columns=list("abcd"))
    expected = fit(GAPPY, missing="nearest").labels_
    assert_equal(fit(frame.convert_dtypes(), missing="nearest").labels_, expected)


def test_it_says_why_it_cannot():
    frame = pd.DataFrame(GAPPY, columns=list("abcd"))
    with pytest.raises(ValueError, match=r"Only 0 of the 400 rows are complete.*'c'.*'nearest'"):
        fit(frame.assign(c=np.nan), missing="drop")
    with pytest.raises(ValueError, match="Column 'c' has no values"):
        fit(frame.assign(c=np.nan), missing="nearest")
    with pytest.raises(ValueError, match=r"half of the columns.*too few"):
        fit(with_gaps(corners(100, 10, 20)[0], 0.85), missing="nearest")
    with pytest.warns(UserWarning, match="from those rows alone"):
        fit(with_gaps(corners(400, 10, 20)[0]), missing="drop")
    with pytest.raises(ValueError, match=r"NaN.*missing='drop' or 'nearest'"):
        fit(GAPPY)
    with pytest.raises(ValueError, match="infinity"):
        fit(np.r_[GAPPY, [[np.inf] * 4]], missing="nearest")
    with pytest.raises(ValueError, match="dense rows"):
        fit(sparse.csr_array(GAPPY), missing="drop")
    with pytest.raises(ValueError, match="precomputed"):
        fit(np.zeros((3, 3)), missing="drop", metric="precomputed")
