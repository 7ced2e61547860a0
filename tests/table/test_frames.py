"""A data frame is read in the same way, whichever library holds it."""

import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from rwcluster import RandomWalkClustering, plot
from rwcluster._settings import Settings
from rwcluster._table.scaling import Moments

from ..helpers import assert_close, assert_equal, blobs, fit, with_gaps

POINTS, LABEL = blobs(300, 3)
FRAME = pd.DataFrame(POINTS, columns=["a", "b", "c"])
KIND = pd.Categorical(np.array(list("xyz"))[LABEL])
LIBRARIES = pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas, pa.RecordBatch.from_pandas]
)
WHEN = pd.date_range("2024-01-01", periods=300, freq="h")


@LIBRARIES
@pytest.mark.parametrize("when", [WHEN, WHEN.tz_localize("UTC"), WHEN.date, WHEN - WHEN[0]])
def test_dates_and_times_are_not_measurements(convert, when):
    with pytest.raises(ValueError, match="'c' holds dates or times"):
        fit(convert(FRAME.assign(c=when)))
    with pytest.raises(ValueError, match="'c' holds dates or times"):
        fit(convert(FRAME)).predict(convert(FRAME.assign(c=when)))


@LIBRARIES
def test_a_list_beside_numbers(convert):
    table = convert(pd.DataFrame({"pair": POINTS[:, :2].tolist(), "c": POINTS[:, 2]}))
    model = fit(table)
    assert_equal(model.positions_, fit(POINTS).positions_)
    assert_equal(model.predict(table), model.labels_)
    with pytest.raises(ValueError, match="4 numbers in a row"):
        model.predict(convert(pd.DataFrame({"pair": POINTS.tolist(), "c": POINTS[:, 2]})))


def test_views_of_text_can_be_categories():
    words = pa.array(list("xyz"), pa.string_view())
    table = pa.table({**FRAME, "kind": pa.DictionaryArray.from_arrays(LABEL, words)})
    assert_equal(fit(table).probabilities_, fit(FRAME.assign(kind=KIND)).probabilities_)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_frame_keeps_its_numeric_categories():
    dask_frames = pytest.importorskip("dask.dataframe")
    table = FRAME.assign(shop=pd.Categorical(np.random.default_rng(0).choice([1, 500], 300)))
    lazy = dask_frames.from_pandas(table, npartitions=2)
    assert_equal(fit(lazy).labels_, fit(table).labels_)


@LIBRARIES
def test_text_is_left_out_of_a_picture(convert):
    from matplotlib.figure import Figure

    ax = plot.clusters(convert(FRAME[["a", "b"]].assign(name="x")), LABEL, ax=Figure().gca())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_stored_codes_give_back_the_same_points(dtype):
    table = FRAME.astype(dtype).assign(kind=KIND, same=pd.Categorical(["x"] * 300), more=KIND)
    table.loc[::7, "kind"] = None
    model = fit(table, sample_weight=np.arange(300) % 4)
    assert model.__getstate__()["_fitted"]["points"].shape[1] == 3
    points = (
        m._model().clustering.particles.points for m in (model, pickle.loads(pickle.dumps(model)))
    )
    assert_equal(*points)


def traits(description):
    return [(row["size"], row["column_1"], row["typical_1"]) for row in description]


def test_shuffled_rows_are_described_by_their_own_labels():
    model, named = fit(FRAME), FRAME.assign(name="x")
    assert traits(model.describe(named.sample(frac=1, random_state=0))) == traits(
        model.describe(named)
    )
    X = sparse.csr_array(4 * np.eye(3)[LABEL] + POINTS % 1)
    model, order = fit(X), np.random.default_rng(0).permutation(300)
    assert traits(model.describe(X[order])) == traits(model.describe(X))


def test_shuffled_rows_in_other_units_are_refused():
    model, raw = fit(POINTS), (1000 * FRAME + 5e4).assign(name="x")
    assert all(column for _, column, _ in traits(model.describe(raw)))
    with pytest.raises(ValueError, match="another order"):
        model.describe(raw.sort_values("a"))


def test_moments_add_up():
    X = with_gaps(POINTS * [1, 1e200, 0])
    X[:100, 0] = np.nan
    whole, parts = Moments.of(X), Moments.of(X[:100]).plus(Moments.of(X[100:]))
    for one, other in zip(whole, parts, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-12)
    filled = whole.filled_with(whole.average, len(X))
    assert_close(filled.deviation, Moments.of(np.where(np.isnan(X), whole.average, X)).deviation)


def test_the_settings_have_the_estimators_defaults():
    assert {f.name: f.default for f in fields(Settings)} == RandomWalkClustering().get_params()
