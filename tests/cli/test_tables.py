"""No line is lost in silence, and what measures nothing is not clustered."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import sparse
from scipy.spatial.distance import cdist

from ..cli_helpers import LABEL, POINTS
from ..helpers import assert_close, assert_equal, blobs, fit, same_partition
from .test_files import EXPECTED, FRAME, write


def lines_with(cells, rows=60, delimiter=","):
    body = (f"{x},{y},{cells.get(i, f'item {i}')}" for i, (x, y) in enumerate(blobs(rows)[0]))
    return "\n".join(["x,y,name", *body, ""]).replace(",", delimiter)


@pytest.mark.parametrize("row", [0, 59, 119, 400])
def test_an_open_quote_is_named(cli, row):
    write(lines_with({row: '"12 inch'}, max(120, row + 9)))
    assert cli("fit in.csv").fails_with(f"line {row + 2}", "never closed")


def test_quotes_that_swallow_rows_are_named(cli):
    write(lines_with({9: '"12 inch', 20: '5" pipe'}))
    assert cli("fit in.csv").fails_with("line 11", "line 22")
    write(lines_with({9: '"12 inch', 20: 'pipe of 5"'}))
    assert "Lines 12 to 22 look like rows" in cli("fit in.csv --quiet").err


def test_quotes_that_are_text_or_proper(cli):
    cells = ['12" pipe', '"12" pipe', '"two\nlines, ""quoted"""', "x" * 200_000]
    write(lines_with(dict(enumerate(cells))))
    outcome = cli("fit in.csv -o out.parquet")
    assert "warning" not in outcome.err
    cells[2] = 'two\nlines, "quoted"'
    assert pd.read_parquet("out.parquet").name.tolist()[:5] == [*cells, "item 4"]


@pytest.mark.parametrize("seed", range(60))
def test_rows_are_conserved(cli, seed):
    rng = np.random.default_rng(seed)
    odd = ['"open', 'shut"', '"', '""', 'a"b', '"a" b', '"a,b"', '"a\nb"', "#", "a\n", "a\n# note"]
    cells = {int(row): str(rng.choice(odd)) for row in rng.integers(30, size=rng.integers(1, 4))}
    text = lines_with(cells, 30, rng.choice(list(",;\t")))
    write(text.replace("\n", rng.choice(["\n", "\r\n"])))
    outcome = cli("fit in.csv")
    if outcome.code:
        assert re.search(r"error: .*line \d+", outcome.err)
        return
    named = re.search(r"Lines (.*) look like rows", outcome.err)
    spans = [re.findall(r"\d+", span) for span in named[1].split(",")] if named else []
    swallowed = {line for span in spans for line in range(int(span[0]), int(span[-1]) + 1)}
    kept = {row[0] for row in outcome.rows}
    for number, line in enumerate(text.splitlines(), 1):
        if first := re.match(r"-?\d+\.\d+", line):
            assert first[0] in kept or number in swallowed
    assert named or ("\n# note" in text) == ("starting with '#'" in outcome.err)


def test_skipped_lines_are_in_the_summary(cli):
    write(lines_with({4: "a\n#1.5,2", 9: "b\n"}))
    outcome = cli("fit in.csv")
    assert "1 comment starting with '#', on line 7" in outcome.err
    assert "1 blank row" in outcome.err


def test_the_limits_of_text_are_stated(cli):
    write(lines_with({3: "x" * 17_000_000}))
    assert cli("fit in.csv").fails_with("line 5", "16 MB")
    write("1," * 200_000 + "1\n")
    assert cli("fit in.csv").fails_with("100,000 columns")


@pytest.mark.parametrize("name", ["in.xlsx", "in.parquet"])
def test_text_never_becomes_a_formula(cli, name):
    notes = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "-2.5", "-", "a=b"]
    frame = FRAME.assign(name=(notes * 9)[:60]).rename(columns={"name": "=name"})
    if name == "in.parquet":
        frame.to_parquet(name)
    else:
        book = openpyxl.Workbook()
        for row in [list(frame), *frame.to_numpy().tolist()]:
            book.active.append(row)
        for cell in book.active["C"]:
            cell.data_type = "s"
        book.save(name)
    outcome = cli(f"fit {name} --columns x,y")
    assert [row[2] for row in outcome.rows[:8]] == [f"'{n}" for n in ["=name", *notes[:4]]] + notes[
        4:
    ]
    assert_close([float(row[0]) for row in outcome.rows[1:]], POINTS[:, 0])
    assert cli(f"fit {name} --columns x,y -o out.parquet").code == 0
    assert pd.read_parquet("out.parquet")["=name"].tolist()[:7] == notes


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(60) ** 2 % 61, name="customer"), pd.RangeIndex(100, 160),
        pd.RangeIndex(0, 120, 2, name="step"), pd.RangeIndex(60, name="n"),
    ],
)  # fmt: skip
def test_what_pandas_marks_as_labels_is_carried(cli, index):
    months = pd.period_range("2020-01", periods=60, freq="M")
    FRAME.assign(month=months, kind=pd.Categorical(LABEL * 99)).set_index(index).to_parquet("in.pq")
    outcome = cli("fit in.pq -k 3")
    assert "clustering on 2 columns" in outcome.err
    assert outcome.labels == EXPECTED
    assert [int(row[-2]) for row in outcome.rows[1:]] == index.tolist()
    assert outcome.rows[2][3] == "2020-02"


@pytest.mark.parametrize("label", ["Total", "", "all"])
def test_a_row_of_sums_is_carried(cli, label):
    frame = FRAME.assign(n=1)
    frame.loc[60] = [*POINTS.sum(axis=0).round(2), label, 60]
    frame.to_csv("in.csv", index=False)
    outcome = cli("fit in.csv -k 3 --sample-weight n")
    assert outcome.labels == [*EXPECTED, -1]
    assert "not clustered and gets cluster -1" in outcome.err
    assert cli("fit in.csv --totals cluster").labels[-1] >= 0


def test_a_row_that_is_only_called_total_is_data(cli):
    FRAME.assign(name=["a"] * 59 + ["Total"]).to_csv("in.csv", index=False)
    outcome = cli("fit in.csv -k 3")
    assert outcome.labels == EXPECTED
    assert "looks like a summary" in outcome.err


def test_what_spreadsheets_write(cli):
    FRAME.assign(order_date=45_000 + LABEL).to_csv("in.csv", index=False)
    assert "'order_date' looks like dates" in cli("fit in.csv").err
    FRAME.assign(y=FRAME.y.astype(object).mask(FRAME.index == 4, "#DIV/0!")).to_excel("in.xlsx")
    assert cli("fit in.xlsx").fails_with("row 5", "'#DIV/0!'")
    write(
        re.sub(r"-([\d.]+)", r"(\1)", FRAME.to_csv(index=False)).replace(
            "name", "name\n(1),(2),(3)"
        )
    )
    assert cli("fit in.csv -k 3 -o out.parquet").code == 0
    assert_equal(pd.read_parquet("out.parquet")[["x", "y"]], POINTS)


VECTORS = blobs(60, 12)[0].astype(np.float16)


@pytest.mark.parametrize(
    "kind",
    [pa.list_(pa.float32()), pa.large_list(pa.float64()), pa.list_(pa.float16(), 12), "text"],
    ids=str,
)
def test_a_column_of_lists_is_what_is_clustered(cli, kind):
    columns = {
        "text": FRAME.name,
        "n_tokens": np.arange(60),
        "tokens": [[1] * i for i in range(60)],
    }
    if kind == "text":
        pd.DataFrame(columns | {"embedding": VECTORS.tolist()}).to_csv("in", index=False)
    else:
        parquet.write_table(
            pa.table(columns | {"embedding": pa.array(list(VECTORS)).cast(kind)}), "in"
        )
    outcome = cli("fit in -o out.parquet")
    assert "clustering on 12 columns: embedding" in outcome.err
    found = pd.read_parquet("out.parquet")
    assert list(found) == [*columns, "embedding", "cluster"]
    assert same_partition(found.cluster, LABEL)


def test_wrong_lists_are_named(cli):
    lists = VECTORS.astype(float).tolist()
    parquet.write_table(pa.table({"a": lists, "b": [*lists[:7], lists[7][1:], *lists[8:]]}), "in")
    assert cli("fit in").fails_with("a, b", "--columns")
    assert cli("fit in --columns b").fails_with("row 8", "11 values")
    parquet.write_table(pa.table({"a": [None, *lists[1:]]}), "in")
    assert cli("fit in").fails_with("row 1", "--missing")
    assert cli("fit in --missing drop").labels[0] == -1


def test_degrees_distances_and_sparse_rows(cli):
    places = pd.DataFrame({"lon": (POINTS[:, 0] + 359.5) % 360 - 180, "lat": POINTS[:, 1]})
    places.to_csv("in.csv", index=False)
    outcome = cli("fit in.csv --metric haversine --radius 1.5")
    assert same_partition(outcome.labels, LABEL)
    assert "radius 1.5 " in outcome.err
    assert cli("fit in.csv --metric haversine --scale").fails_with("--scale")
    np.save("in.npy", cdist(POINTS, POINTS))
    sparse.save_npz("in.npz", sparse.csr_array(POINTS))
    unmeasured = np.where(LABEL[:, None] == LABEL, cdist(POINTS, POINTS), np.inf)
    np.savetxt("gaps.csv", unmeasured, delimiter=",")
    for line in ("in.npy --metric precomputed", "gaps.csv --metric precomputed", "in.npz"):
        outcome = cli(f"fit {line}")
        assert same_partition(outcome.labels, LABEL)
        assert "the walk is skipped" in outcome.err


def test_several_walks(cli):
    np.save("in.npy", POINTS)
    outcome = cli("fit in.npy --n-walks 3 --seed 4 --report r.json")
    model = fit(POINTS, n_walks=3, random_state=4)
    assert_equal(outcome.labels, model.labels_)
    report = json.loads(Path("r.json").read_text())
    assert report["cluster_support"] == model.cluster_support_.round(4).tolist()
    assert cli("fit in.npy --n-walks 3 --merge centroid").fails_with("n_walks=3 needs")


def test_noise_and_probabilities(cli):
    X = np.vstack([POINTS, [90, -90]])
    pd.DataFrame(X, columns=["x", "y"]).to_csv("in.csv", index=False)
    options = "--noise --probabilities --min-cluster-size 8"
    outcome = cli(
        f"fit in.csv {options} -o out.csv --report r.json --plot a.png --plot hierarchy=b.svg"
    )
    assert "1 row of noise\nsuggested counts, best first: 3" in outcome.err
    found, model = pd.read_csv("out.csv"), fit(X, noise=True, min_cluster_size=8)
    assert_equal(found.cluster, model.labels_)
    assert_close(found.probability, model.probabilities_, 1e-4)
    report = json.loads(Path("r.json").read_text())
    assert (report["n_noise"], report["cluster_sizes"]) == (1, [20, 20, 20])
    assert "clustering on 2 columns" in cli("fit out.csv").err
    assert cli(f"fit in.csv {options} -o out.npy").fails_with("--probabilities")


def test_a_device_is_chosen_or_refused(cli):
    pytest.importorskip("torch")
    np.save("in.npy", POINTS)
    assert cli("fit in.npy -k 3 --backend torch --device cpu").labels == EXPECTED
    assert cli("fit in.npy --backend torch --device cuda:99").fails_with("'cuda:99'")
    assert cli("fit in.npy --device cuda").fails_with("--backend")


def test_a_device_of_cupy(cli, cupy):
    np.save("in.npy", POINTS)
    last = cupy.cuda.runtime.getDeviceCount() - 1
    outcome = cli(f"fit in.npy -k 3 --backend cupy --device cuda:{last} --report r.json")
    assert outcome.labels == EXPECTED
    assert json.loads(Path("r.json").read_text())["device"].startswith(f"GPU {last}")
