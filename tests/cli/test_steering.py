"""Levels and known labels on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rwcluster

from ..helpers import assert_equal, same_partition
from ..model.test_edits import nested

X, LABEL = nested(360)
TABLE = pd.DataFrame(X, columns=["x", "y"])
READERS = {
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "jsonl": lambda path: pd.read_json(path, lines=True),
}


@pytest.mark.parametrize("suffix", READERS)
def test_every_level_is_written_by_fit_and_by_predict(cli, suffix):
    TABLE.assign(x=TABLE["x"].where(TABLE.index != 7)).to_csv("in.csv", index=False)
    options = f"--levels --probabilities --missing drop -o out.{suffix}"
    assert cli(f"fit in.csv {options} --save-model m.rwc --report r.json").code == 0
    found, model = READERS[suffix](f"out.{suffix}"), rwcluster.load("m.rwc")
    assert json.loads(Path("r.json").read_text())["levels"] == model.levels_
    names = [f"cluster_{count}" for count in model.levels_]
    assert list(found) == ["x", "y", "cluster", "probability", *names]
    for count, name in zip(model.levels_, names, strict=True):
        assert_equal(found[name], model.cut(count))
    assert same_partition(found["cluster_2"].drop(7), np.delete(LABEL // 9, 7))
    assert cli(f"predict m.rwc in.csv {options}").code == 0
    pd.testing.assert_frame_equal(READERS[suffix](f"out.{suffix}"), found, atol=1e-3)
    assert_equal(cli("predict m.rwc in.csv -k 6").labels, model.cut(6))
    assert cli("predict m.rwc in.csv -k 999").fails_with("999")


def test_levels_are_not_clustered_when_an_output_is_fitted_again(cli):
    TABLE.assign(cluster_99=X[:, 0]).to_csv("in.csv", index=False)
    assert cli("fit in.csv --levels -o out.csv").code == 0
    assert "3 columns: x, y, cluster_99\n" in cli("fit out.csv").err
    assert cli("fit in.csv --levels -o out.npy").fails_with("--levels needs a table")


def test_levels_of_shards_may_be_written_twice(cli):
    Path("in").mkdir()
    TABLE[:100].to_csv("in/a.csv", index=False)
    TABLE[100:].to_csv("in/b.csv", index=False)
    for _ in range(2):
        assert cli("fit in/ --levels -o out/").code == 0
    found = pd.concat(map(pd.read_csv, ["out/a.csv", "out/b.csv"]))
    assert same_partition(found["cluster_6"], LABEL // 3)


@pytest.mark.cluster
def test_levels_on_workers(cli):
    TABLE.to_parquet("in.parquet")
    assert cli("fit in.parquet --levels --workers 1 -o out.csv").code == 0
    assert same_partition(pd.read_csv("out.csv")["cluster_6"], LABEL // 3)
    assert cli("fit in.parquet --known x --workers 1").fails_with("--known does not work")


@pytest.mark.parametrize("scale", ["none", "auto"])
def test_known_labels_name_the_clusters(cli, scale):
    known = [None, "7", "-1", *[None] * 6, "=1+1", *[None] * 350]
    table = TABLE.assign(x=TABLE["x"].where(TABLE.index > 0), kind=known)
    table.to_csv("in.csv", index=False)
    options = f"--known kind -k 2 --missing drop --scale {scale} --save-model m.rwc"
    assert "2 columns: x, y\n" in cli(f"fit in.csv {options} -o out.parquet").err
    expected = np.where(LABEL < 9, "7", "=1+1")[1:]
    names = pd.read_parquet("out.parquet")["cluster_name"]
    assert_equal(names[1:], expected)
    assert pd.isna(names[0])
    assert sorted(rwcluster.load("m.rwc").cluster_names_) == ["7", "=1+1"]
    TABLE.to_csv("new.csv", index=False)
    assert "apostrophe" in cli("predict m.rwc new.csv -o out.csv").err
    assert set(pd.read_csv("out.csv")["cluster_name"]) == {"7", "'=1+1"}
    assert cli("predict m.rwc new.csv -o out.npy").code == 0
    assert same_partition(np.load("out.npy"), LABEL // 9)


def test_known_labels_that_cannot_be_followed(cli):
    table = pd.concat([TABLE[:50], TABLE[4:5]]).assign(none="", kind=[*"abbba", *[""] * 45, "b"])
    table.to_csv("in.csv", index=False)
    assert cli("fit in.csv --known kind").fails_with("Rows 5 and 51 are equal")
    assert cli("fit in.csv --known none").fails_with("'none' holds no labels")
    assert cli("fit in.csv --known sort").fails_with("--known")
