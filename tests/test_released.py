"""What users stored or wrote with a released version."""

import json
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

import rwcluster
from rwcluster import RandomWalkClustering
from rwcluster._model import pickles

from .helpers import assert_close, assert_equal, blobs, fit, same_partition

PICKLES = Path(__file__).with_name("fixtures") / "version1" / "pickles"
SECOND = Path(__file__).with_name("fixtures") / "version2" / "pickles"
THIRD = Path(__file__).with_name("fixtures") / "version3" / "stored"


@pytest.mark.parametrize("path", sorted(PICKLES.glob("*.joblib")), ids=lambda path: path.stem)
def test_an_estimator_of_the_first_release(path):
    old, gave = joblib.load(path), dict(np.load(path.with_suffix(".npz")))
    for model in (old, pickle.loads(pickle.dumps(old))):
        for name in filter(lambda name: name.endswith("_"), gave):
            assert_equal(getattr(model, name), gave[name])
        assert_equal(model.predict(gave["queries"]), gave["predicted"])
        for count, labels in zip(gave.get("counts", []), gave.get("cuts", []), strict=True):
            if (
                count <= model._model().clustering.hierarchy.tree.leaves
            ):  # finer cuts were never stored
                assert_equal(model.cut(count), labels)
            assert model.cut(count).max() == labels.max()
        if model.merge:
            assert_close(model.linkage()[-8:, 2:], gave["linkage"][-8:, 2:])
        with pytest.raises(ValueError, match="Fit it again"):
            model.predict(gave["queries"], return_probabilities=True)
    assert clone(old).fit(gave["positions_"]).probabilities_.shape == gave["labels_"].shape


@pytest.mark.parametrize("path", sorted(SECOND.glob("*.joblib")), ids=lambda path: path.stem)
def test_an_estimator_of_the_second_release(path):
    old, gave = joblib.load(path), joblib.load(path.with_suffix(".gave"))
    for model in (old, pickle.loads(pickle.dumps(old))):
        for name in filter(lambda name: name.endswith("_"), gave):
            pair = getattr(model, name), gave[name]
            assert_equal(*(value.toarray() if sparse.issparse(value) else value for value in pair))
        labels, strength = model.predict(gave["queries"], return_probabilities=True)
        assert_equal(labels, gave["predicted"])
        assert_close(strength, gave["strength"], 1e-6)
        for count, labels in gave["cuts"].items():
            assert_equal(model.cut(count), labels)
        assert_close(model.linkage(), gave["linkage"])
        assert (model.n_walks, model.cluster_support_) == (1, None)
    assert clone(old).get_params().keys() == RandomWalkClustering().get_params().keys()


@pytest.mark.parametrize(("suffix", "load"), [(".joblib", joblib.load), (".rwc", rwcluster.load)])
@pytest.mark.parametrize("name", sorted(path.stem for path in THIRD.glob("*.npz")))
def test_a_model_of_the_third_release(name, suffix, load, tmp_path):
    old, gave = load(THIRD / f"{name}{suffix}"), dict(np.load(THIRD / f"{name}.npz"))
    if "queries" not in gave:
        queries = pd.read_csv(THIRD / f"{name}.csv", float_precision="round_trip")
    else:
        queries = sparse.csr_array(gave["queries"]) if name == "sparse" else gave["queries"]
    old.save(tmp_path / "again.rwc")
    for model in (old, pickle.loads(pickle.dumps(old)), rwcluster.load(tmp_path / "again.rwc")):
        assert json.loads(str(gave["parameters"])).items() <= model.get_params().items()
        for key in filter(lambda key: key.endswith("_"), gave):
            value = getattr(model, key)
            assert_equal(value.toarray() if sparse.issparse(value) else value, gave[key])
        labels, strength = model.predict(queries, return_probabilities=True)
        assert_equal(labels, gave["predicted"])
        assert_close(strength, gave["strength"], 1e-6)
        assert_close(model.predict_proba(queries), gave["shares"], 1e-6)
        assert_equal([model.cut(count) for count in (1, 2, 3, 5, 9)], gave["cuts"])
        assert_close(model.linkage(), gave["linkage"])
        assert_equal(np.concatenate(model.exemplars_), gave["exemplars"])


def test_a_pickle_names_no_private_class_and_has_a_version(place, monkeypatch):
    X, label = blobs()
    model = fit(place.put(X), noise=True, **place.options)
    state = model.__getstate__()
    stored = pickle.dumps(state["_fitted"])
    assert not [word for _, word, _ in pickletools.genops(stored) if "rwcluster" in str(word)]
    again = RandomWalkClustering.__new__(RandomWalkClustering)
    again.__setstate__(state | {"_fitted": pickle.loads(stored)})
    assert same_partition(again.cut(3), model.labels_)
    assert_close(again.predict(X, return_probabilities=True)[1], model.probabilities_, 1e-5)
    assert len(set(label)) == again.n_clusters_
    monkeypatch.setattr(pickles, "VERSION", 1)
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        again.__setstate__(state)


def test_a_model_file_of_version_1():
    """It was fitted on ``customers.py 150``, with scaling, a category, gaps and noise."""
    folder = Path(__file__).with_name("fixtures") / "model1"
    model, gave = rwcluster.load(folder / "customers.rwc"), pd.read_csv(folder / "predicted.csv")
    labels, strength = model.predict(gave, return_probabilities=True)
    assert_equal(labels, gave["cluster"])
    assert_close(strength, gave["probability"].to_numpy(), 1e-4)
    assert_equal(model.cut(model.n_clusters_), model.labels_)
    assert len(model.partial_fit(gave).linkage()) == 189
