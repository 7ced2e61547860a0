import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from ..helpers import assert_close, assert_equal, corners, fit, same_partition, with_gaps

PLANS = np.array(["basic", "family", "premium", "trial"])


def table(points, **categories):
    frame = pd.DataFrame(points).add_prefix("x")
    return frame.assign(**{name: pd.Categorical(cells) for name, cells in categories.items()})


def mostly(label, right=0.87, seed=0):
    rng = np.random.default_rng(100 + seed)
    return PLANS[np.where(rng.random(len(label)) < right, label, rng.integers(4, size=len(label)))]


NEAR, LABEL = corners(900, 2.5, 3)
TOLD = table(NEAR, plan=mostly(LABEL))


@pytest.mark.parametrize("columns", [2, 6])
@pytest.mark.parametrize("rows", [150, 2000])
def test_meaningless_categories_leave_four_groups(rows, columns):
    (points, label), rng = corners(rows, 10, columns), np.random.default_rng(1)
    frame = table(
        points, flag=rng.random(rows) < 0.5, colour=rng.choice(PLANS, rows),
        name=[f"row {i}" for i in range(rows)], same=["one"] * rows,
    )  # fmt: skip
    assert same_partition(fit(frame).labels_, label)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_an_informative_category_separates_overlapping_groups(metric, engine):
    assert ari(LABEL, fit(NEAR, 4, metric=metric).labels_) < 0.55
    model = fit(TOLD, metric=metric, **engine)
    assert ari(LABEL, model.labels_) > 0.7
    assert_equal(model.predict(TOLD), model.labels_)


@pytest.mark.parametrize("count", [1, 3])
def test_the_exceptions_to_categories_are_no_clusters(count):
    points, label = corners(1500, 8, 4)
    frame = table(points, **{f"c{i}": mostly(label, 0.75, i) for i in range(count)})
    assert fit(frame).n_clusters_ == 4


def test_the_units_of_the_numbers_do_not_matter():
    assert_equal(fit(table(NEAR * 1e-6, plan=TOLD["plan"])).labels_, fit(TOLD).labels_)


def test_categories_alone():
    label = np.arange(900) % 4
    frame = table(np.empty((900, 0)), **{f"c{i}": mostly(label, 0.8, i) for i in range(8)})
    model = fit(frame)
    assert ari(label, model.labels_) > 0.9
    assert_equal(model.predict(frame), model.labels_)


def test_results_have_the_frames_columns():
    frame = TOLD[["x0", "plan", "x1", "x2"]]
    model = pickle.loads(pickle.dumps(fit(frame)))
    assert model.feature_names_in_.tolist() == list(frame)
    means = frame.drop(columns="plan").groupby(model.labels_).mean()
    assert_close(model.cluster_centers_[:, [0, 2, 3]], means.to_numpy())
    assert np.isnan(model.positions_[:, 1]).all()
    assert_equal(model.predict(frame.astype({"plan": str})), model.labels_)


def test_polars_and_arrow_frames():
    expected, arrow = fit(TOLD).labels_, pa.Table.from_pandas(TOLD)
    assert_equal(fit(pl.from_arrow(arrow)).labels_, expected)
    assert_equal(fit(arrow).predict(arrow), expected)


def test_other_spellings_gaps_and_new_values():
    frame = table(with_gaps(NEAR, 0.03), vip=LABEL % 2 == 0)
    model = fit(frame, missing="nearest")
    assert_equal(model.predict(frame.assign(vip=np.where(LABEL % 2, " No", "YES"))), model.labels_)
    with pytest.warns(UserWarning, match="'vip' has values.*'maybe'"):
        unknown = model.predict(frame.assign(vip="maybe"))
    assert_equal(unknown, model.predict(frame.assign(vip=None)))
    assert unknown.min() == 0


@pytest.mark.parametrize("levels", [[10115, 80331], ["01", "02"], [False, True], [0.5, 7.0]])
def test_codes_are_categories_and_keep_their_values(levels):
    (points, label), pick = corners(400, 10), np.random.default_rng(1).integers(2, size=400)
    frame = table(points, zone=np.array(levels)[pick])
    model = fit(frame)
    assert same_partition(model.labels_, label)
    assert_close(
        model.cluster_centers_, frame.astype(float).groupby(model.labels_).mean().to_numpy()
    )


def test_an_array_has_the_frames_columns():
    frame = table(NEAR, flag=LABEL > 1, code=LABEL % 2)[["x0", "flag", "x1", "code", "x2"]]
    model = fit(frame)
    assert_equal(model.predict(frame.to_numpy(float)), model.labels_)


def test_bands_dates_lists_and_an_empty_column():
    frame = TOLD.assign(
        band=pd.cut(TOLD["x0"], 3), empty=pd.Categorical([None] * 900),
        day=pd.Categorical(pd.to_datetime(LABEL, unit="D")),
    )  # fmt: skip
    model = fit(frame)
    assert_equal(model.predict(frame), model.labels_)
    assert "1970-01-0" in str(model.describe(frame[["band", "day"]]))
    nested = pd.DataFrame({"plan": TOLD["plan"], "vector": list(NEAR)})
    assert_equal(fit(nested).predict(nested), fit(TOLD).labels_)


def test_spellings_of_one_value_and_of_none():
    codes, half = np.array(["1", "2", "a", "b"])[LABEL], np.arange(900) % 2 == 0
    other = np.where(half, codes, np.array(["1.0", " 2.0", "A", "B"])[LABEL])
    assert_equal(fit(table(NEAR, k=other)).labels_, fit(table(NEAR, k=codes)).labels_)
    marked, empty = (table(NEAR, k=np.where(half, codes, gap)) for gap in ("NA", None))
    assert_equal(fit(marked).labels_, fit(empty).labels_)


@pytest.mark.parametrize("seed", range(5))
def test_empty_cells_form_no_clusters(seed):
    points, label = corners(600, 10, 3, seed)
    cells = np.where(np.random.default_rng(50 + seed).random(600) < 0.3, None, PLANS[label])
    assert same_partition(fit(table(points, plan=cells)).labels_, label)


def test_an_update_weighs_the_categories_again():
    first = TOLD["plan"] == "basic"
    model, together = (
        fit(TOLD[first]).partial_fit(TOLD[~first]),
        pd.concat([TOLD[first], TOLD[~first]]),
    )
    assert same_partition(model.predict(together), fit(together).labels_)
    alone = TOLD[["plan"]]
    assert fit(alone[first]).partial_fit(alone[~first]).describe(alone[:50])[3]["size"] > 0


def test_what_was_taken_as_numbers_still_is():
    frame = pd.DataFrame(NEAR).assign(stars=pd.Categorical(LABEL, ordered=True)).rename(columns=str)
    assert_equal(fit(frame).positions_, fit(np.c_[NEAR, LABEL]).positions_)
    assert fit(pd.DataFrame({"a": [True, 2.5, "3"], "b": [1, 2, 3]})).positions_.shape == (3, 2)
    flags, paper = table(NEAR[:200], vip=LABEL[:200] > 1), {"n_clusters": 2, "merge": "centroid"}
    assert_equal(fit(flags, **paper).positions_, fit(flags.astype(float), **paper).positions_)


def test_refusals():
    with pytest.raises(ValueError, match=r"'plan' holds text.*astype\('category'\)"):
        fit(TOLD.astype({"plan": str}))
    with pytest.raises(ValueError, match="need the metric 'euclidean' or 'manhattan'"):
        fit(TOLD, metric="cosine")
    model = fit(TOLD)
    with pytest.raises(ValueError, match="3 numbers and 1 categories"):
        model.predict(NEAR)
    with pytest.raises(ValueError, match="needs the column 'plan'"):
        model.predict(TOLD.drop(columns="plan"))
