import pickle
import sys

import array_api_compat
import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import rwcluster
from rwcluster import RandomWalkClustering
from rwcluster._arrays.backend import Backend, BackendError

from .helpers import assert_close, assert_equal, blobs, fit, same_partition, states

X, LABEL = blobs()


@pytest.mark.filterwarnings("ignore:Found fewer clusters")
@parametrize_with_checks(
    [RandomWalkClustering(), RandomWalkClustering(3, method="rw2", engine="array")],
    expected_failed_checks=lambda model: (
        {
            "check_sample_weight_equivalence_on_dense_data": "it shuffles the rows that key dice",
            "check_sample_weight_equivalence_on_sparse_data": "1.6 runs it whatever the tags say",
        }
        if model.method == "rw2"
        else dict.fromkeys(
            ["check_estimator_sparse_array", "check_estimator_sparse_matrix"],
            "it takes whatever has predict_proba for a classifier",
        )
    ),
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_results_are_in_the_inputs_library_and_on_its_device(place):
    given = place.put(X)
    model = fit(given, **place.options)
    arrays = model.labels_, model.positions_, model.cluster_centers_, model.walk_lengths_
    for array in (*arrays, model.predict(given), model.cut(2)):
        assert type(array) is type(given)
        assert array_api_compat.device(array) == array_api_compat.device(given)
    assert model.engine_ == place.engine
    assert same_partition(model.labels_, LABEL)
    assert_close(model.cluster_centers_, [X[label == LABEL].mean(axis=0) for label in range(3)])


def test_the_backend_can_differ_from_the_input():
    torch = pytest.importorskip("torch")
    assert isinstance(fit(X, backend="torch").labels_, np.ndarray)
    model = fit(torch.tensor(X, requires_grad=True), backend="numpy")
    assert isinstance(model.labels_, torch.Tensor)
    assert (model.engine_, fit(torch.tensor(X), backend="torch").engine_) == ("compiled", "array")


@pytest.mark.parametrize("name", ["cupy", "torch"])
def test_a_missing_backend_gives_its_install_line(name, monkeypatch):
    monkeypatch.setitem(sys.modules, f"array_api_compat.{name}", None)
    with pytest.raises(BackendError, match=f"pip install .?{name}"):
        fit(X, backend=name)


def test_cupy_without_a_gpu_does_not_fall_back():
    if pytest.importorskip("cupy").is_available():
        pytest.skip("there is a GPU")
    with pytest.raises(BackendError, match=r"no usable device.*pip install"):
        Backend.choose("cupy", X)


def test_predict_follows_shapes(engine):
    rings, ring = datasets.make_circles(900, noise=0.04, factor=0.4, random_state=0)
    model = fit(rings[:600], 2, **engine)
    assert_equal(model.predict(rings[:600]), model.labels_)
    assert same_partition(np.r_[model.labels_, model.predict(rings[600:])], ring)
    assert model.predict([[1e4, 0]]) == model.labels_[ring[:600] == 0][0]
    assert model.predict([[1e30, 0]])[0] in (0, 1)


def test_cosine_ignores_length(engine):
    rng = np.random.default_rng(0)
    directions = np.eye(3)[LABEL] + rng.normal(0, 0.08, (240, 3))
    model = fit(directions * 10 ** rng.uniform(-3, 3, (240, 1)), metric="cosine", **engine)
    assert same_partition(model.labels_, LABEL)
    assert_equal(model.predict(directions), model.labels_)
    with pytest.raises(ValueError, match="Row 1 of X is all zeros"):
        fit([[1, 2], [0, 0]], metric="cosine")


def test_frames_pipelines_clones_and_pickles():
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = pickle.loads(pickle.dumps(fit(frame, 3)))
    assert model.feature_names_in_.tolist() == ["a", "b"]
    assert_equal(model.predict(frame), model.labels_)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["b", "a"]])
    assert same_partition(make_pipeline(StandardScaler(), clone(model)).fit_predict(frame), LABEL)


def test_rows_of_weight_zero_take_no_part(engine):
    weight = np.arange(240) % 4 > 0
    model, expected = fit(X, sample_weight=weight, **engine), fit(X[weight], **engine)
    assert_equal(model.positions_[weight], expected.positions_)
    assert_equal(model.positions_[~weight], X[~weight])
    assert_equal(model.labels_, expected.predict(X))
    assert len(model.linkage()) == 239


def test_normalised_weights_count_as_whole_particles():
    assert_close(fit(X, sample_weight=np.full(240, 1 / 240)).positions_, fit(X).positions_)


@pytest.mark.parametrize(
    ("columns", "merge", "steps"),
    [(2, "graph", 1), (40, "graph", 1), (2, None, 3), (40, None, 1)],  # in 40-D the degree soars
)
def test_the_short_walk_is_a_prefix(columns, merge, steps):
    points, _ = blobs(1500, columns)
    model = fit(points, merge=merge)
    assert model.n_iter_ == len(list(rwcluster.walk(points, merge=merge))) == steps
    whole = states(points, steps)
    assert_close(model.positions_, whole[-1].positions, 1e-12)
    assert_close(model.walk_lengths_, [state.walk_length for state in whole])


def test_convergence_and_its_absence():
    model = fit(X, stop="converged")
    assert model.walk_lengths_[-1] < 1e-6 < model.walk_lengths_[-2]
    with pytest.warns(ConvergenceWarning, match="max_iter=5"):
        model = fit(X, stop="converged", max_iter=5)
    assert model.n_iter_ == 5
    assert same_partition(model.labels_, LABEL)


@pytest.mark.parametrize("terminal", [False, True])
def test_verbose_reports_on_standard_error(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    fit(X, merge=None)
    capsys.readouterr()  # it may have compiled
    fit(X, merge=None)
    assert capsys.readouterr() == ("", "")
    fit(X, merge=None, verbose=True)
    out, err = capsys.readouterr()
    assert not out
    assert ("3/3" in err) if terminal else err.startswith("step 1 of at most 3")
