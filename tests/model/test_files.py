import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError

import rwcluster
from rwcluster._model import files

from ..helpers import assert_equal, blobs, fit, kinds_of_input

X, LABEL = blobs()
KINDS = kinds_of_input(X)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.rwc"


def rewrite(path, change, sign=False):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    change(header, arrays)
    if sign:
        header["sha256"] = files._digest(header["content"], arrays)
    with path.open("wb") as stream:
        np.savez(stream, header=json.dumps(header), **arrays)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_comes_back_whole(kind, path):
    rows, parameters = KINDS[kind]
    (model := fit(rows, **parameters)).save(str(path))
    loaded = rwcluster.load(path)
    assert loaded.get_params() == model.get_params()
    assert vars(loaded).keys() == vars(model).keys()
    for name in [*(name for name in vars(model) if name.endswith("_")), "exemplars_"]:
        pair = getattr(loaded, name), getattr(model, name)
        assert type(pair[0]) is type(pair[1])
        assert_equal(*(value.toarray() if sparse.issparse(value) else value for value in pair))
    assert_equal(loaded.predict(rows, True), model.predict(rows, True))
    assert_equal(loaded.predict_proba(rows), model.predict_proba(rows))
    assert_equal(loaded.cut(2), model.cut(2))
    assert_equal(loaded.linkage(), model.linkage())


def test_a_model_of_any_backend_opens_on_numpy(place, path):
    model = fit(place.put(X), random_state=np.random.default_rng(0), **place.options)
    model.save(path)
    assert_equal(rwcluster.load(path).predict(X), model.labels_)
    assert isinstance(rwcluster.load(path).labels_, np.ndarray)


def test_columns_are_found_by_name(path):
    frame = pd.DataFrame(X * [1, -1], columns=["width", "height"])
    (model := fit(frame)).save(path)
    loaded, other = rwcluster.load(path), frame[["height", "width"]].assign(note="text")
    assert_equal(loaded.predict(other), model.labels_)
    assert_equal(loaded.predict(pl.from_pandas(other)), model.labels_)
    with pytest.raises(ValueError, match=r"needs the column 'height'.*Is 'heigth' the same"):
        loaded.predict(frame.rename(columns={"height": "heigth"}))
    assert_equal(loaded.predict(other.rename(columns={"height": "Height "})), model.labels_)
    with pytest.raises(ValueError, match="2 columns called 'width'"):
        loaded.predict(frame[["width", "height", "width"]])


def test_numbered_columns_are_taken_in_order(path):
    (model := fit(pd.DataFrame(X * [1, -1], columns=[1, 0]))).save(path)
    assert_equal(rwcluster.load(path).predict(pd.DataFrame(X * [1, -1])), model.labels_)


def test_damage_is_refused_or_harmless(path):
    (model := fit(X[:30])).save(path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=150):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            assert_equal(rwcluster.load(path).predict(X, True), model.predict(X, True))
        except ValueError as error:
            refused += "damaged" in str(error)
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="damaged"):
            rwcluster.load(path)
    assert refused > 100


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_opening_runs_no_code(path, tmp_path):
    trap = Touch(tmp_path / "ran")
    path.write_bytes(pickle.dumps(trap))
    with pytest.raises(ValueError, match="not a model file"):
        rwcluster.load(path)
    fit(X).save(path)
    rewrite(path, lambda _, arrays: arrays.update({"model.label": np.array([trap])}))
    with pytest.raises(ValueError, match="damaged"):
        rwcluster.load(path)
    assert not trap.path.exists()


@pytest.mark.parametrize(
    ("change", "sign", "cause"),
    [
        (lambda header, _: header.update(version=3), False, "version 3.*Upgrade"),
        (lambda _, arrays: arrays["model.points"].fill(0), False, "checksum"),
        (lambda _, arrays: arrays.pop("model.weight"), True, "damaged"),
        (lambda _, arrays: arrays["model.rank"].fill(10**6), True, "'rank' does not fit"),
        (lambda header, _: header["content"]["attributes"].update(predict=1), True, "more than"),
    ],
)
def test_an_edited_file_is_refused(path, change, sign, cause):
    fit(X).save(path)
    rewrite(path, change, sign)
    with pytest.raises(ValueError, match=cause):
        rwcluster.load(path)


def test_a_failed_save_keeps_the_old_file(path):
    fit(X).save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="metric is a function"):
        fit(X[:20], metric=lambda a, b: abs(a - b).sum()).save(path)
    with pytest.raises(NotFittedError):
        rwcluster.RandomWalkClustering().save(path)
    with pytest.raises(FileNotFoundError, match=r"nowhere/model'"):
        fit(X).save(path.parent / "nowhere" / "model")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
