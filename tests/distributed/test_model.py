"""What a fit on Dask can do beside labelling: raw tables, levels, descriptions and saving."""

import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import rwcluster

from ..helpers import assert_close, assert_equal, blobs, corners, fit, with_gaps
from .test_fit import divided, region_sizes

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("client")]
X, LABEL = corners(3000, gap=7)


@pytest.fixture(scope="module")
def fits(client):
    return divided(X, noise=True), fit(X, noise=True)


def lazy(rows):
    return da.from_array(rows, (700, -1))


def test_a_saved_model_opens_without_dask(fits, tmp_path):
    found, expected = fits
    found.save(tmp_path / "all.rwc")
    whole = rwcluster.load(tmp_path / "all.rwc")
    assert_equal(whole.predict(X * 1.1), expected.predict(X * 1.1))
    assert_close(whole.predict(X, True)[1], expected.probabilities_, 1e-3)
    assert_equal(whole.recut(2).predict(X), expected.cut(2))
    found.save(tmp_path / "few.rwc", max_rows=300)
    np.save(tmp_path / "X.npy", X)
    code = (
        "import sys; sys.modules.update(dask=None, distributed=None); import numpy, rwcluster; "
        "model = rwcluster.load('few.rwc'); print(len(model.labels_), "
        "*model.predict(numpy.load('X.npy')))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    rows, *labels = map(int, printed.split())
    assert rows <= 300
    assert (labels == expected.labels_).mean() > 0.995


def test_levels_and_recut(fits, tmp_path):
    found, expected = fits
    assert found.levels_ == expected.levels_
    for count in (2, 9):
        cut, own = found.recut(count), expected.recut(count)
        assert cut.n_clusters_ == count
        assert_equal(cut.labels_, own.labels_)
        assert_close(cut.probabilities_, own.probabilities_, 1e-4)
        assert_close(cut.cluster_centers_, own.cluster_centers_)
        assert_equal(cut.predict(X[:300] * 1.1), own.predict(X[:300] * 1.1))
    cut.save(tmp_path / "m")
    assert_equal(rwcluster.load(tmp_path / "m").predict(X), own.labels_)
    assert_equal(found.labels_, expected.labels_)


def test_predict_proba(fits):
    found, expected = fits
    shares = found.predict_proba(lazy(X))
    assert shares.chunks == (lazy(X).chunks[0], (4,))
    assert_close(shares.compute(), expected.predict_proba(X), 1e-3)
    assert isinstance(found.predict_proba(X[:5]), np.ndarray)


def test_describe_counts_all_rows_and_profiles_a_sample(fits, monkeypatch):
    found, expected = fits
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(note=np.array(list("wxyz"))[LABEL])
    table = dd.from_pandas(frame, npartitions=4)
    own, profile = expected.describe(frame).to_frame(), found.describe(table).to_frame()
    for cluster, rows in enumerate(profile.pop("exemplars")):
        assert expected.labels_[rows].tolist() == [cluster] * 5
    pd.testing.assert_frame_equal(profile, own.drop(columns="exemplars"), atol=1e-4)
    monkeypatch.setattr("rwcluster._distributed.sampling._ROWS", 600)
    for rows in (lazy(X), lazy(X[::-1]), X):
        profile = found.describe(rows).to_frame()
        assert set(profile["size"]) == set(own["size"])
    assert set(found.describe(lazy(X[:1000])).to_frame()["size"]) <= set(
        np.bincount(expected.labels_[:1000] + 1)
    )


def raw_table(rows=3000):
    rng, (points, label) = np.random.default_rng(0), blobs(rows, 3, gap=7)
    points = with_gaps(points, 0.02)
    frame = pd.DataFrame({
        "id": [f"c{i}" for i in range(rows)],
        "spent": np.exp(points[:, 0] / 3 + 5),
        "visits": (points[:, 1] + 5).round(),
        "age": 40 + 3 * points[:, 2],
        "plan": np.array(list("abc"))[np.where(rng.random(rows) < 0.9, label, 0)],
        "noise": rng.normal(size=rows),
    })  # fmt: skip
    return frame, label


@pytest.mark.filterwarnings("ignore:Some columns are not clustered")
@pytest.mark.parametrize(("scale", "missing"), [("auto", "nearest"), ("zscore", "drop")])
def test_a_raw_table(scale, missing, tmp_path):
    frame, label = raw_table()
    if scale != "auto":
        frame = frame.drop(columns=["id", "noise"]).astype({"plan": "category"})
    table, options = dd.from_pandas(frame, npartitions=5), {"scale": scale, "missing": missing}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rwcluster._distributed.learning._SAMPLE_ROWS", (1500, 1500))
        found = divided(table, memory_limit="7MB", **options)
    assert len(region_sizes(found)) > 1
    expected, labels = fit(frame, **options), found.labels_.compute()
    assert_equal(labels < 0, expected.labels_ < 0)
    assert adjusted_rand_score(label, labels) > adjusted_rand_score(label, expected.labels_) - 0.03
    assert found.cluster_centers_.shape == expected.cluster_centers_.shape
    assert found.positions_.compute().shape == frame.shape
    assert [row["column"] for row in found.scaling_] == [r["column"] for r in expected.scaling_]
    assert_equal(found.predict(table[list(frame)[::-1]] if scale == "auto" else table), labels)
    assert_equal(found.predict(frame[:50]), labels[:50])
    assert_equal(found.predict_proba(table).compute().argmax(1)[labels >= 0], labels[labels >= 0])
    shares = (frame.plan == "b")[labels >= 0].groupby(labels[labels >= 0]).mean()
    assert_close(found.describe(table).heat_map()["plan = b"].to_numpy(), shares.to_numpy(), 1e-3)
    found.save(tmp_path / "m")
    assert (rwcluster.load(tmp_path / "m").predict(frame) == labels).mean() > 0.995


def test_gaps_in_an_array():
    rows = with_gaps(blobs(3000, 4)[0], 0.05)
    rows[7] = np.nan
    found, expected = divided(rows, missing="nearest"), fit(rows, missing="nearest")
    assert adjusted_rand_score(found.labels_.compute(), expected.labels_) > 0.99
    assert found.labels_[7].compute() == -1
    assert np.abs(found.probabilities_.compute() - expected.probabilities_).mean() < 0.02
    assert np.isnan(found.positions_[7].compute()).all()


def test_a_gap_in_a_frame_is_named_by_its_row():
    frame = raw_table()[0].drop(columns="id").dropna().reset_index(drop=True)
    frame.loc[2500, "age"] = np.nan
    with pytest.raises(ValueError, match=r"'age'.* row 2500"):
        divided(dd.from_pandas(frame, npartitions=5), scale="auto")


def test_numbers_that_are_categories_stay_so():
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(shop=pd.Categorical(500 * (LABEL % 2)))
    assert_equal(divided(dd.from_pandas(frame, npartitions=3)).labels_, fit(frame).labels_)
