"""A format is read whole or refused by name, and every value reaches every output."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sqlite3
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet
from scipy import io as scipy_io
from scipy import sparse

from ..cli_helpers import COMMAND, LABEL, NAMES, POINTS, text
from ..helpers import assert_equal, same_partition
from .test_files import EXPECTED, FRAME, write


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def arff(frame, row="{x},{y},'{name}'"):
    head = "% a comment\n@RELATION r\n\n@ATTRIBUTE x REAL\n@attribute 'y' numeric % cm\n"
    rows = [row.format(**record) for record in frame.to_dict("records")]
    return "\n".join([f"{head}@ATTRIBUTE name string\n@DATA", *rows, ""]).encode()


def arrow_stream(frame):
    return saved(pl.DataFrame(frame.to_dict("list")).write_ipc_stream)


def market(matrix):
    return saved(lambda stream: scipy_io.mmwrite(stream, matrix))


def lines(frame):
    return frame.to_json(orient="records", lines=True).encode()


def points(frame):
    return frame[["x", "y"]].to_numpy()


STACKED = {
    "npy": lambda frame: saved(lambda stream: np.save(stream, points(frame))),
    "Parquet": lambda frame: frame.to_parquet(),
    "Feather": lambda frame: saved(lambda stream: feather.write_feather(frame, stream)),
    "Polars' Feather": lambda frame: saved(pl.DataFrame(frame.to_dict("list")).write_ipc),
    "Arrow stream": arrow_stream,
    "JSON Lines": lines,
    "JSON records": lambda frame: frame.to_json(orient="records", indent=2).encode(),
    "JSON lists": lambda frame: json.dumps(points(frame).tolist()).encode(),
    "JSON lists with text": lambda frame: frame.to_json(orient="values").encode(),
    "UTF-16 JSON": lambda frame: lines(frame).decode().replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda frame: gzip.compress(lines(frame)),
    "bzip2": lambda frame: bz2.compress(lines(frame)),
    "xz": lambda frame: lzma.compress(lines(frame)),
    "zstd": lambda frame: pa.compress(lines(frame), "zstd", asbytes=True),
    "lz4": lambda frame: pa.compress(lines(frame), "lz4", asbytes=True),
}
WRITERS = STACKED | {
    "ARFF": arff,
    "ARFF with spaces": lambda frame: arff(frame, '{x} \t{y} "{name}" % so'),
    "sparse ARFF": lambda frame: arff(frame, "{{0 {x}, 1 {y}, 2 '{name}'}}"),
    "Matrix Market": lambda frame: market(points(frame)),
    "sparse Matrix Market": lambda frame: market(sparse.coo_array(points(frame))),
    "npz": lambda frame: saved(lambda stream: np.savez(stream, points(frame))),
    "xlsx": lambda frame: saved(lambda stream: frame.to_excel(stream, index=False)),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_clean_labels(cli, form):
    write(WRITERS[form](FRAME))
    outcome = cli("fit in.csv -k 3")
    assert same_partition(outcome.labels, LABEL)
    assert "clustering on 2 " in outcome.err
    assert "warning" not in outcome.err
    if len(outcome.rows[0]) > 1:
        assert [row[2] for row in outcome.rows[1:]] == NAMES
        assert_equal([list(map(float, row[:2])) for row in outcome.rows[1:]], POINTS)


@pytest.mark.parametrize("cut", [15, 30, 45])
@pytest.mark.parametrize("form", WRITERS)
def test_joined_files_are_stacked_or_refused(cli, form, cut):
    write(WRITERS[form](FRAME[:cut]) + WRITERS[form](FRAME[cut:]))
    outcome = cli("fit in.csv -k 3")
    assert outcome.labels == EXPECTED if form in STACKED else outcome.fails_with("in.csv")


@pytest.mark.parametrize("form", WRITERS)
def test_no_bytes_are_passed_over(cli, form):
    whole = WRITERS[form](FRAME)
    for content in (whole + b"1,2,3,4\n", whole + b"1,2,3,4\n" + whole):
        write(content)
        assert cli("fit in.csv").fails_with("in.csv")


@pytest.mark.parametrize("form", ["JSON Lines", "JSON records", "ARFF", "Matrix Market"])
def test_a_title_above_another_format_is_named(cli, form):
    write(b"# exported today\n" + WRITERS[form](FRAME).removeprefix(b"% a comment\n"))
    assert cli("fit in.csv").fails_with("--skip-rows 1")
    assert cli("fit in.csv --skip-rows 1").labels == EXPECTED


def test_a_word_in_an_embedding_is_a_gap(cli):
    lists = np.tile(POINTS, 4).tolist()
    lists[5][2] = "n/a"
    write("\n".join(json.dumps({"n": 1, "embedding": values}) for values in lists))
    assert cli("fit in.csv").fails_with("row 6", "'embedding'")


def test_only_numbers_that_a_float_would_change_are_ids(cli):
    huge = {"id": [f"{10**18 + i:,}.0" for i in range(60)], "mass": (LABEL + 1) * 1.7e22}
    FRAME.assign(**huge).to_csv("in.csv", index=False, float_format="%f")
    assert "3 columns: x, y, mass" in cli("fit in.csv").err


def test_joined_files_that_differ(cli):
    write(FRAME.to_parquet() + FRAME.rename(columns={"y": "z"}).to_parquet())
    assert cli("fit in.csv").fails_with("2 Parquet files", "z (double)")
    write(saved(lambda stream: [np.save(stream, array) for array in (POINTS, LABEL)]))
    assert cli("fit in.csv").fails_with("2 of shape (60,)", "--array")
    assert cli("fit in.csv --array 1").labels == EXPECTED


def test_parquet_inside_a_cell_is_not_a_joined_file(cli):
    inner = FRAME[:2].to_parquet()
    FRAME.assign(file=inner + inner).to_parquet("in", compression=None)
    assert cli("fit in -k 3 -o out.npy").code == 0
    assert_equal(np.load("out.npy"), EXPECTED)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("form", ["ARFF", "sparse ARFF", "JSON Lines", "sparse Matrix Market"])
def test_rows_are_conserved(cli, form, seed):
    rng, content = np.random.default_rng(seed), WRITERS[form](FRAME)
    at = int(rng.integers(len(content) // 4, len(content)))
    odd = rng.choice([*"\"'{}[],%\\ ", "\n", "\r\n", "\n\n", ""]).encode()
    write(content[:at] + odd + content[at + int(rng.integers(2)) :])
    outcome = cli("fit in.csv --missing drop" if "Market" not in form else "fit in.csv")
    assert outcome.fails_with("in.csv") if outcome.code else len(outcome.labels) == 60


def test_arff_carries_what_is_not_numeric(cli):
    head = "@relation r\n@attribute x real\n@attribute kind {1,2,3}\n@attribute 'a note' string\n"
    rows = [f"{x},{kind + 1},'=it\\'s, 5%'" for x, kind in zip(POINTS[:, 0], LABEL, strict=True)]
    write("\n".join([head, "@data", *rows, "?,1,x", "{0 1.5}"]))
    outcome = cli("fit in.csv --missing drop --truth kind -o out.parquet")
    assert "clustering on 1 column: x" in outcome.err
    found = parquet.read_table("out.parquet").to_pylist()
    assert found[1] | {"cluster": 0} == {
        "x": POINTS[1, 0],
        "kind": "2",
        "a note": "=it's, 5%",
        "cluster": 0,
    }
    assert [(row["x"], row["kind"]) for row in found[-2:]] == [(None, "1"), (1.5, "1")]


RECORDS = [
    {"text": f"note\u2028{i}", "when": "2024-01-02", "id": 2**70 + i,
     "tags": {"a": [i]} if i % 2 else {}, "either": i if i % 2 else "x", "embedding": list(point)}
    | ({"rare": None} if i == 7 else {})
    for i, point in enumerate(POINTS)
]  # fmt: skip


def test_records_come_back_as_they_were(cli):
    write("".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS))
    assert "clustering on 2 columns: embedding" in cli("fit in.csv -k 3 -o out.jsonl.gz").err
    found = list(map(json.loads, gzip.decompress(Path("out.jsonl.gz").read_bytes()).splitlines()))
    assert found == [r | {"cluster": label} for r, label in zip(RECORDS, EXPECTED, strict=True)]
    assert cli("fit out.jsonl.gz -k 3 -o out.parquet").code == 0
    assert parquet.read_table("out.parquet").to_pylist()[1] == RECORDS[1] | {
        "id": str(2**70 + 1), "tags": '{"a": [1]}', "either": "1", "rare": None,
        "earlier_cluster": EXPECTED[1], "cluster": EXPECTED[1],
    }  # fmt: skip


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"x": 1}\n{"x": 2\n{"x": 3}\n', "line 2"), ('{"x": 1}\n{"x": 2, "x": 3}', "'x' twice"),
        ('[{"x": 1}, {"x": 2}', "closing bracket"), ('{"x": 1}\n7\n', "row 2"),
        (FRAME.to_json(), "orient='records'"), ("[1, 2]\n[3]\n", "row 2 has 1"),
        ('{"a":' * 5000, "too deeply"), ("@relation r\n@attribute x real\n@data\n1\n2,3", "line 5"),
        ("@relation r\n@attribute x relational\n", "line 2"),
        ("%%MatrixMarket matrix array real general\n2 1\n1,5\n2\n", "line 3"),
        ("%%MatrixMarket matrix array real general\n3 1\n1\n2\n", "header"),
        ("%%MatrixMarket matrix array complex general\n1 1\n1 2\n", "real numbers"),
        ("%%MatrixMarket matrix coordinate real general\n99999999999999 2 0\n", "unpacks to"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_a_broken_file_is_named(cli, content, message):
    write(content)
    assert cli("fit in.csv").fails_with(message)


@pytest.mark.parametrize(
    "header", ["[cm],[s],name", '{"a": 1},y,name', "ORC,y,name", "PAR1,y,name"]
)
def test_a_table_may_start_like_another_format(cli, header):
    write(text(header=header))
    assert cli("fit in.csv -k 3").labels == EXPECTED


def database(_):
    connection = sqlite3.connect(":memory:")
    FRAME.to_sql("rows", connection)
    content = connection.serialize()
    connection.close()
    return content


def hdf5(stream):
    with pytest.importorskip("h5py").File(stream, "w") as file:
        file["X"] = POINTS


def tar(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


ATOMS = "".join(f"C {x} {y} 0.0\n" for x, y in POINTS)
FOREIGN = {
    "HDF5": lambda: gzip.compress(saved(hdf5)),
    "MATLAB": lambda: saved(lambda stream: scipy_io.savemat(stream, {"X": POINTS})),
    "pickle": lambda: pickle.dumps(FRAME),
    "database": lambda: database(None),
    "Stata": lambda: saved(FRAME[["x", "y"]].to_stata),
    "tar archive": lambda: saved(tar),
    "np.save": lambda: POINTS.astype("f4").tobytes(),
    "binary format": lambda: np.arange(1, 200, dtype="i2").tobytes(),
    "xyz file": lambda: f"60\nframe 0\n{ATOMS}" * 2,
    "LAMMPS dump": lambda: "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n60\n" + ATOMS,
    "PDB": lambda: "HEADER\nATOM      1  N   MET A   1      27.340  24.430   2.614  1.00\n",
    "LIBSVM": lambda: "".join(f"1 1:{x} 2:{y}\n" for x, y in POINTS),
    "HTML": FRAME.to_html,
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(cli, name):
    write(FOREIGN[name]())
    assert cli("fit in.csv").fails_with(name)


def test_one_frame_of_atoms_is_read_as_the_message_says(cli):
    write(f"60\nframe 0\n{ATOMS}")
    assert cli("fit in.csv").fails_with("--skip-rows 2")
    assert cli("fit in.csv --skip-rows 2 -k 3").labels == EXPECTED


def sales(cells, delimiter=";", other=""):
    rows = [delimiter.join([f"K{i}", cell, f"{i % 7}{other}"]) for i, cell in enumerate(cells * 4)]
    return "\n".join([delimiter.join(["name", "sales", "visits"]), *rows])


def read_sales(cli, options=""):
    outcome = cli(f"fit in.csv -o out.parquet {options}")
    assert outcome.code == 0, outcome.err
    return parquet.read_table("out.parquet")["sales"].to_pylist()[:3], "thousands" in outcome.err


@pytest.mark.parametrize("delimiter", ";,\t")
def test_grouped_thousands(cli, delimiter):
    write(sales(["1.180", "974", "1.285"], delimiter))
    assert cli("fit in.csv").fails_with("'1.180'", "'sales'", "--decimal")
    assert read_sales(cli, "--decimal ,") == ([1180, 974, 1285], False)
    assert read_sales(cli, "--decimal .") == ([1.18, 974, 1.285], False)
    write(sales(["1.180", "974", "1.285"], delimiter, ".5"))
    assert read_sales(cli) == ([1.18, 974, 1.285], True)
    write(sales(["1.180", "974", "2.001.285"], delimiter))
    assert read_sales(cli) == ([1180, 974, 2_001_285], False)
    write(sales(["1.125", "2", "3.375"], delimiter))
    assert read_sales(cli) == ([1.125, 2, 3.375], delimiter == ";")


@pytest.mark.parametrize("first", [1234567890123456789, 2**63 + 5, 10**25])
@pytest.mark.parametrize("options", ["", "--columns post,x,y"])
def test_long_ids_reach_every_output(cli, first, options):
    ids = list(range(first, first + 60))
    FRAME.assign(post=list(map(str, ids))).to_csv("in.csv", index=False)
    readers = {"csv": lambda name: pd.read_csv(name, dtype=str).post}
    readers["parquet"] = lambda name: parquet.read_table(name)["post"].to_pylist()
    readers["jsonl"] = lambda name: [
        json.loads(s)["post"] for s in Path(name).read_text().splitlines()
    ]
    for suffix, read in readers.items():
        outcome = cli(f"fit in.csv -o out.{suffix} {options}")
        assert list(map(int, read(f"out.{suffix}"))) == ids
        assert options or "'post' has whole numbers of 16 digits" in outcome.err
        assert "clustering on 2 columns" in cli(f"fit out.{suffix}").err


def test_gaps_leave_a_column_numeric_and_words_are_kept(cli):
    frame = FRAME.assign(n=LABEL, z=0.5).astype(object)
    frame.loc[3, ["x", "n"]], frame.loc[4, "y"], frame.loc[5, "z"] = "NA", "about 3", "inf"
    frame.to_csv("in.csv", index=False)
    assert cli("fit in.csv --missing drop -o out.parquet").code == 0
    found = parquet.read_table("out.parquet")
    kinds = [str(found[name].type) for name in "xynz"]
    assert kinds == ["double", "string", "int64", "double"]
    assert found["x"].to_pylist()[2:4] == [POINTS[2, 0], None]
    assert (found["y"][4].as_py(), found["z"][5].as_py()) == ("about 3", np.inf)


def test_typed_values_reach_json_lines(cli):
    columns = {
        "x": POINTS[:, 0].astype("f4"), "ok": LABEL > 0, "gap": [np.nan, np.inf, None] * 20,
        "note": ['"é"\n', "", None] * 20, "deep": [{"a": [np.nan, 1.5]}] * 60,
        "day": np.full(60, np.datetime64("2024-01-02")),
    }  # fmt: skip
    table = pa.table(columns).append_column("x", pa.array(NAMES).dictionary_encode())
    feather.write_feather(table, "in")
    assert cli("fit in --columns 1 -k 1 -o out.jsonl").code == 0
    found = list(map(json.loads, Path("out.jsonl").read_text("utf-8").splitlines()))
    assert found[0] == {
        "x": POINTS[0, 0], "ok": False, "gap": None, "note": '"é"\n', "deep": {"a": [None, 1.5]},
        "day": "2024-01-02", "x.1": NAMES[0], "cluster": 0,
    }  # fmt: skip
    assert [(row["gap"], row["note"]) for row in found[1:3]] == [("inf", ""), (None, None)]


@pytest.mark.parametrize("name", ["Bestellt", "order"])
def test_serial_dates_are_not_called_ids(cli, name):
    FRAME.assign(**{name: 45_000 + 3 * np.arange(60)}).to_csv("in.csv", index=False)
    warned = cli("fit in.csv").err
    assert f"'{name}' looks like dates" in warned
    assert "row ID" not in warned


BOMB = gzip.compress(b"1,2\n" * 2**22) * 1000


def test_input_that_unpacks_past_the_limit_is_refused_with_its_size(cli):
    write(BOMB)
    assert cli("fit in.csv --memory-limit 100MB").fails_with("unpacks to about 1", "GB", "100MB")
    np.savez_compressed("in.npz", np.zeros((10**7, 1)))
    assert cli("fit in.npz --memory-limit 1MB").fails_with("unpacks to about 80MB")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_limit_on_the_address_space_counts(tmp_path):
    (tmp_path / "in.gz").write_bytes(BOMB)
    limited = ["sh", "-c", 'ulimit -v 6000000; OPENBLAS_NUM_THREADS=1 exec "$@"', "sh", *COMMAND]
    done = subprocess.run([*limited, "fit", tmp_path / "in.gz"], capture_output=True, text=True)
    assert "unpacks to about 1" in done.stderr


@pytest.mark.slow
def test_a_million_columns(cli):
    for cell in ["1 ", '"a" 1.5 2 ', '"1",']:
        write("title\n\n" + (cell * 10**6 + "\n") * 3)
        assert cli("fit in.csv").fails_with("100,000 columns", ".npy")
    np.save("in.npy", np.float32(np.arange(4)[:, None] // 2 + np.eye(4, 10**6)))
    done = cli("fit in.npy -k 2 --ignore 7")
    assert same_partition(done.labels, [0, 0, 1, 1])
    assert "cluster 0:" not in done.err  # no column has a name to describe a cluster by
