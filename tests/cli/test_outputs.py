"""What may be replaced, and what a failure leaves behind."""

import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rwcluster._io import output

from ..cli_helpers import COMMAND, NAMES, POINTS
from ..helpers import fit

FRAME = pd.DataFrame(POINTS, columns=["x", "y"]).assign(name=NAMES)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "npy": lambda frame, path: np.save(path, frame[["x", "y"]].to_numpy()),
}


def save(folder, suffix="csv", frame=FRAME):
    Path(folder).mkdir(exist_ok=True)
    for number, part in enumerate([frame[:35], frame[35:]]):
        WRITERS[suffix](part, f"{folder}/part{number}.{suffix}")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def remove_marks(folder):
    """Make the files as an earlier release, or a plain copy, leaves them."""
    for name, content in contents(folder).items():
        Path(folder, name).unlink()
        Path(folder, name).write_bytes(content)


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize("column", ["cluster_site", "cluster"])
@pytest.mark.parametrize("command", ["fit", "predict m"])
def test_data_with_a_column_like_ours_is_kept(cli, suffix, column, command):
    fit(FRAME[["x", "y"]]).save("m")
    save("feb", suffix)
    save("jan", suffix, FRAME.assign(x=FRAME.x + 1, **{column: 1}))
    before = contents("jan")
    assert cli(f"{command} feb -o jan/").fails_with(f"part0.{suffix}", "--overwrite")
    assert contents("jan") == before
    assert cli(f"{command} feb -o jan/ --overwrite").code == 0
    assert contents("jan").keys() == before.keys()
    assert contents("jan") != before


def test_overwrite_spares_files_of_other_names(cli):
    save("in")
    save("out")
    Path("out/notes.txt").write_text("mine")
    assert cli("fit in -o out/ --overwrite").fails_with("notes.txt")


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("more", ["", "--probabilities"])
def test_results_without_a_mark_are_recognised(cli, suffix, more):
    save("in", suffix)
    assert cli(f"fit in -o out/ -k 2 {more}").code == 0
    before = contents("out")
    remove_marks("out")
    done = cli(f"fit in -o out/ -k 3 {more}")
    assert done.code == 0, done.err
    assert contents("out") != before


def test_a_mark_holds_for_new_shards_until_the_file_is_edited(cli):
    save("in")
    try:
        os.setxattr("in", "user.test", b"")
    except (OSError, AttributeError):
        pytest.skip("this file system has no extended attributes")
    assert cli("fit in -o out/").code == 0
    save("in", frame=FRAME.assign(x=FRAME.x + 1))
    assert cli("fit in -o out/").code == 0
    pd.read_csv("out/part1.csv").assign(checked="yes").to_csv("out/part1.csv", index=False)
    assert cli("fit in -o out/").fails_with("part1.csv")


def test_a_file_that_comes_during_the_job_is_kept(cli, monkeypatch):
    save("in")
    Path("out").mkdir()
    write = output.write_blocks
    monkeypatch.setattr(
        output, "write_blocks", lambda *given: [write(*given), shutil.copy("in/part0.csv", "out")]
    )
    assert cli("fit in -o out/").fails_with("part0.csv")
    assert contents("out") == {"part0.csv": Path("in/part0.csv").read_bytes()}


@pytest.mark.filterwarnings("ignore:os.fork")  # from JAX, if an earlier test has started it
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_leaves_no_copy_of_standard_input(tmp_path, number):
    fit(POINTS).save(tmp_path / "m")
    (temporary := tmp_path / "tmp").mkdir()
    with subprocess.Popen(
        [*COMMAND, "predict", "m", "-", "-o", "out.csv"],
        stdin=subprocess.PIPE, cwd=tmp_path, env=os.environ | {"TMPDIR": str(temporary)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:  # fmt: skip
        while not list(temporary.glob("*/input")) and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("target", ["out.csv", "out/"])
def test_a_signal_leaves_no_partial_output(cli, monkeypatch, target):
    save("in")
    monkeypatch.setattr(output.Tally, "add", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert cli(f"fit in -o {target}").code == 143
    assert [path.name for path in Path().iterdir()] == ["in"]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("-o out.csv", "out.csv"),
        ("-o out.parquet", "out.parquet"),
        ("-o out/", "out/part0.csv"),
        ("-o out.npy --save-model m.rwc", "m.rwc"),
    ],
)
def test_a_file_that_finds_no_room_is_named_and_removed(cli, options, name):
    save("in")
    assert cli("fit in").code == 0  # so that no kernel is saved under the limit
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (700, limits[1]))
    try:
        done = cli(f"fit in {options}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.fails_with(f"error: {name}: ")
    assert {path.name for path in Path().iterdir()} <= {"in", "out.npy"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_behind_standard_output_is_named(tmp_path):
    FRAME.to_csv(tmp_path / "in.csv", index=False)
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(
            [*COMMAND, "fit", "in.csv"],
            stdout=full,
            stderr=subprocess.PIPE,
            cwd=tmp_path,
            text=True,
        )
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1] == "error: standard output: No space left on device"
