"""``scale`` and ``column_weights``."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import fcluster
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.preprocessing import minmax_scale, scale

import rwcluster
from rwcluster._arrays.backend import to_host
from training import raw_tables

from ..helpers import assert_close, assert_equal, blobs, fit, same_partition, with_gaps

POINTS, LABEL = blobs(450, 3, gap=9)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "spent": np.exp(0.5 * POINTS[:, 0] + 3).round(2),
        "plan": np.where(RNG.random(450) < 0.9, np.array(list("xyz"))[LABEL], "x"),
        "age": (30 + 2 * POINTS[:, 1]).round(),
        "year": RNG.integers(2021, 2024, 450),
        "weight": (5 + POINTS[:, 2] / 4).round(2),
        "member": RNG.random(450) < 0.5,
    }
)


def auto(table, count=None, **parameters):
    return fit(table, count, scale="auto", **parameters)


def weights(model):
    return {row["column"]: row["weight"] for row in model.scaling_}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    [
        raw_tables.skewed_amounts, raw_tables.unrelated_steps, raw_tables.noise_columns,
        raw_tables.a_common_size, raw_tables.rounded_measurements, raw_tables.answers,
        raw_tables.flags, raw_tables.mistyped_values, raw_tables.gaps,
        raw_tables.one_mixed_population, raw_tables.one_population_of_unrelated_steps,
    ],
)  # fmt: skip
def test_a_raw_table_gives_its_groups(kind):
    tables = [raw_tables.draw(kind, seed) for seed in (1000, 1001, 1002)]
    scores = [ari(y[y >= 0], auto(t, missing="nearest").labels_[y >= 0]) for t, y in tables]
    assert np.median(scores) > 0.9


def test_every_method_takes_raw_rows(tmp_path):
    model = auto(TABLE)
    assert same_partition(model.labels_, LABEL)
    model.save(tmp_path / "m")
    for same in model, pickle.loads(pickle.dumps(model)), rwcluster.load(tmp_path / "m"):
        for rows in TABLE, TABLE.iloc[:, ::-1], pl.from_pandas(TABLE), TABLE.to_numpy():
            labels, strength = same.predict(rows, return_probabilities=True)
            assert_equal(labels, model.labels_)
            assert_close(strength, model.probabilities_, 1e-5)
        assert_equal(same.predict_proba(TABLE).argmax(axis=1), model.labels_)
        assert str(same.scaling_) == str(model.scaling_)
    assert model.cluster_centers_.shape == (3, 6)
    assert_close(model.cluster_centers_[:, 2], TABLE.groupby(model.labels_).age.mean(), 0.3)
    assert same_partition(model.cut(7), fcluster(model.linkage(), 7, "maxclust"))
    assert_equal(model.cut(5), auto(TABLE, 5).labels_)
    shuffled = TABLE.sample(frac=1, random_state=0)
    assert model.describe(shuffled)[0]["typical_1"] == model.describe(TABLE)[0]["typical_1"]


def test_more_rows_keep_the_encoding_and_the_numbers():
    model = auto(TABLE[:300], missing="drop")
    before, new = model.predict(TABLE), TABLE[300:].copy()
    new.loc[300, "age"] = np.nan
    assert_equal(model.partial_fit(new).labels_, np.r_[-1, before[301:]])
    assert_equal(model.partial_fit(TABLE[:9]).labels_, before[:9])
    assert model.cut(3)[300] == -1


@pytest.mark.parametrize("rows", [450, 6000])
def test_the_order_of_rows_and_columns_does_not_matter(rows):
    X, _ = blobs(rows, 4, gap=3)
    table = pd.DataFrame(with_gaps(X.round(1), 0.02), columns=list("abcd")).assign(
        one=np.arange(rows) % 2,
        other=np.arange(rows) // 2 % 2,
        kind=np.where(X[:, 0] > 1, "x", "y"),
    )
    order = np.random.default_rng(0).permutation(rows)
    first, second = (auto(t, 6, missing="nearest") for t in (table, table.iloc[order, ::-1]))
    assert same_partition(first.labels_[order], second.labels_)


def test_equal_rows_share_a_label_and_a_weight_counts_as_copies():
    X = POINTS[:, :2].round()
    distinct, row, copies = np.unique(X, axis=0, return_inverse=True, return_counts=True)
    assert_equal(auto(X, 8).labels_, auto(distinct, 8, sample_weight=copies).labels_[row])


def test_it_runs_on_every_backend(place):
    X = TABLE.drop(columns="plan").to_numpy(float)
    model = auto(place.put(X), **place.options)
    assert type(model.labels_) is type(model.positions_) is type(place.put(X))
    assert_equal(model.labels_, auto(X).labels_)
    assert_equal(model.predict(place.put(X)), model.labels_)
    assert np.isfinite(to_host(model.positions_)).all()


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta((40 * POINTS[:, 2]).round(), "D")
WRITTEN = {
    "numbers in $": (POINTS[:, 2].round(2) * 1000, lambda v: [f"${x:,.2f}" for x in v]),
    "numbers in %": (POINTS[:, 2].round(1), lambda v: [f"{x}%" for x in v]),
    "numbers in kg": (POINTS[:, 2].round(1), lambda v: [f"{x} kg" for x in v]),
    "numbers in €": (POINTS[:, 2].round(2), lambda v: [f"{x:.2f} €".replace(".", ",") for x in v]),
    "dates": (DAYS, lambda v: v),
    "dates ": (DAYS, lambda v: v.strftime("%Y-%m-%dT00:00:00Z")),
    "dates  ": (DAYS, lambda v: v.strftime("%d/%m/%Y")),
    "dates   ": (DAYS, lambda v: v.strftime("%m/%d/%y 12:00 AM")),
}


@pytest.mark.parametrize("words", WRITTEN)
def test_units_and_dates_are_read(cli, words):
    values, write = WRITTEN[words]
    plain = (values - pd.Timestamp(0)).days if "dates" in words else values
    expected, table = auto(TABLE.assign(weight=plain)), TABLE.assign(weight=write(values))
    model = auto(table)
    assert_close(model.cluster_centers_[:, 4], expected.cluster_centers_[:, 4], 1e-6)
    assert words.strip() in model.scaling_[4]["treatment"]
    assert_equal(model.predict(table[:1]), model.labels_[:1])
    table.to_csv("in.csv", index=False)
    assert cli("fit in.csv --scale auto --save-model m").labels == model.labels_.tolist()
    assert cli("predict m in.csv").labels == model.labels_.tolist()
    assert ("-" in str(model.describe(table[["weight"]])).split("\n")[3].split()[1][1:]) == (
        "dates" in words
    )


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "jsonl"])
def test_each_column_with_a_unit_has_its_own_decimal_mark(cli, suffix):
    x, whole = POINTS[:, 0].round(3) + 19, (900 + 5000 * LABEL**2 + 9 * POINTS[:, 1]).round()
    plain = pd.DataFrame({"x": x, "eur": whole + 0.25, "whole": whole, "usd": whole})
    table = plain.assign(
        eur=[f"{v:_.2f}\u202f€".replace(".", ",").replace("_", ".") for v in plain.eur],
        whole=[f"{v:_.0f} EUR".replace("_", ".") for v in whole],
        usd=[f"${v:,.0f}" for v in whole],
    )
    expected = auto(plain).cluster_centers_
    assert_close(auto(table.astype(str)).cluster_centers_, expected, 1e-6)
    if suffix == "jsonl":
        table.to_json("in", orient="records", lines=True)
    else:
        getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(f"in.{suffix}", index=False)
        Path(f"in.{suffix}").rename("in")
    assert cli("fit in --scale auto --save-model m").code == 0
    assert_close(rwcluster.load("m").cluster_centers_, expected, 1e-6)


def test_dates_in_another_format_are_named():
    model = auto(TABLE.assign(weight=DAYS.strftime("%d/%m/%Y")), missing="nearest")
    with pytest.warns(UserWarning, match="'weight' has text"):
        model.predict(TABLE.assign(weight=DAYS.strftime("%m/%d/%Y")))


def test_another_unit_is_never_read_as_the_usual_one():
    table = TABLE.assign(weight=[f"{v} kg" for v in TABLE.weight])
    table.loc[7, "weight"] = "500 g"
    with pytest.raises(ValueError, match=r"'weight' has '500 g' in row 7.*missing='nearest'"):
        auto(table)
    with pytest.warns(UserWarning, match="'weight' has text"):
        assert auto(table, missing="drop").labels_[7] == -1


def test_what_cannot_be_clustered_is_carried_and_named():
    more = {
        "number": RNG.permutation(450), "customer_id": RNG.integers(10**6, size=450), "one": 1,
        "note": [f"call {i}" for i in range(450)], "rare": np.where(LABEL, np.nan, POINTS[:, 0]),
    }  # fmt: skip
    with pytest.warns(UserWarning, match="'number' numbers the rows.*'rare' is mostly empty"):
        model = auto(TABLE.assign(**more))
    assert_equal(model.probabilities_, auto(TABLE).probabilities_)
    assert_equal(model.predict(TABLE), model.labels_)
    assert model.positions_.shape == (450, 11)
    frame = model.scaling_.to_frame().set_index("column")
    assert frame.treatment[list(more)].str.startswith("not clustered").all()
    assert frame.weight.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="No column is left"):
        auto(pd.DataFrame(more))


def test_weights_override_what_was_learnt(tmp_path):
    plain = auto(TABLE)
    assert weights(plain)["member"] < 0.02 < weights(plain)["age"]
    assert_equal(auto(TABLE, column_weights={"age": 1}).probabilities_, plain.probabilities_)
    without = auto(TABLE, column_weights={"AGE": 0})
    assert weights(without)["age"] == 0
    assert_equal(without.predict(TABLE.assign(age=99)), without.labels_)
    forced = auto(TABLE, 2, column_weights={5: 10})
    assert same_partition(forced.labels_, TABLE.member)
    forced.save(tmp_path / "m")
    assert rwcluster.load(tmp_path / "m").column_weights == {5: 10}


@pytest.mark.parametrize(("name", "by_hand"), [("zscore", scale), ("minmax", minmax_scale)])
def test_plain_scaling_and_weights(name, by_hand):
    X, factors = POINTS * [1, 1e4, 1e-3], [1, 0.5, 2]
    model, same = fit(X, scale=name, column_weights=factors), fit(by_hand(X) * factors)
    assert_close(model.probabilities_, same.probabilities_, 1e-5)
    assert_equal(model.predict(X), same.labels_)
    assert_close(model.cluster_centers_, pd.DataFrame(X).groupby(model.labels_).mean(), 1e-6)
    assert "weighted by 2" in model.scaling_[2]["treatment"]
    assert_equal(model.partial_fit(X[:50]).labels_, same.labels_[:50])


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (POINTS, {"scale": "robust"}, "scale must be"),
        (POINTS, {"scale": "auto", "metric": "cosine"}, "needs the metric"),
        (POINTS, {"scale": "zscore", "metric": "haversine"}, "would change"),
        (POINTS, {"column_weights": {0: -1}}, "column_weights must be"),
        (POINTS, {"column_weights": [1, 2]}, "2 factors"),
        (POINTS, {"column_weights": [0, 0, 0]}, "weight 0"),
        (TABLE, {"scale": "auto", "column_weights": {"height": 2}}, "'height'"),
        (sparse.csr_array(POINTS), {"scale": "auto"}, "dense rows"),
    ],
)
def test_what_is_refused(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **parameters)


def test_the_default_warns_of_a_raw_table():
    with pytest.warns(UserWarning, match="'spent' dominates.*scale='auto'"):
        fit(TABLE[["spent", "weight"]] * [100, 1])
    with pytest.warns(UserWarning, match="single values of column 'year'.*scale='auto'"):
        fit(TABLE[["year"]].assign(size=RNG.normal(size=450)), scale="zscore")


def test_the_command_line_says_what_it_did(cli):
    TABLE.assign(name=[f"n{i}" for i in range(450)]).to_csv("in.csv", index=False)
    done = cli("fit in.csv --scale auto --column-weight year=0 --report r.json --plot a.png")
    assert same_partition(done.labels, LABEL)
    assert all(words in done.err for words in ("logarithm", "weighted by 0", "like IDs"))
    assert json.loads(Path("r.json").read_text())["scaling"][0]["column"] == "spent"
    assert cli("fit in.csv --scale auto --report r.html").code == 0
    assert "logarithm" in Path("r.html").read_text()
    assert cli("fit in.csv --column-weight year").fails_with("income=2")
