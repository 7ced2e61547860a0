"""One file and shards, a fit and a saved model: all read a table in the same way."""

import tracemalloc
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet
from scipy import sparse

import rwcluster

from ..helpers import assert_equal, blobs, fit, same_partition

POINTS, LABEL = blobs(300, 3)
FRAME = pd.DataFrame((POINTS / 4 + 3).round(3), columns=["a", "b", "c"])


def save_shards(first, second):
    Path("in").mkdir()
    FRAME[:200].to_csv("in/a.csv", index=False, **first)
    FRAME[200:].to_csv("in/b.csv", index=False, **second)


COMMAS = {"sep": ";", "decimal": ","}


@pytest.mark.parametrize("styles", [({}, COMMAS), (COMMAS, {})])
def test_each_shard_has_its_own_decimal_mark(cli, styles):
    save_shards(*styles)
    assert cli("fit in -o out.parquet").code == 0
    found = pd.read_parquet("out.parquet")
    assert_equal(found[["a", "b", "c"]], FRAME)
    assert same_partition(found.cluster, LABEL)


@pytest.mark.parametrize("styles", [({}, COMMAS), (COMMAS, {})])
def test_a_shard_whose_marks_could_be_thousands_is_refused(cli, styles):
    save_shards(styles[0] | {"float_format": "%.4f"}, styles[1] | {"float_format": "%.3f"})
    assert cli("fit in").fails_with("b.csv", "--decimal")


def test_a_model_remembers_the_decimal_mark(cli):
    income = np.r_[np.arange(880, 920), np.arange(4800, 5200, 10)]
    table = pd.DataFrame({"income": [f"{v:,}".replace(",", ".") for v in income], "a": income % 3})
    table.to_csv("all.tsv", sep="\t", index=False)
    table[40:].to_csv("rich.tsv", sep="\t", index=False)
    labels = cli("fit all.tsv --decimal , -k 2 --save-model m").labels
    assert cli("predict m rich.tsv").labels == labels[40:] != labels[:40]
    table.assign(income=income + 0.5).to_csv("points.csv", index=False)
    assert cli("predict m points.csv").labels == labels


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fitted", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("new", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_genes_are_found_by_name(cli, fitted, new):
    anndata = pytest.importorskip("anndata")
    X, genes = 4 * np.eye(3)[LABEL] + FRAME.to_numpy() % 1, np.array(["MS4A1", "CD3E", "LYZ"])
    obs = pd.DataFrame({"kind": LABEL}, index=list(map(str, range(300))))
    for name, matrix, order in ("a", fitted, [0, 1, 2]), ("b", new, [1, 2, 0]), ("c", new, [0, 1]):
        var = pd.DataFrame(index=genes[order])
        anndata.AnnData(matrix(X[:, order]), obs, var).write_h5ad(f"{name}.h5ad")
    done = cli("fit a.h5ad --truth kind --save-model m")
    again = cli("predict m b.h5ad --truth kind")
    assert again.labels == done.labels
    assert "ARI 1.0" in done.err
    assert "ARI 1.0" in again.err
    assert cli("predict m c.h5ad").fails_with("'LYZ'")


@pytest.mark.parametrize("word", ["N/A", "n/a", "null", "NaN", "#N/A", "<NA>", " "])
def test_an_empty_class_is_not_scored(cli, word):
    FRAME.assign(kind=np.where(np.arange(300) < 90, word, LABEL)).to_csv("in.csv", index=False)
    assert "ARI 1.0" in cli("fit in.csv --truth kind --save-model m").err
    assert "ARI 1.0" in cli("predict m in.csv --truth kind").err


@pytest.mark.parametrize("missing", ["nearest", "mean", "drop"])
@pytest.mark.parametrize("readable", [1, 250])
def test_predict_names_a_column_that_it_cannot_read(cli, missing, readable):
    FRAME.to_csv("a.csv", index=False)
    FRAME.assign(b=FRAME.b.astype(object).where(FRAME.index < readable, "see note")).to_csv("b.csv")
    assert cli(f"fit a.csv --missing {missing} --save-model m").code == 0
    assert "Column 'b' has no readable number" in cli("predict m b.csv -q").err
    assert not cli("predict m a.csv -q").err


def test_a_name_is_found_in_other_capitals_unless_that_is_a_tie(cli):
    FRAME.assign(PLAN=np.array(list("xyz"))[LABEL]).to_csv("in.csv", index=False)
    assert "4 columns: a, b, c, PLAN" in cli("fit in.csv --categories plan").err
    FRAME.assign(PLAN="x", Plan="y").to_csv("in.csv", index=False)
    assert cli("fit in.csv --categories plan").fails_with("several columns")


def nfd(words):
    return [unicodedata.normalize("NFD", word) for word in words]


WORDS = np.array(["süd", "côte", "ørn"])[LABEL].tolist()
DAYS = pd.to_datetime(["2024-01-01", "2024-02-01", "2024-03-01"])[LABEL]
SPELLINGS = {
    "Unicode form": (WORDS, pa.array(nfd(WORDS))),
    "string_view": (WORDS, pa.array(WORDS, pa.string_view())),
    "floats": (LABEL, pa.array(LABEL * 1.0)),
    "trailing zeros": (np.array(["1.50", "2.25", "3.00"])[LABEL], pa.array(1.5 + 0.75 * LABEL)),
    "timestamps": (DAYS, pa.array(DAYS)),
    "dates": (DAYS, pa.array(DAYS.date)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_category_is_the_same_in_any_format(cli, name):
    typed, column = SPELLINGS[name]
    pd.DataFrame({"kind": typed, "one": "x"}).to_csv("in.csv", index=False)
    feather.write_feather(pa.table({"kind": column, "one": ["x"] * 300}), "in.arrow")
    labels = cli("fit in.csv --categories kind,one --save-model m").labels
    assert same_partition(labels, LABEL)
    done = cli("predict m in.arrow -q")
    assert (done.labels, done.err) == (labels, "")
    assert cli("fit in.arrow --categories kind,one").labels == labels


def test_a_list_beside_numbers(cli):
    table = pa.table({"pair": POINTS[:, :2].tolist(), "c": POINTS[:, 2]})
    parquet.write_table(table, "in.parquet")
    labels = cli("fit in.parquet --columns pair,c --save-model m").labels
    assert labels == fit(POINTS).labels_.tolist() == cli("predict m in.parquet").labels
    assert rwcluster.load("m").predict(table.to_pandas()).tolist() == labels


@pytest.fixture
def many_categories(cli):
    rng = np.random.default_rng(0)
    kind = rng.integers(50, size=20_000)
    table = pd.DataFrame({f"c{i}": [f"v{v}" for v in (kind + i) % 50] for i in range(6)})
    table["x"] = (kind + rng.normal(0, 0.1, len(kind))).round(4)
    table[:2000].to_csv("some.csv", index=False)
    table.to_csv("all.csv", index=False)
    return cli("fit some.csv --categories 1-6 --save-model m").labels


def test_a_model_stores_codes_and_predict_keeps_to_the_limit(cli, many_categories):
    with np.load("m") as stored:  # the graph has a bounded size, whatever the columns are
        graph = sum(stored[name].nbytes for name in stored if name.startswith("model.graph."))
    assert Path("m").stat().st_size - graph < 8 * Path("some.csv").stat().st_size
    assert cli("predict m some.csv").labels == many_categories
    tracemalloc.start()
    try:
        done = cli("predict m all.csv --memory-limit 50MB -o out.npy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert done.code == 0, done.err
    assert peak < 50e6  # all rows' coordinates alone would take 48 MB
    assert np.load("out.npy")[:2000].tolist() == many_categories
