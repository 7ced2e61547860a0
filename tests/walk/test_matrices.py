"""The dense engine, and the matrices of Eq. 1."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rwcluster
from rwcluster._arrays.backend import to_host

from ..helpers import assert_close, assert_equal, blobs, fit, states

X = blobs(90, gap=5)[0]


def test_the_matrices_are_the_papers():
    first, second = states(X, 2, engine="dense", sigma=0.8)
    E, L, K, P, Eve = second.matrices
    assert_close(E, cdist(first.positions, first.positions))
    assert_equal(L, second.radius * (1 + 1e-9) >= E)
    assert_equal(K, L.sum(axis=1))
    D, D0 = (np.exp(state.matrices.distance / (2 * 0.8**2)) for state in (second, first))
    A = L * K * first.degree / (D * D0)
    assert_close(P, A / A.sum(axis=1, keepdims=True))
    assert_equal(Eve, np.eye(len(X))[second.target])
    step = (Eve * P).sum(axis=1, keepdims=True) * (Eve @ first.positions - first.positions)
    assert_close(second.positions, first.positions + step)


@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_every_backend_takes_the_steps_of_the_other_engines(backend, method):
    weight, options = np.arange(len(X)) % 3 + 0.5, {"method": method, "random_state": 3}
    found = states(backend.put(X), 2, engine="dense", sample_weight=weight, **options)
    for state, expected in zip(found, states(X, 2, sample_weight=weight, **options), strict=True):
        assert expected.matrices is None
        assert {type(matrix) for matrix in state.matrices} == {type(state.positions)}
        assert_equal(state.target, expected.target)
        assert_close(state.positions, expected.positions)
        assert state.walk_length == pytest.approx(expected.walk_length)
    model = fit(backend.put(X), engine="dense", **options)
    assert model.engine_ == "dense"
    assert_equal(model.labels_, fit(X, **options).labels_)


def test_equal_rows_share_a_column_and_a_row_of_no_weight_has_none():
    rows, weight = np.r_[X, X[:2]], np.r_[np.ones(len(X)), 3, 0]
    (state,) = rwcluster.walk(rows, sample_weight=weight, engine="dense")
    _, L, K, P, Eve = map(to_host, state.matrices)
    assert P.shape == (len(rows), len(rows))
    assert_close(P.sum(axis=1)[:-1], np.ones(len(rows) - 1))
    assert_close(P[:, -2], 3 * P[:, 0])
    assert_close(K[:-1], (L @ weight)[:-1])
    assert_equal(Eve.argmax(axis=1), state.target)


def test_matrices_that_do_not_fit_are_refused_before_the_search(monkeypatch):
    monkeypatch.setattr("rwcluster._fit.find_neighbours", None)
    with pytest.raises(MemoryError, match=r"2,000 x 2,000.*100MB.*engine='auto'"):
        fit(blobs(2000)[0], engine="dense", memory_limit="100MB")


def test_the_command_line_has_the_engine(cli):
    np.save("in.npy", X)
    done = cli("fit in.npy --engine dense")
    assert "dense engine" in done.err
    assert done.labels == fit(X).labels_.tolist()
