"""Folders, patterns and stores as input, and a folder as output, with and without workers."""

import gzip
import json
import re
import shutil
import signal
import subprocess
from pathlib import Path

import dask
import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
import zarr
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from rwcluster._distributed.cluster import local_cluster
from rwcluster._io import output, pieces

from ..cli_helpers import COMMAND
from ..helpers import assert_equal, blobs, fit, same_partition

X, LABEL = blobs(1500, gap=6)
FRAME = pd.DataFrame({"x": X[:, 0], "y": 100 * X[:, 1], "kind": np.array(list("abc"))[LABEL]})
ENDS = [0, 700, 700, 701, 1500]  # an empty shard, and one of a single row
WRITERS = {
    "parquet": lambda part, path: part.to_parquet(path),
    "csv": lambda part, path: part.to_csv(path, index=False),
    "npy": lambda part, path: np.save(path, part[["x", "y"]].to_numpy()),
}
READERS = {
    "parquet": lambda path: pd.read_parquet(path),
    "csv": lambda path: pd.read_csv(path),
    "npy": lambda path: pd.DataFrame({"cluster": np.load(path)}),
}


def save_shards(suffix, frame=FRAME):
    Path("in").mkdir()
    Path("in/_SUCCESS").touch()
    for number, first, last in zip([1, 2, 3, 10], ENDS, ENDS[1:], strict=False):
        WRITERS[suffix](frame[first:last], f"in/part{number}.{suffix}")


def read_folder(suffix):
    assert len(list(Path("out").iterdir())) == 4
    parts = [READERS[suffix](f"out/part{number}.{suffix}") for number in (1, 2, 3, 10)]
    assert list(map(len, parts)) == list(np.diff(ENDS))
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def scaled(frame=FRAME):
    values = frame[["x", "y"]].to_numpy()
    return (values - values.mean(axis=0)) / values.std(axis=0)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2, 2 * 10**9) as client:
        yield client


@pytest.fixture(params=["here", pytest.param("workers", marks=pytest.mark.cluster)])
def run(request, cli, monkeypatch):
    """Run a command in this process, or on a cluster in partitions of about 350 rows."""
    if request.param == "here":
        return lambda line, command="fit": cli(f"{command} {line}")
    client = request.getfixturevalue("cluster")
    key = client.security.tls_client_key
    tls = {"ca-file": key, "client": {"cert": key, "key": key}}

    def on_workers(line, command="fit"):
        with dask.config.set(
            {
                "distributed.comm.tls": dask.config.merge(
                    dask.config.get("distributed.comm.tls"), tls
                )
            }
        ):
            return cli(
                f"{command} {line} --scheduler {client.scheduler.address} --memory-limit 1MB"
            )

    return on_workers


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_for_each_shard(run, suffix):
    save_shards(suffix)
    done = run("in -o out/ --scale zscore")
    assert done.code == 0, done.err
    assert "4 shards\n1,500 rows; clustering on 2 columns" in done.err
    found = read_folder(suffix)
    assert_equal(found["cluster"], fit(scaled()).labels_)
    if suffix != "npy":
        pd.testing.assert_frame_equal(found[list(FRAME)], FRAME)
    assert sorted(path.name for path in Path().iterdir()) == ["in", "out"]


@pytest.mark.parametrize("missing", ["drop", "mean", "median"])
def test_options_work_as_on_one_file(run, cli, missing):
    frame = FRAME.assign(w=np.arange(1500) % 3, x=FRAME.x.mask(np.arange(1500) % 50 == 0))
    save_shards("csv", frame)
    frame.to_csv("whole.csv", index=False)
    options = (
        f"--scale minmax --missing {missing} --sample-weight w --truth kind --noise --probabilities"
    )
    assert run(f"in/*.csv -o out --report a.json {options}").code == 0
    assert cli(f"fit whole.csv -o whole.out.csv --report b.json {options}").code == 0
    pd.testing.assert_frame_equal(read_folder("csv"), pd.read_csv("whole.out.csv"), atol=2e-4)
    found, expected = (json.loads(Path(name).read_text()) for name in ("a.json", "b.json"))
    for name in ("cluster_sizes", "n_noise", "radius", "ari", "accuracy"):
        assert found[name] == pytest.approx(expected[name])
    assert found["input"] | {"path": "whole.csv"} == expected["input"]


def test_several_files_make_one(run):
    FRAME[:900].assign(x=FRAME.x.round().astype(int), note=1).to_csv("b.csv", index=False)
    FRAME[900:].assign(note="text").reset_index(drop=True).to_parquet("a.parquet")
    assert run("b.csv a.parquet --columns x,y --scale -o all.parquet").code == 0
    found = pd.read_parquet("all.parquet")
    assert list(found.note) == ["1"] * 900 + ["text"] * 600
    assert_equal(found.cluster, fit(scaled(found)).labels_)
    assert run("b.csv a.parquet --columns x,y --scale zscore").labels == list(found.cluster)


@pytest.mark.parametrize("suffix", ["parquet", "npy"])
@pytest.mark.filterwarnings("ignore:Column 'y' dominates")
def test_a_large_shard_is_read_in_pieces(cli, monkeypatch, suffix):
    monkeypatch.setattr(pieces, "_MOST_ROWS", 400)
    frame = FRAME.set_axis(pd.RangeIndex(10, 1510, name="number"))
    WRITERS[suffix](frame, f"big.{suffix}")
    assert cli(f"fit big.{suffix} -o out/").code == 0
    found = READERS[suffix](f"out/big.{suffix}")
    assert_equal(found.cluster, fit(frame[["x", "y"]]).labels_)
    assert suffix == "npy" or list(found.number) == list(frame.index)
    frame.loc[1010, "x"] = np.nan
    WRITERS[suffix](frame, f"big.{suffix}")
    assert cli(f"fit big.{suffix} -o out/").fails_with(f"big.{suffix}: Data row 1001")


def test_hdf5_and_zarr(run):
    with h5py.File("data.h5", "w") as file:
        file["a/X"], file["b"], file["numbers"] = X, X[:9], LABEL
    zarr.save_array("data.zarr", X.astype(np.float32))
    assert run("data.h5").fails_with("data.h5", "--array", "a/X, b")
    assert run("data.h5 --array a/X").labels == list(fit(X).labels_)
    assert run("data.zarr -o out/").code == 0
    assert_equal(pd.read_parquet("out").cluster, fit(X.astype(np.float32)).labels_)
    Path("data.h5").write_bytes(Path("data.h5").read_bytes()[:5000])
    assert run("data.h5 --array a/X").fails_with("data.h5 is damaged")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["cells.h5ad", "cells.zarr"])
def test_anndata_with_its_annotations(run, cli, name):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame(
        {"kind": pd.Categorical(FRAME.kind), "depth": pd.array([None, *range(1499)], "Int64")},
        index=[f"=cell{i}" for i in range(1500)],
    )
    cells = anndata.AnnData(sparse.csr_matrix(X), obs=obs, obsm={"X_pca": X})
    (cells.write_h5ad if name.endswith("ad") else cells.write_zarr)(name)
    done = run(f"{name} --array X_pca --truth kind -o out.parquet")
    assert "accuracy 0.99" in done.err, done.err
    found = pd.read_parquet("out.parquet")
    assert list(found) == ["obs_names", "kind", "depth", "cluster"]
    assert list(found.obs_names) == list(obs.index)
    assert found.depth.isna().sum() == 1
    assert cli(f"fit {name} --array X").rows[1][0] == "'=cell0"
    assert run(f"{name} --array X -o out/").fails_with("sparse", "obsm/X_pca")


SPOILED = {
    "in/part3.parquet is damaged": lambda path: path.write_bytes(path.read_bytes()[:-30]),
    "The columns of in/part3.parquet differ": lambda path: FRAME[["y", "x"]][:5].to_parquet(path),
    "in/part3.parquet: Data row 2, column 'x'": lambda path: (
        FRAME[:2].assign(x=["1", "one"]).to_parquet(path)
    ),
}


@pytest.mark.parametrize("message", SPOILED)
def test_a_bad_shard_is_named_before_the_work(run, message):
    save_shards("parquet")
    SPOILED[message](Path("in/part3.parquet"))
    done = run("in -o out/")
    assert done.fails_with(message)
    assert "clustering on" not in done.err
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_an_output_folder_is_whole_or_as_it_was(cli, monkeypatch):
    save_shards("csv")
    assert cli("fit in -o out/ -k 2").code == 0
    write = output.write_blocks

    def full_disk(path, *arguments):
        if path.name == "part3.csv":
            raise OSError(28, "No space left on device", str(path))
        write(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(output, "write_blocks", full_disk)
        assert cli("fit in -o out/ -k 3").fails_with("No space")
        assert cli("fit in -o new/ -k 3").fails_with("No space")
    assert sorted(path.name for path in Path().iterdir()) == ["in", "out"]
    assert read_folder("csv").cluster.max() == 1
    assert cli("fit in -o out -k 3").code == 0
    assert read_folder("csv").cluster.max() == 2
    Path("out/notes.txt").write_text("mine")
    assert cli("fit in -o out/").fails_with("notes.txt")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in -o in/", "inside the other"),
        ("in -o in/out/", "inside the other"),
        ("in -o in/all.csv", "inside the input"),
        ("in/*.csv -o in/", "inside the other"),
        ("in -o out/ --report out/run.json", "inside the other"),
        ("in -o ./", "cannot be replaced"),
        ("in in/part1.csv", "twice"),
        ("in/*.npy", "matches no files"),
        ("in absent.csv", "absent.csv: No such file"),
        ("- --workers 2", "read only once"),
        ("in --metric precomputed", "one matrix"),
        ("in --workers 2 --stop converged", "stop='converged' cannot be divided"),
        ("in --workers 2 --plot a.png", "--plot does not work"),
        ("in --workers 2 --checkpoint a", "--checkpoint does not work"),
        ("in --workers 2 --scheduler a.json", "only one"),
        ("in --scheduler absent/a.json", "neither a file nor an address"),
        ("in --backend dask", "--workers"),
        ("in --dashboard 8787", "--workers"),
    ],
)
def test_what_is_refused_is_named(cli, line, message):
    save_shards("csv")
    assert cli(f"fit {line}").fails_with(message)


def test_data_under_the_shards_names_is_not_replaced(cli):
    save_shards("npy")
    shutil.copytree("in", "raw", ignore=shutil.ignore_patterns("_*"))
    assert cli("fit in -o raw/").fails_with("not earlier results", "part1.npy")
    assert np.load("raw/part1.npy").shape == (700, 2)


def test_folders_are_kept_or_passed_over(cli):
    FRAME.assign(year=2020).to_parquet("in", partition_cols=["year"])
    Path("in/_temporary").mkdir()
    FRAME.to_parquet("in/_temporary/left.parquet")
    assert len(cli("fit in/**/*.parquet").labels) == 1500
    assert cli("fit in -o out/").code == 0
    assert list(pd.read_parquet("out").year) == [2020] * 1500


def save_by_year(suffix):
    """Return the rows in the order of their files, with the columns that the folders spell."""
    places = {"a%20b": "a b", "__HIVE_DEFAULT_PARTITION__": None, "007": "007"}
    frame = FRAME.assign(year=np.repeat([999, 2020, 2021], 500))
    for (year, part), place in zip(frame.groupby("year"), places, strict=True):
        (folder := Path(f"in/year={year}/place={place}")).mkdir(parents=True)
        part = part.drop(columns="year").reset_index(drop=True)
        if suffix == "jsonl":
            part.to_json(folder / "0.jsonl", orient="records", lines=True, double_precision=15)
        else:
            WRITERS[suffix](part, folder / f"0.{suffix}")
    return frame.assign(place=np.repeat(list(places.values()), 500))


@pytest.mark.parametrize(
    ("run", "suffix"),
    [("here", suffix) for suffix in (*WRITERS, "jsonl")]
    + [pytest.param("workers", "parquet", marks=pytest.mark.cluster)],
    indirect=["run"],
)
def test_folder_names_are_carried_columns(run, suffix):
    frame = save_by_year(suffix)
    assert run("in --scale zscore -o all.parquet --save-model m").code == 0
    found = pd.read_parquet("all.parquet")
    assert list(found)[-3:] == ["year", "place", "cluster"]
    assert_equal(found.cluster, fit(scaled()).labels_)
    assert list(found.year) == list(frame.year)
    assert list(found.place.fillna("none")) == list(frame.place.fillna("none"))
    assert run("m in -o all.jsonl", "predict").code == 0
    last = json.loads(Path("all.jsonl").read_text().splitlines()[-1])
    assert list(last.items())[-3:] == list(found.iloc[-1].items())[-3:]
    # An output folder spells them again, and pandas would refuse to find them in the files too.
    assert run("m in -o out/ --probabilities", "predict").code == 0
    (written,) = Path("out/year=2021/place=007").iterdir()
    assert b"year" not in written.read_bytes()


@pytest.mark.parametrize("run", ["here"], indirect=True)
def test_a_folders_column_is_clustered_only_if_it_is_named(run):
    save_by_year("csv")
    assert "on 3 columns: x, y, kind\n" in run("in --scale auto").err
    assert "accuracy 0.99" in run("in --scale zscore --truth last").err
    assert run("in --columns year -o all.parquet").code == 0
    assert same_partition(*pd.read_parquet("all.parquet")[["year", "cluster"]].to_numpy().T)
    FRAME.assign(year=1).to_csv("in/year=999/place=a%20b/0.csv", index=False)
    shutil.rmtree("in/year=2020")
    shutil.rmtree("in/year=2021")
    assert run("in --scale zscore --ignore year").rows[1][3:5] == ["1", "a b"]


RAW = FRAME.assign(
    x=FRAME.x.mask(np.arange(1500) % 40 == 0), shop=np.where(np.arange(1500) % 7, "big", "small")
)


@pytest.mark.parametrize(
    "options",
    [
        "--scale auto --missing nearest",
        "--scale zscore --missing nearest --categories kind,shop",
        "--scale minmax --missing median --column-weight x=2",
        "--scale zscore --missing drop --period y=2000",
    ],
)
def test_a_model_of_shards_labels_them_again(run, cli, options):
    save_shards("parquet", RAW)
    done = run(f"in -o out/ --save-model m --report run.html --levels {options}")
    assert done.code == 0, done.err
    assert ("counts for" in done.err) == ("auto" in options or "weight" in options)
    fitted = read_folder("parquet")
    assert adjusted_rand_score(LABEL, fitted.cluster) > 0.93
    assert run("m in -o new/ --levels", "predict").code == 0
    shutil.rmtree("out")
    Path("new").rename("out")
    columns = [name for name in fitted if name.startswith("cluster")]
    assert len(columns) > 2
    assert (read_folder("parquet")[columns] == fitted[columns]).mean().min() > 0.995


@pytest.mark.parametrize("run", [pytest.param("workers", marks=pytest.mark.cluster)], indirect=True)
def test_workers_predict_what_one_process_does(run, cli):
    new = pd.concat([RAW] * 8, ignore_index=True).assign(kind=lambda f: f.kind.replace("c", "new"))
    save_shards("csv", RAW)
    new.to_parquet("long.parquet")  # in several pieces
    assert cli("fit in --scale zscore --missing drop --categories kind --save-model m").code == 0
    for source in ("in", "long.parquet", "in long.parquet"):
        line = f"m {source} --probabilities --levels --truth shop"
        found, expected = run(line, "predict"), cli(f"predict {line}")
        assert found.rows == expected.rows
        assert found.err.splitlines()[-2:] == expected.err.splitlines()[-2:]
        assert ("'new'" in found.err) == ("long" in source)
    assert run("m long.parquet -o out/", "predict").code == 0
    assert list(pd.read_parquet("out").cluster) == cli("predict m long.parquet").labels
    new.assign(y=new.y.mask(new.index == 11_000), x=0).to_parquet("long.parquet")
    assert run("m long.parquet --missing error", "predict").fails_with("Data row 11001")
    assert run("m in --device cpu", "predict").fails_with("--device does not work")


def test_shards_of_odd_columns(cli):
    numbered = FRAME.assign(kind=LABEL).set_axis(["column1", "column2", "column3"], axis=1)
    for suffix in ("parquet", "csv"):
        Path(suffix).mkdir()
        for name, part in {"a": pd.DataFrame(), "b": numbered[:600], "c": numbered[600:]}.items():
            WRITERS[suffix](part, f"{suffix}/{name}.{suffix}")
        done = cli(f"fit {suffix} --truth last --scale zscore")
        assert done.rows[0][:3] == list(numbered)
        assert done.labels == list(fit(scaled()).labels_)
    np.save("array.npy", X)
    np.savetxt("text.csv", X, delimiter=",")
    assert cli("fit array.npy text.csv").fails_with("differ", "an array of 2 columns")


def test_long_ids_and_missing_embeddings_reach_one_file(cli):
    pd.DataFrame({"id": 2**60 + np.arange(1500), "vector": list(X)}).to_parquet("a.parquet")
    pd.DataFrame({"id": [0.5], "vector": [None]}).to_parquet("b.parquet")
    assert cli("fit a.parquet b.parquet --missing drop -o all.parquet").code == 0
    found = pd.read_parquet("all.parquet")
    assert list(found.id[-2:]) == [str(2**60 + 1499), "0.5"]
    assert list(found.cluster) == [*fit(X).labels_, -1]


@pytest.mark.parametrize("run", [pytest.param("workers", marks=pytest.mark.cluster)], indirect=True)
@pytest.mark.filterwarnings("ignore:Column 'y' dominates")
def test_no_worker_gets_a_whole_large_shard(run, monkeypatch):
    Path("long.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2_000_000))
    assert run("long.csv.gz").fails_with("long.csv.gz", "unpacks to", "can read only")
    monkeypatch.setattr("rwcluster._cli.jobs.fit_on_workers._MOST_LABELS", 750)
    save_shards("npy")
    assert run("in -o out/").code == 0
    assert_equal(read_folder("npy").cluster, fit(FRAME[["x", "y"]]).labels_)


def test_a_page_for_shards(run, monkeypatch):
    monkeypatch.setattr("rwcluster._cli.jobs.fit_on_workers._SHOWN_ROWS", 400)
    save_shards("parquet")
    assert run("in -o out/ --scale zscore --report run.html").code == 0
    page, found = Path("run.html").read_text(), read_folder("parquet")
    assert "<img" in page
    for cluster, section in enumerate(page.split("<section>")[1:]):
        assert f"Cluster {cluster}: {(found.cluster == cluster).sum()} rows" in section
        rows = np.array(re.findall(r"<tr><td[^>]*>(\d+)</td>", section), int) - 1
        assert found.cluster.iloc[rows].tolist() == [cluster] * 5
    assert cluster == found.cluster.max()


def test_a_sweep_reads_shards(cli):
    save_shards("npy")
    assert cli("sweep in --method rw1 --n-neighbors 10 -k 3").rows[1][3] == "3"


@pytest.mark.cluster
def test_workers_are_started_and_leave_nothing_behind(cli, monkeypatch, tmp_path):
    save_shards("parquet")
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    line = [*COMMAND, *"fit in -o out/ --scale zscore --workers 2 --memory-limit 1MB".split()]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as stopped:
        assert any("shuffling" in said for said in stopped.stderr)
        children = psutil.Process(stopped.pid).children()
        stopped.terminate()
        stopped.communicate()
    assert stopped.returncode == 128 + signal.SIGTERM
    assert not Path("out").exists()
    done = subprocess.run([*line, "--report", "run.json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert_equal(read_folder("parquet").cluster, fit(scaled()).labels_)
    assert json.loads(Path("run.json").read_text())["workers"] == 2
    assert not [p for p in children if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    assert not list((tmp_path / "scratch").glob("rwcluster-*"))
