"""``fit --save-model`` and ``predict``, with categories and gaps."""

import gzip
import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score as ari

import rwcluster
from rwcluster._cli.jobs import labeller
from rwcluster._io import chunks, new_rows

from ..cli_helpers import COMMAND
from ..helpers import assert_close, assert_equal, blobs, corners, fit, with_gaps

POINTS, LABEL = corners(500, 3.5, 3)
FRAME = pd.DataFrame((POINTS * [1, 1000, 0.1] + 50).round(3), columns=["a", "b", "c"]).assign(
    vip=LABEL % 2 == 0,
    plan=np.array(["süd", "nord"])[LABEL // 2],
    note=[f"n{i}" for i in range(500)],
)
FIT = "fit in.csv --scale zscore --categories vip,plan --save-model m"


@pytest.fixture
def labels(cli):
    FRAME.to_csv("in.csv", index=False)
    return cli(FIT).labels


@pytest.fixture
def blocks(monkeypatch):
    """Read text 2 kB at a time, and count the blocks."""
    seen, read = [], chunks.read_rows
    monkeypatch.setattr(labeller, "_MEMORY", 100_000)
    monkeypatch.setattr(chunks, "read_rows", lambda t, *a: seen.append(len(t)) or read(t, *a))
    return seen


def test_categories_help_and_a_meaningless_one_does_not(cli, labels):
    assert ari(LABEL, labels) > 0.95 > 0.85 > ari(LABEL, cli("fit in.csv --scale -k 4").labels)
    FRAME.assign(coin=np.random.default_rng(1).choice(["yes", "no"], 500)).to_csv(
        "in.csv", index=False
    )
    done = cli(f"{FIT} --categories coin")
    assert done.labels == labels
    assert "'coin' is unrelated to the numbers" in done.err
    assert "vip = True (100%)" in done.err


def test_shards_give_the_same_model(cli, labels):
    Path("in").mkdir()
    for name, part in (("1", FRAME[:1]), ("2", FRAME[1:300]), ("3", FRAME[300:])):
        part.to_csv(f"in/{name}.csv", index=False)
    assert cli(FIT.replace("in.csv", "in")).labels == cli("predict m in.csv").labels == labels


WRITERS = {
    "csv": lambda f, p: f.to_csv(p, index=False),
    "german.csv": lambda f, p: f.to_csv(p, sep=";", decimal=",", encoding="cp1252"),
    "wide.tsv": lambda f, p: f.to_csv(p, sep="\t", index=False, encoding="utf-16"),
    "mac.csv": lambda f, p: f.to_csv(p, index=False, lineterminator="\r"),
    "quoted.csv": lambda f, p: f.assign(note='a "b",\nc\n\nd').to_csv(p, index=False),
    "titled.csv": lambda f, p: Path(p).write_text("Our customers\n\n" + f.to_csv(index=False)),
    "txt": lambda f, p: Path(p).write_text(f.to_string(index=False)),
    "csv.gz": lambda f, p: f.to_csv(p, index=False),
    "csv.xz": lambda f, p: f.to_csv(p, index=False),
    "jsonl": lambda f, p: f.to_json(p, orient="records", lines=True),
    "parquet": lambda f, p: f.astype({"plan": "category"}).to_parquet(p),
    "feather": lambda f, p: f.to_feather(p, chunksize=50),
    "json": lambda f, p: f.to_json(p, orient="records", indent=1),
    "xlsx": lambda f, p: f.to_excel(p, index=False),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_another_order_and_format_in_blocks(cli, labels, blocks, kind):
    WRITERS[kind](FRAME[FRAME.columns[::-1]], name := f"new.{kind}")
    assert cli(f"predict m {name}").labels == labels
    assert max(blocks) < 250 or kind in ("json", "xlsx")
    assert cli(f"predict m {name} -o out.parquet").code == 0
    out = pd.read_parquet("out.parquet")
    assert out["cluster"].tolist() == labels
    assert_close(out["b"].to_numpy(), FRAME["b"].to_numpy())


def test_errors_far_down_name_their_place(cli, labels, blocks):
    lines = Path("in.csv").read_text().splitlines()
    for line, *cause in [
        ("1,oops,3,True,nord,x", "Data row 400, column 'b'", "'oops'"),
        ("1,2,3", "line 401 has 3 cells"),
        ('1,2,3,True,nord,"x', "line 401", "never closed"),
    ]:
        Path("bad.csv").write_text("\n".join([*lines[:400], line, *lines[401:]]))
        assert cli("predict m bad.csv -o out.csv").fails_with("bad.csv", *cause)
    Path("cut.gz").write_bytes(gzip.compress(Path("in.csv").read_bytes())[:-900])
    assert cli("predict m cut.gz -o out.csv").fails_with("cut short")
    assert not Path("out.csv").exists()


def test_columns_that_change_down_a_file(cli, labels, blocks):
    FRAME.assign(a=[1] * 499 + [2.5], b=[*FRAME["b"][:-1], "?!"]).astype(str).to_csv(
        "x.csv", index=False
    )
    assert cli("predict m x.csv --missing drop -o out.parquet").code == 0
    assert pd.read_parquet("out.parquet").iloc[-1][["a", "b", "cluster"]].tolist() == [
        2.5,
        "?!",
        -1,
    ]
    records = FRAME.to_dict("records")
    for record in records[300:]:
        del record["note"]
    Path("x.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert cli("predict m x.jsonl").labels == labels
    Path("x.jsonl").write_text("\n".join(map(json.dumps, records[::-1])))
    for output, read in (("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet)):
        assert cli(f"predict m x.jsonl -o {output}").code == 0
        assert read(output)["note"].dropna().tolist() == FRAME["note"][299::-1].tolist()
    assert cli("predict m x.jsonl -o out.jsonl").code == 0
    assert pd.read_json("out.jsonl", lines=True)["cluster"].tolist() == labels[::-1]


def test_what_the_first_block_does_not_show(cli, labels, blocks):
    whole = FRAME[:100].round().astype({"a": int, "b": int, "c": int})
    parts = (
        whole.to_csv(sep=";", index=False),
        FRAME.to_csv(sep=";", decimal=",", index=False, header=False),
    )
    Path("x.csv").write_text("".join(parts))
    assert cli("predict m x.csv").labels[100:] == labels
    parts = (
        part.to_json(orient="records", lines=True) for part in (whole.drop(columns="c"), FRAME)
    )
    Path("x.jsonl").write_text("".join(parts))
    done = cli("predict m x.jsonl --missing nearest")
    assert done.labels[100:] == labels
    assert "Column 'c' has no readable number" in done.err
    assert "filled 100 gaps" in done.err
    Path("x.csv").write_text(Path("in.csv").read_text() + "25000,9,25000,True,nord,Total\n")
    assert "'Total') looks like a summary" in cli("predict m x.csv").err


PLAIN = [{"a": a, "b": b} for a, b in corners(500)[0].round(3).tolist()]
RECORDS = {
    "other capitals": [{"A": row["a"], "B": row["b"]} for row in PLAIN],
    "keys that change places": PLAIN[:200] + [{"b": r["b"], "a": r["a"]} for r in PLAIN[200:]],
    "a key that comes late": PLAIN[:300] + [row | {"kind": "x"} for row in PLAIN[300:]],
}


@pytest.mark.parametrize("case", RECORDS)
@pytest.mark.parametrize("model", ["named", "unnamed"])
def test_records_in_blocks_are_read_as_a_whole_file_is(cli, monkeypatch, blocks, model, case):
    frame = pd.DataFrame(PLAIN)
    (fitted := fit(frame if model == "named" else frame.to_numpy())).save("m")
    Path("x.jsonl").write_text("\n".join(map(json.dumps, RECORDS[case])))
    line = "predict m x.jsonl --missing drop" + " --truth kind" * ("late" in case)
    parts = cli(line)
    assert len(blocks) > 2
    monkeypatch.setattr(labeller, "_MEMORY", 10**9)
    assert parts.rows == cli(line).rows
    assert parts.labels == fitted.labels_.tolist()


def test_records_in_blocks_are_refused_as_a_whole_file_is(cli, blocks):
    fit(pd.DataFrame(PLAIN)).save("m")
    pd.DataFrame(PLAIN).rename(columns={"b": "bb"}).to_json("x.jsonl", orient="records", lines=True)
    assert cli("predict m x.jsonl --missing nearest").fails_with("needs the column 'b'")
    fit(pd.DataFrame(PLAIN).to_numpy()).save("m")
    block = int(labeller._MEMORY * new_rows._BLOCK_SHARE) // len(line := "[1, 2]   \n")
    Path("x.jsonl").write_text(line * block + "[1, 2, 3]\n" * 500)
    assert cli("predict m x.jsonl -o out.csv").fails_with(f"line {block + 1} on", "column3")


def test_a_model_without_names_keeps_the_first_blocks_columns(cli, blocks):
    (model := fit(pd.DataFrame(PLAIN).to_numpy())).save("m")
    pd.DataFrame(PLAIN).assign(zip=["01234"] + ["56789"] * 499).to_csv("x.csv", index=False)
    assert cli("predict m x.csv").labels == model.labels_.tolist()
    assert len(blocks) > 2


def test_a_model_without_names_and_a_column_that_starts_late(cli, blocks):
    frame = pd.DataFrame(PLAIN)
    (model := fit(frame.to_numpy())).save("m")
    frame.loc[:299, "b"] = np.nan
    frame.rename_axis("n").to_csv("x.csv")
    assert cli("predict m x.csv --missing drop -o o.csv").fails_with("'b'", "--columns")
    np.save("x.npy", frame.to_numpy())
    expected = [-1] * 300 + model.labels_[300:].tolist()
    assert cli("predict m x.npy --missing drop").labels == expected


@pytest.mark.parametrize("place", [5, 400])
def test_lists_with_one_word_keep_their_cells(cli, blocks, place):
    rows = [[row["a"], row["b"]] for row in PLAIN]
    fit(np.array(rows)).save("m")
    rows[place][0] = "NA"
    Path("x.jsonl").write_text("\n".join(map(json.dumps, rows)))
    written = cli("predict m x.jsonl --missing drop").rows[1:]
    assert [float(row[1]) for row in written] == [row[1] for row in rows]


def test_a_block_without_lists_beside_a_number(cli, blocks):
    records = [{"s": r["a"], "v": [r["b"], r["a"], 0.5]} for r in PLAIN]
    Path("x.jsonl").write_text("\n".join(map(json.dumps, records)))
    labels = cli("fit x.jsonl --columns s,v --save-model m").labels
    records[200:] = [{"s": 1.0, "k": k} for k in [1, None] * 100 + ["word"] * 100]
    Path("x.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert cli("predict m x.jsonl --missing drop -o o.parquet").code == 0
    written = pd.read_parquet("o.parquet")
    assert written["cluster"].tolist() == labels[:200] + [-1] * 300
    assert written["k"].isna().sum() == 300


def test_parquet_keeps_a_column_with_a_typo_as_it_was_typed(cli, labels, blocks):
    typed = [f"{value:.4f}".replace(".", ",") for value in FRAME["a"][:-1]] + ["oops"]
    FRAME.assign(a=typed).to_csv("x.csv", index=False, sep=";", decimal=",")
    assert cli("predict m x.csv --missing drop -o out.parquet").code == 0
    assert pd.read_parquet("out.parquet")["a"].tolist() == typed


def test_totals_at_the_end_of_a_large_parquet_file(cli, labels, blocks):
    total = {"a": 25000, "b": 9, "c": 25000, "vip": True, "plan": "nord", "note": "Total"}
    pd.concat([FRAME, pd.DataFrame([total])]).to_parquet("x.parquet", index=False)
    assert "'Total') looks like a summary" in cli("predict m x.parquet").err
    assert len(blocks) > 2


def test_no_remark_hides_another(cli, labels, blocks):
    Path("new").mkdir()
    for number in range(25):
        lines = FRAME[:30].to_csv(index=False).splitlines()
        lines.insert(number + 2, "# checked")
        Path(f"new/{number:02}.csv").write_text("\n".join(lines))
    for name in ("x", "y"):
        FRAME[:30].assign(b="1 kg").to_csv(f"new/{name}.csv", index=False)
    said = cli("predict m new --missing nearest -o out.parquet").err
    assert "x.csv and 1 more: Column 'b' has no readable number" in said
    assert "and 15 more such remarks" in said
    lines = Path("in.csv").read_text().splitlines()
    for place in (400, 300, 200):
        lines.insert(place, ",,,,,")
    Path("x.csv").write_text("\n".join(lines))
    assert cli("predict m x.csv").err.count("skipped 1 blank row") == 3


def test_a_repeated_name_invents_no_cells(cli, labels):
    pd.concat([FRAME, FRAME["note"]], axis=1).to_csv("twice.csv", index=False)
    for files in ("twice.csv in.csv", "in.csv twice.csv"):
        assert cli(f"predict m {files} -o out.csv").fails_with("column 'note'", "FOLDER/")


@pytest.mark.filterwarnings("ignore:The clusters follow")
def test_true_and_false_after_many_gaps_or_numbers(cli):
    frame = pd.DataFrame({"x": POINTS[:, 0], "flag": LABEL > 1})
    (model := fit(frame)).save("m")
    frame.assign(flag=frame["flag"].astype(object).where(frame.index >= 120)).to_csv("x.csv")
    expected = [-1] * 120 + model.labels_[120:].tolist()
    assert cli("predict m x.csv --missing drop").labels == expected
    frame.assign(flag=[*map(int, frame["flag"][:200]), *frame["flag"][200:]]).to_csv("x.csv")
    assert cli("predict m x.csv").labels == model.labels_.tolist()


def test_folders(cli, labels):
    Path("new/late").mkdir(parents=True)
    FRAME[:200].to_csv("new/1.csv", index=False)
    FRAME[:0].to_csv("new/2.csv", index=False)
    FRAME[FRAME.columns[::-1]][200:].to_parquet("new/late/3.parquet", index=False)
    rows = cli("predict m new").rows
    assert [(row[-2], int(row[-1])) for row in rows[1:]] == list(
        zip(FRAME["note"], labels, strict=True)
    )
    for _ in range(2):
        assert "labelled 500 rows" in cli("predict m new -o out/ --probabilities").err
    parts = pd.read_csv("out/1.csv"), pd.read_parquet("out/late/3.parquet")
    assert pd.concat(parts)["cluster"].tolist() == labels
    assert Path("out/2.csv").read_text() == "a,b,c,vip,plan,note,cluster,probability\n"


def test_standard_input(labels):
    done = subprocess.run(
        [*COMMAND, "predict", "m", "-"],
        input=Path("in.csv").read_bytes(),
        capture_output=True,
        check=True,
    )
    assert pd.read_csv(io.BytesIO(done.stdout))["cluster"].tolist() == labels


def test_one_row_is_scaled_as_in_the_fit(cli, labels):
    for row in (3, 4):
        FRAME[row : row + 1].to_csv("one.csv", index=False)
        assert cli("predict m one.csv").labels == [labels[row]]


def test_the_library_opens_it_in_the_tables_units(labels):
    model = rwcluster.load("m")
    assert model.feature_names_in_.tolist() == ["a", "b", "c", "vip", "plan"]
    assert model.predict(FRAME[FRAME.columns[::-1]]).tolist() == labels
    assert_close(
        model.cluster_centers_[:, :3],
        FRAME[["a", "b", "c"]].groupby(np.array(labels)).mean().to_numpy(),
        1e-6,
    )
    assert [row["size"] for row in model.describe(FRAME[::-1])] == np.bincount(labels).tolist()
    assert model.partial_fit(FRAME[:50]).labels_.tolist() == labels[:50]


@pytest.mark.parametrize("missing", ["drop", "nearest", "mean", "median"])
def test_gaps_are_treated_as_in_the_fit(cli, missing):
    points = corners(300, 12, 4)[0] * [1, 1, 1, 100]
    pd.DataFrame(np.r_[with_gaps(points), [[np.nan] * 4]]).add_prefix("x").assign(n="t").to_csv(
        "in.csv", index=False
    )
    fitted = cli(f"fit in.csv --scale --missing {missing} --save-model m --probabilities").rows
    again = cli("predict m in.csv --probabilities").rows
    assert_close(*(np.array(rows)[1:, -2:].astype(float) for rows in (fitted, again)), 2e-4)
    assert (fitted[-1][-2] == "-1") == (missing in ("drop", "nearest"))
    model, labels = rwcluster.load("m"), np.array(fitted)[1:, -2].astype(int)
    assert_equal(model.labels_, labels)
    assert [set(labels[rows]) for rows in model.exemplars_] == [
        {c} for c in range(labels.max() + 1)
    ]
    assert len(model.partial_fit(pd.DataFrame(points[:5]).add_prefix("x")).cut(2)) == 306
    assert cli("predict m in.csv --missing error").fails_with("is not a finite number")


def test_gaps_that_the_fit_did_not_have(cli, labels):
    FRAME.assign(b=FRAME["b"].where(FRAME.index % 5 > 0)).to_csv("gaps.csv", index=False)
    assert cli("predict m gaps.csv").fails_with("Data row 1, column 'b'", "--missing nearest")
    assert np.mean(np.equal(cli("predict m gaps.csv --missing nearest").labels, labels)) > 0.97
    assert cli(f"{FIT} --missing median").code == 0
    assert_equal(rwcluster.load("m")._model().schema.fill, FRAME[["a", "b", "c"]].median())


@pytest.mark.filterwarnings("ignore:The clusters follow")
def test_models_from_python(cli):
    X = blobs()[0]
    flagged = pd.DataFrame({"x": X[:, 0], "flag": X[:, 1] > 4})
    flagged[["flag", "x"]].to_csv("flagged.csv", index=False)
    pd.DataFrame(X, columns=["lat", "lon"]).assign(note="t").to_csv("plain.csv", index=False)
    sparse.save_npz("sparse.npz", sparse.csr_array(X))
    np.save("distances.npy", cdist(X, X))
    for name, model in {
        "flagged.csv": fit(flagged),
        "plain.csv": fit(X),
        "plain.csv --columns lat,lon": fit(np.radians(X), metric="haversine"),
        "sparse.npz": fit(sparse.csr_array(X)),
        "distances.npy": fit(cdist(X, X), metric="precomputed"),
    }.items():
        model.save("m")
        assert cli(f"predict m {name}").labels == model.labels_.tolist(), name


def test_embeddings(cli):
    X = blobs(columns=16)[0].astype(np.float32)
    frame = pd.DataFrame({"text": "t", "vector": list(X)})
    frame.to_parquet("in.parquet")
    np.save("in.npy", X)
    labels = cli("fit in.parquet --metric cosine --save-model m").labels
    assert cli("predict m in.parquet").labels == cli("predict m in.npy").labels == labels
    assert rwcluster.load("m").predict(frame).tolist() == labels
    np.save("in.npy", X[:, :9])
    assert cli("predict m in.npy").fails_with("takes 16 numbers", "gives 9")
    np.save("in.npy", np.c_[X[:, :8], np.full(len(X), np.nan)])
    assert cli("predict m in.npy --columns 1-9 --missing nearest").fails_with("gives 9")


def test_on_a_device(cli, labels, cupy):
    assert (
        cli(f"{FIT} --backend cupy").labels
        == cli("predict m in.csv --backend cupy").labels
        == labels
    )


def test_refusals_and_warnings(cli, labels):
    FRAME.rename(columns={"b": "z", "plan": "tariff"}).to_csv("other.csv", index=False)
    assert cli("predict m other.csv").fails_with("other.csv", "columns 'b', 'plan'", "--columns")
    assert cli("predict m other.csv --columns a,z,c,vip,tariff").labels == labels
    assert cli("predict m other.csv --columns a,z").fails_with("one column for each")
    FRAME.assign(b=FRAME["b"] * 1000, plan="west").to_csv("other.csv", index=False)
    said = cli("predict m other.csv").err
    assert "far from all clusters" in said
    assert "not fitted with: 'west'" in said
    assert cli("predict in.csv m").fails_with("in.csv is not a model file", "comes first")
    assert cli("predict m in.csv -o m").fails_with("would overwrite")
    assert cli("fit in.csv --save-model in.csv").fails_with("would overwrite")
    assert cli("fit in.csv --categories vip plan").fails_with("no file plan", "commas")
    assert cli(f"{FIT} --ignore plan").fails_with("'plan' is in --categories")
    assert cli(f"{FIT} --metric cosine").fails_with("Category columns need")
    assert cli("fit in.csv --workers 1 --known plan").fails_with("--known", "sample")
