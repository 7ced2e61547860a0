"""Checkpoints, sweeps and MPI."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.generated_data import embeddings
from rwcluster import __version__
from rwcluster._cli.jobs import checkpoint

from ..cli_helpers import COMMAND, save_blobs, text
from ..helpers import fit

FIXTURES = Path(__file__).parents[1] / "fixtures"
LONG = "fit in.npy -k 3 --stop converged --tol 0 --max-iter 150 --method rw2"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def wait_for_a_checkpoint(process):
    deadline = time.monotonic() + 200
    while not Path("walk.ckpt").exists():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.002)


def saved_arrays(name):
    return {key: array.tobytes() for key, array in checkpoint.load(Path(name)).arrays.items()}


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 75), ("SIGUSR1", 75), ("SIGKILL", -9)])
@pytest.mark.slow
def test_a_stopped_job_resumes_to_the_same_bytes(cli, name, code):
    save_blobs("in.npy", 6000)
    line = f"{LONG} -o out.csv --checkpoint walk.ckpt --checkpoint-every 0"
    with subprocess.Popen([*COMMAND, *line.split()]) as process:
        wait_for_a_checkpoint(process)
        process.send_signal(getattr(signal, name))
    assert process.returncode == code
    assert not Path("out.csv").exists()
    assert Path("walk.ckpt.stopped").exists() == (code == 75)
    saved = checkpoint.load(Path("walk.ckpt"))
    steps, seed = len(saved.arrays["walk_lengths"]), saved.header["parameters"]["random_state"]
    assert 0 < steps < 150
    assert f"resuming from step {steps}" in cli(line).err
    assert not Path("walk.ckpt.stopped").exists()
    assert cli(f"{LONG} -o whole.csv --checkpoint whole.ckpt --seed {seed}").code == 0
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert saved_arrays("walk.ckpt") == saved_arrays("whole.ckpt")


@pytest.mark.parametrize("columns", [2, 30])
def test_a_finished_short_walk_is_not_walked_further(cli, columns):
    np.save("in.npy", np.random.default_rng(0).normal(size=(900, columns)).astype(np.float32))
    first = cli("fit in.npy -k 4 --checkpoint walk.ckpt --engine array")
    before = saved_arrays("walk.ckpt")
    assert cli("fit in.npy -k 4 --checkpoint walk.ckpt --engine array").labels == first.labels
    assert saved_arrays("walk.ckpt") == before


def test_a_wrong_checkpoint_is_refused_and_left(cli, monkeypatch):
    save_blobs("in.npy")
    save_blobs("other.npy", 601)
    path, line = Path("walk.ckpt"), "--checkpoint walk.ckpt --method rw2"
    cli(f"fit in.npy {line} --seed 1")
    good = path.read_bytes()
    flipped = good[:3000] + bytes([good[3000] ^ 1]) + good[3001:]
    for content, options, message in [
        (good, "other.npy", "other data"),
        (good, "in.npy --scale zscore", "other data"),
        (good, "in.npy --n-neighbors 9", "--n-neighbors 10, not 9"),
        (good, "in.npy --seed 2", "--seed 1, not 2"),
        (good, "in.npy --max-iter 0", "past --max-iter"),
        (good[:-50], "in.npy", "damaged"),
        (flipped, "in.npy", "damaged"),
        (b"notes", "in.npy", "not a checkpoint"),
    ]:
        path.write_bytes(content)
        assert cli(f"fit {options} {line}").fails_with(message)
        assert path.read_bytes() == content
    path.write_bytes(good)
    monkeypatch.setattr(checkpoint, "VERSION", 0)
    assert cli(f"fit in.npy {line}").fails_with("version 1", "Upgrade")


def test_files_of_format_version_1_still_open(cli):
    shutil.copytree(FIXTURES / "version1", ".", dirs_exist_ok=True)
    line = "fit in.csv -k 3 --stop converged --method rw2 --report r.json"
    assert "resuming from step 4" in cli(f"{line} --checkpoint walk.ckpt").err
    resumed = json.loads(Path("r.json").read_text())["walk_lengths"]
    cli(f"{line} --seed 5")
    assert resumed == pytest.approx(json.loads(Path("r.json").read_text())["walk_lengths"])
    outcome = cli("sweep in.csv -o sweep.csv --n-neighbors 5,6")
    assert "2 were finished" in outcome.err
    assert f"2 by 0.1.0, 2 by {__version__}" in outcome.err
    stored = json.loads(Path("sweep.csv.runs/rw2-b5-seed0.json").read_text())["result"]
    assert pd.read_csv("sweep.csv").iloc[2].to_dict() == pytest.approx(
        stored | {"release": "0.1.0"}
    )


SWEEP = "sweep in.npy -k 3 --n-neighbors 4-8:4 --seeds 0-2"


def results(name):
    return pd.read_csv(name).drop(columns="seconds")


def test_a_sweep_splits_skips_and_collects(cli, monkeypatch):
    save_blobs("in.npy")
    assert len(cli(SWEEP).rows) == 1 + 2 + 6
    cli(f"{SWEEP} -o whole.csv")
    last = results("whole.csv").iloc[-1]
    options = {"method": "rw2", "n_neighbors": 8, "random_state": 2}
    model = fit(np.load("in.npy"), merge=None, max_iter=1, **options)
    assert (last.method, last.n_neighbors, last.seed, last.n_clumps) == (
        "rw2",
        8,
        2,
        model.n_clusters_,
    )

    for name, value in {"MIN": 2, "MAX": 6, "STEP": 2, "COUNT": 3}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    for task, finished in [(6, 0), (2, 2), (2, 5), (4, 5)]:
        assert not Path("split.csv").exists()
        monkeypatch.setenv("SLURM_ARRAY_TASK_ID", str(task))
        assert f"{finished} were finished" in cli(f"{SWEEP} -o split.csv").err
    assert results("split.csv").equals(results("whole.csv"))

    before = Path("split.csv").read_bytes()
    assert cli(f"{SWEEP} -o split.csv --task 0/1").code == 0
    assert cli(f"{SWEEP} -o split.csv --theta 1.2").fails_with("--theta 1.1")
    Path("split.csv.runs/rw1-b4.json").write_text("{")
    assert cli(f"{SWEEP} -o split.csv").fails_with("rw1-b4.json is damaged")
    assert Path("split.csv").read_bytes() == before


def in_array(monkeypatch, task, tasks):
    for name, value in {
        "ID": task,
        "MIN": min(tasks),
        "MAX": max(tasks),
        "COUNT": len(tasks),
    }.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))


def test_uneven_task_ids_share_a_sweep_and_say_why_there_is_no_table(cli, monkeypatch):
    save_blobs("in.npy", 100)
    for task, left in [(9, 5), (9, 5), (1, 2)]:
        in_array(monkeypatch, task, [1, 5, 9])
        said = cli(f"{SWEEP} -o out.csv --quiet").err
        assert "No table was written: Slurm's job array made this task" in said
        assert f"{left} of 8 runs are left" in said
    in_array(monkeypatch, 5, [1, 5, 9])
    assert not cli(f"{SWEEP} -o out.csv --quiet").err
    assert len(results("out.csv")) == 8


def test_an_array_over_files_has_a_whole_sweep_in_each_task(cli, monkeypatch):
    save_blobs("in.npy", 100)
    for task in range(2):
        in_array(monkeypatch, task, range(2))
        assert cli(f"{SWEEP} -o out{task}.csv").code == 0
        assert len(results(f"out{task}.csv")) == 8


def test_only_old_temporary_files_are_removed(cli):
    save_blobs("in.npy", 100)
    old, recent = (Path(f".walk.ckpt.{digit * 32}.partial") for digit in "ab")
    old.touch(), recent.touch()
    os.utime(old, (0, 0))
    assert cli("fit in.npy --checkpoint walk.ckpt").code == 0
    assert (old.exists(), recent.exists()) == (False, True)


def mpiexec():
    pytest.importorskip("mpi4py")
    found = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    return found or pytest.skip("mpiexec is not installed")


def ranks(count, line, command=COMMAND):
    arguments = [mpiexec(), "-n", str(count), *command, *line.split(), "--mpi"]
    return subprocess.run(
        arguments, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL
    )


@pytest.mark.parametrize(
    ("count", "rows", "options"),
    [
        (2, 1000, "--method rw2 --seed 1 --stop converged --n-neighbors 5"),
        (3, 1000, "--engine array --radius 0.4"),
        (2, 40, "--merge centroid"),
        (2, 1000, "--metric manhattan --noise"),
    ],
)
def test_ranks_give_the_result_of_one_process(cli, count, rows, options):
    save_blobs("in.npy", rows)
    done = ranks(count, f"fit in.npy -k 3 {options} --checkpoint many.ckpt")
    assert done.returncode == 0, done.stderr
    assert done.stdout == cli(f"fit in.npy -k 3 {options} --checkpoint one.ckpt").out
    assert saved_arrays("many.ckpt") == saved_arrays("one.ckpt")
    assert done.stderr.count("3 clusters") == 1


@pytest.mark.parametrize(("rows", "options"), [(900, ""), (9000, "--search approximate")])
@pytest.mark.slow
def test_ranks_share_a_search_in_many_columns(cli, rows, options):
    np.save("in.npy", embeddings(rows, 70, clusters=3)[0])
    assert ranks(2, f"fit in.npy {options}").stdout == cli(f"fit in.npy {options}").out


def test_ranks_on_cupy_each_take_a_device(cli, cupy):
    save_blobs("in.npy", 400)
    done = ranks(2, "fit in.npy --backend cupy")
    assert done.stdout == cli("fit in.npy").out, done.stderr


def test_ranks_that_are_not_connected_stop(cli):
    pytest.importorskip("mpi4py")
    save_blobs("in.npy")
    command = [*COMMAND, "fit", "in.npy", "--mpi", "-o", "out.csv"]
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "2"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "srun --mpi=pmi2" in done.stderr
    assert not Path("out.csv").exists()


@posix
def test_a_signal_during_the_merge_kills_no_rank(cli):
    save_blobs("in.npy")
    script = """
import os, signal, time
from mpi4py import MPI
from rwcluster import _fit
from rwcluster._cli import main
everyone = MPI.COMM_WORLD.allgather(os.getpid())
def merge(*_):
    time.sleep(1)
    for process in reversed(everyone):
        os.kill(process, signal.SIGUSR1)
_fit.merge = merge
main()
"""
    done = ranks(2, "fit in.npy --checkpoint walk.ckpt", [sys.executable, "-c", script])
    assert done.returncode == 75, done.stdout + done.stderr
    assert Path("walk.ckpt.stopped").exists()


def test_an_error_on_one_rank_ends_the_job(cli):
    save_blobs("in.npy")
    script = """
from mpi4py import MPI
from rwcluster._cli import main
from rwcluster._engines.cpu.stepper import CpuStepper
def fail(*_):
    raise MemoryError("this rank is full")
if MPI.COMM_WORLD.rank == 1:
    CpuStepper.step = fail
main()
"""
    done = ranks(2, "fit in.npy -o out.csv", [sys.executable, "-c", script])
    assert done.returncode != 0
    assert "error: this rank is full" in done.stderr
    assert not Path("out.csv").exists()


@posix
def test_a_signal_to_mpiexec_saves_once(cli):
    save_blobs("in.npy", 6000)
    line = f"{LONG} --max-iter 100000 --mpi --checkpoint walk.ckpt --checkpoint-every 0"
    command = [mpiexec(), "-n", "2", *COMMAND, *line.split()]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for_a_checkpoint(process)
        process.send_signal(signal.SIGUSR1)
        assert process.communicate(timeout=100)[1].count("saved step") == 1
    assert process.returncode == 75


def test_a_sweep_over_ranks(cli):
    save_blobs("in.npy")
    assert ranks(2, f"{SWEEP} -o many.csv").returncode == 0
    cli(f"{SWEEP} -o one.csv")
    assert results("many.csv").equals(results("one.csv"))


@posix
def test_a_closed_pipe_is_quiet(tmp_path):
    (tmp_path / "in.csv").write_text(text(), encoding="utf-8")
    command = [*COMMAND, "fit", str(tmp_path / "in.csv"), "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode != 0
