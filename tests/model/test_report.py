"""Heat maps, keywords, and the page from Python."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rwcluster import RandomWalkClustering
from rwcluster._report.drawing.fitted import Sight, new_axes
from rwcluster._table.schema import Schema

from ..helpers import assert_close, blobs, fit
from .test_edits import nested

RNG = np.random.default_rng(0)
X, LABEL = blobs(900)
TOPICS = np.array(["the <i>bread</i> oven", "a hotel in Rome", "my wifi driver"])
TABLE = pd.DataFrame(X, columns=["x", "y"]).assign(
    id=np.argsort(np.argsort(LABEL, kind="stable")),
    churn=np.where(RNG.random(900) < np.array([0.07, 0.2, 0.42])[LABEL], "Yes", "No"),
    response=(RNG.random(900) < np.array([0.02, 0.45, 0.02])[LABEL]) * 1,
    luck=RNG.normal(size=900).round(3),
    note=[f"{TOPICS[own]} please {row}" for row, own in enumerate(LABEL)],
    vector=list(np.tile(X, 4) + 0.123456),
)


def words(path):
    page = Path(path).read_text()
    assert "<i>bread" not in page
    return unescape(re.sub(r"<[^>]*>", "", page))


def test_the_heat_map_is_the_means_and_shares():
    model = fit(X)
    found = model.describe(TABLE).heat_map()
    assert list(found) == ["x", "y", "id", "churn = Yes", "response", "luck"]
    expected = TABLE.assign(churn=TABLE["churn"] == "Yes").groupby(model.labels_)
    assert_close(found, expected.mean(numeric_only=True))
    assert list(model.join_clusters(0, 1).describe(TABLE).heat_map().index) == [0, 2]


def test_flags_are_shares_and_texts_have_keywords():
    model = RandomWalkClustering().fit(X, known=[None, "trips"] + [None] * 898)
    found, own = model.describe(TABLE[["response", "note"]]), model.labels_[1]
    share = TABLE["response"][LABEL == 1].mean()
    assert re.search(rf"response +{share:.0%} +of its rows have 1 +overall 1\d%", str(found))
    assert f"cluster {own} (trips): 300 rows" in str(found)
    assert "\n    a hotel in Rome please" in str(found)
    assert found.to_frame().loc[own, ["keywords", "name"]].tolist() == [["hotel", "rome"], "trips"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", None])
def test_the_page_profiles_the_columns_that_were_not_clustered(cli, suffix):
    if suffix is None:
        fit(TABLE[["x", "y"]]).save_report("run.html", TABLE)
    else:
        table = TABLE.assign(vector=[str(own.tolist()) for own in TABLE["vector"]])
        table.to_csv("in.csv", index=False) if suffix == "csv" else TABLE.to_parquet("in.parquet")
        assert cli(f"fit in.{suffix} --columns x,y --report run.html").code == 0
    page, churn = words("run.html"), (TABLE["churn"] == "Yes").groupby(LABEL).mean()
    assert re.search(f"churn = Yes runs from {churn[0]:.0%} in cluster . to {churn[2]:.0%}", page)
    assert "luck runs" not in page
    assert "id runs" not in page
    assert "bread, oven" in page
    assert "the <i>bread</i> oven please" in page
    assert not re.search(r"\[-?\d+\.\d{4}", page)


def test_the_outline_puts_fine_clusters_under_coarse_ones(tmp_path):
    rows, _ = nested(720)
    model = fit(rows)
    for given in rows, rows[::-1][:360]:
        model.save_report(tmp_path / "run.html", given)
        page = words(tmp_path / "run.html").split("The levels")[1].split("The clusters")[0]
        found = re.findall(r"(of 2|of 6|Cluster \d+): (\d+) rows", page)
        sizes = [int(size) * 720 // len(given) for _, size in found]
        assert [size for size in sizes if size > 40] == [360, 120, 120, 120] * 2
        assert sizes.count(40) == 18


@pytest.mark.parametrize(
    ("change", "mapped"),
    [(lambda rows: rows, False), (lambda rows: np.r_[rows[:-2], 1e4 * np.eye(2, 5)], True),
     (lambda rows: np.c_[rows, RNG.uniform(-40, 40, (len(rows), 2))], True)],
    ids=["clear", "outliers", "hidden"],
)  # fmt: skip
def test_the_map_is_drawn_where_principal_components_hide_the_clusters(change, mapped):
    rows, label = blobs(600, 5)
    ax = Sight.of(Schema(), "euclidean").draw(change(rows), label, lambda: rows[:, :2], new_axes())
    assert ax.get_xlabel().startswith("a map" if mapped else "principal component 1")
