import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.datasets import make_circles
from sklearn.preprocessing import scale

from rwcluster._arrays.backend import to_host
from rwcluster._report.wording import _number

from ..helpers import assert_equal, blobs, fit, kinds_of_input

RNG, KIND = np.random.default_rng(0), np.repeat([0, 1, 2], [300, 200, 100])
PEOPLE = pd.DataFrame(
    {
        "name": [f"person {i}" for i in RNG.permutation(600)],
        "noise": RNG.normal(0, 1e6, 600),
        "income": RNG.normal(np.array([50_000, 20_000, 90_000])[KIND], 2000),
        "age": RNG.normal(np.array([30, 30, 70])[KIND], 2),
        "plan": np.where((KIND == 1) & (RNG.random(600) < 0.9), "student", "basic"),
        "joined": pd.Timestamp("2020-01-01"),
    }
)
SCALED = scale(PEOPLE[["income", "age"]])


@pytest.fixture(scope="module")
def model():
    model = fit(SCALED)
    assert_equal(model.labels_, KIND)
    return model


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_profiles_are_in_the_users_units(model, convert):
    frame = model.describe(convert(PEOPLE)).to_frame()
    assert frame["size"].tolist() == [300, 200, 100]
    assert frame["support"].tolist() == model.cluster_support_.tolist()
    # The first cluster's income lies between the others', and sets it apart all the same.
    assert frame["column_1"].tolist() == ["income"] * 3
    assert frame["typical_1"].tolist() == PEOPLE.groupby(KIND)["income"].median().tolist()
    assert (frame["separation_1"] > 0.9).all()
    assert frame.loc[1, ["column_2", "typical_2"]].tolist() == ["plan", "student"]
    assert not frame.isin(["noise", "name", "joined"]).any().any()
    assert frame["exemplars"].tolist() == [rows.tolist() for rows in model.exemplars_]


def test_it_prints_and_converts(model):
    description = model.describe(PEOPLE)
    text = str(description)
    assert text == repr(description)
    assert "cluster 1: 200 rows (33%), support" in text
    assert re.search(r"plan +student +9\d% of its rows +overall 3\d%", text)
    assert re.search(r"age +(69|70)\S* +middle half 6\S+ to 7\S+ +overall 30", text)
    assert max(map(len, text.splitlines())) < 80
    assert pd.DataFrame(description).equals(description.to_frame())
    assert "middling income" in description._brief(1)[0]
    outer = PEOPLE[["age"]].assign(age=np.where(KIND, 50, RNG.choice([20, 80], 600)))
    assert "mixed age" in model.describe(outer)._brief(1)[0]


def test_users_text_stays_text(model):
    odd = PEOPLE.rename(columns={"income": "<script>\x1b[2J\n"}).assign(name="<img src=x>")
    description = model.describe(odd)
    assert "\x1b" not in str(description)
    page = description._repr_html_()
    assert not re.search("<script|<img", page)
    assert "&lt;script&gt;" in page
    assert "&lt;img src=x&gt;" in page


def test_gaps_noise_and_a_single_cluster():
    gappy = SCALED.copy()
    gappy[:10, 0] = np.nan
    description = fit(gappy, missing="drop").describe(PEOPLE.assign(age=np.nan))
    assert str(description).startswith("3 clusters in 600 rows, of which 10 in no cluster")
    assert fit(SCALED, 1).describe(PEOPLE[["age"]])[0]["typical_1"] == PEOPLE["age"].median()
    assert "no single column" in str(fit(SCALED).describe(PEOPLE["noise"]))


def test_other_rows_are_predicted(model):
    description = model.describe(SCALED[250:550])
    assert [row["size"] for row in description] == [50, 200, 50]
    assert {KIND[250 + row] for row in description[2]["exemplars"]} == {2}
    with pytest.raises(ValueError, match=r"X has 50 rows and the fit had 600.*Are they scaled"):
        model.describe(PEOPLE[["income", "age"]].to_numpy()[:50])


def test_other_rows_of_the_same_number_are_noticed(model):
    assert [row["typical_1"] for row in model.describe(SCALED[::-1])] == [
        row["typical_1"] for row in model.describe(SCALED)
    ]
    mixed = np.random.default_rng(0).permutation(600)
    first, second = SCALED[mixed[:300]], SCALED[mixed[300:]]
    updated = fit(first).partial_fit(second)
    for batch in (first, second):
        assert [row["size"] for row in updated.describe(batch)] == np.bincount(
            updated.predict(batch)
        ).tolist()
    # Units that are nearly the fitted ones do not make these other rows.
    assert [row["size"] for row in model.describe(SCALED * 0.6 - 0.5)] == [300, 200, 100]


def test_sparse_rows_are_described_by_their_words():
    words = RNG.random((600, 3000)) < 0.002
    words[np.arange(600), 1000 * KIND + 7] = True
    description = fit(SCALED).describe(sparse.csr_array(words * 1.0))
    assert [row["column_1"] for row in description] == [f"column {c}" for c in (7, 1007, 2007)]


@pytest.mark.parametrize("kind", kinds_of_input(blobs()[0]))
def test_exemplars_are_typical(kind):
    X = blobs()[0]
    rows, parameters = kinds_of_input(X)[kind]
    model = fit(rows, **parameters)
    assert len(model.describe(rows)) == len(model.exemplars_) == 3
    for cluster, typical in enumerate(model.exemplars_):
        assert model.labels_[typical].tolist() == [cluster] * len(set(typical)) == [cluster] * 5
        own = X[model.labels_ == cluster]
        assert np.linalg.norm(X[typical] - own.mean(axis=0), axis=1).mean() < 1


def test_exemplars_of_a_ring_are_on_it(place):
    rings = make_circles(600, noise=0.04, factor=0.4, random_state=0)[0]
    model = fit(given := place.put(rings), 2, **place.options)
    assert type(model.exemplars_[0]) is type(given)
    assert len(model.describe(given)) == 2
    strength = to_host(model.probabilities_)
    assert strength[np.concatenate(list(map(to_host, model.exemplars_)))].min() > 0.9


@pytest.mark.parametrize(
    ("value", "step", "text"),
    [
        (52_187.3, 9000, "52,187"),
        (2019.0, 2, "2019"),
        (48.856613, 0.004, "48.8566"),
        (-0.001, 3, "0"),
        (1.2345e-12, 1e-12, "1.2e-12"),
        (3.0, 0, "3"),
    ],
)
def test_numbers_have_the_digits_that_matter(value, step, text):
    assert _number(value, step) == text
