"""Files as people save them, and the files that `fit` writes."""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ..cli_helpers import LABEL, NAMES, POINTS, text
from ..helpers import assert_equal, fit, same_partition

EXPECTED = fit(POINTS, 3).labels_.tolist()
FRAME = pd.DataFrame({"x": POINTS[:, 0], "y": POINTS[:, 1], "name": NAMES})
FORMS = {
    "clean": text(),
    "mark": text().encode("utf-8-sig"),
    "UTF-16": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 unmarked": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "old Mac": text(end="\r"),
    "decimal commas": text(";", decimal=","),
    "decimal commas alone": text(";", "", ",", named=False),
    "quoted decimal commas": '"' + text('","', decimal=",", end='"\n"')[:-1],
    "Excel's hint": "sep=;\n" + text(";"),
    "no header": text(header=""),
    "title": "Survey of 2024\n\n" + text(),
    "padded title": "Survey,,\n,,\n" + text(),
    "units": text(header="x,y,name\ncm,cm,"),
    "blank rows": "\n" + text(end="\n \n,,\n"),
    "trailing commas": text(end=",,\n"),
    "padded cells": text(" , "),
    "aligned": text("    ", end="  \n"),
    "aligned, with mixed line ends": text("    ", end="\r").replace("\r", "\n", 30),
    "savetxt": text(" ", "# x,y", named=False),
    "pandas index": FRAME.to_csv(),
    "pandas numbers": pd.DataFrame(POINTS).to_csv(),
    "pandas numbers alone": pd.DataFrame(POINTS).to_csv(index=False),
    "minus signs": text().replace("-", "\u2212"),
    "gzip": gzip.compress(text().encode()),
}


def write(content, name="in.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_labels(cli, form):
    write(FORMS[form])
    outcome = cli("fit in.csv -k 3")
    assert outcome.labels == EXPECTED
    assert "clustering on 2 columns" in outcome.err
    assert ("caf" in outcome.out) == ("café 59" in outcome.out)


def test_binary_formats_and_standard_input(cli, monkeypatch):
    FRAME.set_index(np.arange(60) ** 2).to_parquet("in.parquet")
    FRAME.to_excel("in.xlsx", startrow=2)
    np.save("in.npy", POINTS.astype(">f8"))
    np.savez("in.npz", points=POINTS)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    for source in ("in.parquet", "in.xlsx", "in.npy", "in.npz", "-"):
        outcome = cli(f"fit {source} -k 3")
        assert outcome.labels == EXPECTED
        assert (outcome.rows[0] == ["cluster"]) == ("np" in source)
    np.savez("in.npz", points=POINTS, label=LABEL)
    assert cli("fit in.npz").fails_with("--array", "points, label")
    assert cli("fit in.npz --array points").labels == EXPECTED


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        ('x,y\n"1,234",5\n"2,345",6\n"3,456",7\n', "--decimal", "--decimal ."),
        ("x\n1,5\n2,5\n3\n", "--delimiter", "--delimiter ;"),
        ("2019,2020,2021\n1.5,2.5,3.5\n2.5,3.5,1.5\n4.5,1.5,2.5\n", "--header", "--header"),
        ("a,5,7\n1.5,2.5,3.5\n2.5,3.5,1.5\n4.5,1.5,2.5\n", "--header", "--header"),
    ],
)
def test_an_ambiguous_file_names_the_option(cli, content, message, cure):
    write(content)
    assert cli("fit in.csv").fails_with(message)
    assert len(cli(f"fit in.csv {cure}").labels) == 3


@pytest.mark.parametrize("cell", ["?", "NA", "", "1.2x", "about 3", "inf"])
@pytest.mark.parametrize("row", [0, 20])
def test_a_bad_number_is_reported_dropped_or_filled(cli, cell, row):
    frame = FRAME.astype(object)
    frame.loc[row, "y"] = cell
    frame.to_csv("in.csv", index=False)
    assert cli("fit in.csv").fails_with(f"row {row + 1}, column 'y'", cell or "empty", "--missing")
    dropped = cli("fit in.csv -k 3 --missing drop")
    assert [line[2] for line in dropped.rows[1:]] == NAMES
    assert dropped.labels[row] == -1
    assert same_partition(np.delete(dropped.labels, row), np.delete(LABEL, row))
    filled = POINTS.copy()
    filled[row, 1] = np.median(np.delete(POINTS[:, 1], row))
    assert_equal(cli("fit in.csv -k 3 --missing median").labels, fit(filled, 3).labels_)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"), ("x,y\n", "no rows"), ("a,b\nc,d\n", "No column of numbers"),
        ("x,y\n1,2\n3,4\n5,6,7\n8,9\n", "line 4 has 3 cells"), ("1\n2,3\n4,5.5\n6,7\n", "line 1"),
        ("#\n1,2\n3\n4,5\n", "--delimiter"), ("#,,\n1,x\n2,y,z\n3,x\n", "line 3"),
        (FORMS["gzip"][:-20], "damaged"),
        (b"\x93NUMPY", "in.csv"), (b"PK\x03\x04", "damaged"), (bytes(range(256)), "not text"),
    ],
)  # fmt: skip
def test_a_broken_file_gives_one_line(cli, content, message):
    write(content)
    assert cli("fit in.csv").fails_with(message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-k 0", "n_clusters"), ("-k 99", "more than"), ("--sigma wide", "--sigma"),
        ("--columns z", "no column 'z'"), ("--columns name", "'café 0'"), ("--nope", "--nope"),
        ("-o in.csv", "overwrite the input"), ("-o link.csv", "overwrite the input"),
        ("-o a.csv --report a.csv", "overwrite"), ("-o no/out.csv", "cannot be written"),
        ("-o out.doc", ".parquet"), ("--plot bars=a.png", "kinds"), ("--encoding x", "--encoding"),
    ],
)  # fmt: skip
def test_a_mistake_gives_one_line_and_loses_nothing(cli, options, message):
    write(text())
    Path("link.csv").symlink_to("in.csv")
    assert cli(f"fit in.csv {options}").fails_with(message)
    assert Path("in.csv").read_bytes() == text().encode()
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "link.csv"]


def test_a_bad_destination_fails_before_the_input_is_read(cli):
    assert cli("fit absent.csv -o no/out.csv").fails_with("cannot be written")
    assert cli("fit absent.csv").fails_with("absent.csv", "No such file")


def test_a_failed_write_leaves_the_old_output(cli, monkeypatch):
    write(text())
    write("old", "out.csv")

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert cli("fit in.csv -o out.csv").fails_with("No space")
    assert Path("out.csv").read_text() == "old"
    assert len(list(Path().iterdir())) == 2


def test_carried_text_stays_as_typed_in_every_output(cli):
    frame = FRAME.assign(
        zip=[f"{i:05}" for i in range(60)], note='a, "b"\nNA', x=FRAME.x.map("{:.3f}".format)
    )
    frame.to_csv("in.csv", index=False)
    for name in ("out.csv", "out.tsv.gz", "out.parquet", "out.npy"):
        assert "'zip' has leading zeros" in cli(f"fit in.csv -k 3 -o {name}").err
    expected = frame.assign(cluster=EXPECTED)
    assert Path("out.csv").read_text() == expected.to_csv(index=False)
    assert gzip.decompress(Path("out.tsv.gz").read_bytes()).decode() == expected.to_csv(
        sep="\t", index=False
    )
    assert pd.read_parquet("out.parquet").to_dict() == expected.assign(x=FRAME.x).to_dict()
    assert_equal(np.load("out.npy"), EXPECTED)
    again = cli("fit out.csv -k 3")
    assert again.rows[0][-2:] == ["earlier_cluster", "cluster"]
    assert "clustering on 2 columns" in again.err


def test_choosing_scaling_scoring_and_reporting(cli):
    FRAME.assign(y=FRAME.y * 1000, id=np.arange(60), kind=LABEL, n=LABEL + 1).to_csv(
        "in.csv", index=False
    )
    warned = cli("fit in.csv").err
    assert "'id' looks like a row ID" in warned
    assert "'y' dominates" in warned
    for choice in ("--columns x,y", "--columns 1-2", "--ignore id"):
        outcome = cli(
            f"fit in.csv {choice} --truth kind --sample-weight n --report r.json --method rw2",
            "--scale",
        )
        assert "warning" not in outcome.err
        assert "accuracy 1.0000, ARI 1.0000" in outcome.err
    report = json.loads(Path("r.json").read_text())
    assert report["input"]["columns"] == ["x", "y"]
    assert f"seed {report['seed']}" in outcome.err
    scaled = (POINTS - POINTS.mean(axis=0)) / POINTS.std(axis=0)
    again = fit(
        scaled,
        sample_weight=LABEL + 1,
        **{k: v for k, v in report["parameters"].items() if k != "verbose"},
    )
    assert report["walk_lengths"] == pytest.approx(again.walk_lengths_)
    assert {"numpy", "rwcluster"} < set(report["versions"])
    assert report["device"].startswith("CPU")
    assert list(report["seconds"]) == ["read", "prepare", "walk", "merge", "write"]


@pytest.mark.parametrize(
    ("name", "options", "rows", "least"),
    [
        ("soybean-small", "-k 4 --scale zscore", 47, 0.99),
        ("ionosphere", "-k 2 --ignore 1,2", 351, 0.5),
        ("breast-cancer-wisconsin", "-k 2 --ignore 1 --missing median", 699, 0.95),
    ],
)
def test_the_uci_files_as_they_are(cli, data_folder, name, options, rows, least):
    outcome = cli(f"fit --truth last {options}", str(data_folder / "uci" / f"{name}.data"))
    assert len(outcome.labels) == rows
    assert float(outcome.err.split("accuracy ")[1][:6]) > least


def test_pictures(cli):
    from PIL import Image

    np.save("in.npy", np.c_[POINTS, POINTS])
    kinds = ["clusters", "trails", "lengths", "hierarchy", "b"]
    assert cli("fit in.npy --plot walk.gif", *(f"--plot={k}={k}.png" for k in kinds)).code == 0
    for kind in kinds:
        with Image.open(f"{kind}.png") as picture:
            assert np.ptp(np.asarray(picture.convert("RGB"), int), axis=2).max() > 100  # colour
    with Image.open("walk.gif") as animation:
        assert animation.n_frames == 2


def test_the_commands_defaults_are_the_librarys():
    from rwcluster import RandomWalkClustering
    from rwcluster._cli.commands import fit as command
    from rwcluster._settings import CHOICES

    given = command.make_context("fit", ["in.csv", "--quiet"]).params
    defaults = RandomWalkClustering().get_params()
    unset = {
        "scale": "none",
        "column_weights": (),
        "periods": (),
    }  # which spell None
    assert {name: given[name] for name in defaults} == defaults | unset
    assert {defaults[name] for name in unset} == {None}
    offered = {p.name: p.type.choices for p in command.params if p.name in CHOICES}
    expected = CHOICES | {"missing": (*CHOICES["missing"], "mean", "median")}
    assert offered == {name: tuple(c or "none" for c in own) for name, own in expected.items()}
