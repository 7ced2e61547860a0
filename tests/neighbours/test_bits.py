"""The Jaccard and Hamming distances between rows of bits."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import rwcluster
from rwcluster._arrays.backend import to_host
from rwcluster._engines import place_of
from rwcluster._fit import start_walk
from rwcluster._prepare.bits import Bits
from rwcluster._resources.team import Team

from ..helpers import assert_close, assert_equal, fit, same_partition

METRICS = pytest.mark.parametrize("metric", ["jaccard", "hamming"])


def fingerprints(rows=200, columns=300, count=4, seed=0):
    """Return noisy copies of a few patterns, and their labels."""
    rng, label = np.random.default_rng(seed), np.arange(rows) % count
    patterns = rng.random((count, columns)) < 0.15
    return patterns[label] ^ (rng.random((rows, columns)) < 0.03), label


X, LABEL = fingerprints()


def assert_neighbours_are_scipys(rows, dense, metric, **parameters):
    settings = rwcluster.RandomWalkClustering(metric=metric, **parameters)._settings()
    backend = place_of(settings, rows)
    walker = start_walk(Bits.of(rows, metric), None, settings, backend, Team())[0]
    other, distance = map(to_host, walker.neighbourhood.nearest)
    distinct = dense[to_host(walker.particles.first_row)]
    expected = cdist(distinct, distinct, metric)
    order = np.argsort(np.square(expected).astype(np.float32), axis=1, kind="stable")
    assert_equal(other, order[:, : other.shape[1]])
    assert_close(distance, np.take_along_axis(expected, other, axis=1), 1e-12)


@METRICS
@pytest.mark.parametrize("columns", [5, 64, 131])
def test_the_neighbours_are_scipys(place, metric, columns):
    dense = np.random.default_rng(columns).random((75, columns)) < 0.3
    dense[[3, 40]], dense[7], dense[50] = False, True, dense[20]
    assert_neighbours_are_scipys(place.put(dense), dense, metric, **place.options)


@METRICS
def test_very_wide_rows_stay_sparse(metric):
    wide = sparse.hstack([sparse.csr_array(X), sparse.csr_array((200, 30_000), dtype=bool)], "csr")
    assert not Bits.of(wide, metric).is_packed
    assert_neighbours_are_scipys(wide[:60], wide[:60].toarray(), metric)
    model = fit(wide, metric=metric)
    assert same_partition(model.labels_, LABEL)
    assert_equal(model.predict(wide[:20].toarray()), model.labels_[:20])


@METRICS
def test_a_fit_is_that_of_the_distances(place, metric):
    model = fit(place.put(X), metric=metric, noise=True, **place.options)
    expected = fit(cdist(X, X, metric), metric="precomputed", noise=True)
    assert_equal(model.labels_, expected.labels_)
    assert same_partition(model.labels_, LABEL)
    assert_close(model.probabilities_, expected.probabilities_, 1e-4)
    assert model.positions_ is None
    assert_close(to_host(model.cluster_centers_)[expected.labels_[0]], X[::4].mean(axis=0))
    new = fingerprints(240)[0][200:]
    assert_equal(model.predict(place.put(new)), expected.predict(cdist(new, X, metric)))


@pytest.mark.parametrize(
    "convert", [sparse.csr_array, sparse.coo_matrix, pd.DataFrame, np.uint8, np.float32, list]
)
def test_any_form_of_bits(convert):
    model = fit(convert(X), metric="jaccard")
    assert_equal(model.labels_, fit(X, metric="jaccard").labels_)
    assert_equal(model.predict(X), model.labels_)


def test_counts_are_bits_for_jaccard_alone():
    with pytest.warns(UserWarning, match="values over 1"):
        assert same_partition(fit(3 * X, metric="jaccard").labels_, LABEL)
    with pytest.raises(ValueError, match="row 0 of X has 3"):
        fit(3 * X, metric="hamming")


@pytest.mark.parametrize(
    ("rows", "parameters", "message"),
    [
        (np.r_[X, np.full((1, 300), 0.5)], {}, "row 200 of X has 0.5"),
        (sparse.csr_array(np.r_[X, np.full((1, 300), -1)]), {}, "row 200 of X has -1"),
        (np.r_[X, np.full((1, 300), np.nan)], {}, "NaN"),
        (X, {"scale": "zscore"}, "would change"),
        (X, {"missing": "nearest"}, "takes no gaps"),
    ],
)
def test_what_is_refused(rows, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(rows, metric="jaccard", **parameters)


@pytest.mark.parametrize("name", ["in.npy", "in.csv", "in.npz"])
def test_the_command_line(cli, name):
    np.save("in.npy", X)
    sparse.save_npz("in.npz", sparse.csr_array(X))
    pd.DataFrame(X.astype(int)).add_prefix("bit").to_csv("in.csv", index=False)
    done = cli(f"fit {name} --metric jaccard --save-model m")
    assert same_partition(done.labels, LABEL)
    assert "warning" not in done.err
    assert same_partition(cli(f"fit {name} --metric hamming --report run.html").labels, LABEL)
    assert cli(f"predict m {name}").labels == done.labels
