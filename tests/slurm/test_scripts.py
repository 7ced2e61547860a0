"""The example scripts under Slurm itself: ``nox -s slurm``."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ..cli_helpers import save_blobs
from ..helpers import assert_equal, blobs, fit
from .conftest import wait_until

pytestmark = pytest.mark.slurm
SCRIPTS = Path(__file__).parents[2] / "examples" / "slurm"
MPICH = {"MPI4PY_LIBMPI": "libmpi.so.12", "LD_LIBRARY_PATH": "lib"}
OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40", "SLURM_MPI_TYPE": "pmix", "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMPI_MCA_btl": "self,tcp", "PMIX_MCA_gds": "hash",
    "OMPI_MCA_btl_tcp_if_include": "lo",
}  # fmt: skip
# The walk never ends until the time limit has struck, and then it has five steps to go.
ENDLESS = """#!{python}
import os, sys
import numpy as np
from rwcluster._cli import main
if sys.argv[1] == "fit":
    steps = 10**9
    if "SLURM_RESTART_COUNT" in os.environ:
        steps = len(np.load(sys.argv[sys.argv.index("--checkpoint") + 1])["walk_lengths"]) + 5
    sys.argv += ["--max-iter", str(steps)]
main()
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_blobs("in.npy", 600)
    Path("lib").mkdir()  # Debian's MPICH, under the name that mpi4py's wheel looks for
    Path("lib/libmpi.so.12").symlink_to(next(Path("/usr/lib").glob("*/libmpich.so.12")))


def finish(slurm):
    wait_until(lambda: not slurm("squeue", "-h"), 400)
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def test_fits_are_requeued_at_the_time_limit_and_finish(slurm):
    Path("rwcluster").write_text(ENDLESS.format(python=sys.executable))
    Path("rwcluster").chmod(0o755)
    variables = {"PATH": f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}", "BACKEND": "numpy"}
    limit = "sbatch", "--parsable", "--time=3", "--signal=USR1@90", "--cpus-per-task=1"
    several = "--nodes=2", SCRIPTS / "several-nodes.sbatch"
    kinds = {
        "one": ((SCRIPTS / "one-gpu.sbatch",), {}),
        "mpich": (several, MPICH),
        "open": (several, OPEN_MPI),
    }
    jobs = {
        name: slurm(*limit, *script, "in.npy", f"{name}.npy", "-k3", "--tol=0", **variables, **mpi)
        for name, (script, mpi) in kinds.items()
    }
    log = finish(slurm)
    assert log.count("saved step") == log.count("resuming from step") == 3, log
    expected = fit(np.load("in.npy"), 3, stop="converged").labels_
    for name, job in jobs.items():
        state = slurm("scontrol", "show", "job", job.strip())
        assert "JobState=COMPLETED" in state
        assert "Restarts=1" in state
        assert json.loads(Path(f"{name}.npy.json").read_text())["ranks"] == 1 + (name != "one")
        assert_equal(np.load(f"{name}.npy"), expected)


@pytest.mark.parametrize("tasks", ["0-2", "1,5,9"])
def test_a_job_array_shares_one_sweep(slurm, tasks):
    script = SCRIPTS / "job-array.sbatch"
    slurm("sbatch", f"--array={tasks}", script, "in.npy", "out.csv", "--seeds=0")
    log = finish(slurm)
    assert len(pd.read_csv("out.csv")) == log.count("n_clumps") == 10, log


def test_a_job_array_over_files(slurm):
    job = 'names=(a b); rwcluster sweep in.npy --seeds 0 -o "${names[SLURM_ARRAY_TASK_ID]}.csv"'
    slurm("sbatch", "--array=0-1", "--wrap", f"bash -c '{job}'")
    finish(slurm)
    assert [len(pd.read_csv(f"{name}.csv")) for name in "ab"] == [10, 10]


def test_ranks_that_srun_does_not_connect_stop(slurm):
    command = "srun", "--mpi=none", "-N2", "rwcluster", "fit", "in.npy", "--mpi", "-o", "out.npy"
    assert "srun --mpi=pmi2" in slurm(*command, check=False, **MPICH)
    assert not Path("out.npy").exists()


def test_open_mpis_binding_is_warned_of(slurm):
    job = "-n", "1", "rwcluster", "fit", "in.npy", "--mpi", "-o", "out.npy"
    assert "--bind-to none" in slurm("mpirun.openmpi", *job, **OPEN_MPI)
    assert "warning" not in slurm("mpirun.openmpi", "--bind-to", "none", *job, **OPEN_MPI)


@pytest.mark.parametrize(
    ("script", "backend", "workers"),
    [("shards", "numpy", 2), ("several-gpus", "numpy", 4), ("several-gpus", "cupy", 4)],
)
def test_shards_on_a_dask_cluster_of_two_nodes(slurm, request, script, backend, workers):
    if backend == "cupy":
        request.getfixturevalue("cupy")
    X = blobs(3000, gap=6)[0]
    Path("in").mkdir()
    for number, part in enumerate(np.split(X, 3)):
        np.save(f"in/{number}.npy", part)
    size = "--nodes=2", "--ntasks-per-node=2", "--gpus-per-node=2", "--cpus-per-task=1"
    job = "sbatch", "--parsable", *size, SCRIPTS / f"{script}.sbatch"
    options = "--memory-limit", "2MB", "--report", "run.json"
    variables = {"SCRIPTS": str(SCRIPTS), "INTERFACE": "lo", "BACKEND": backend}
    jobs = [slurm(*job, source, "out/", *options, **variables) for source in ("in", "absent")]
    log = finish(slurm)
    done, failed = (slurm("scontrol", "show", "job", number.strip()) for number in jobs)
    assert "JobState=COMPLETED" in done, log
    assert "NumNodes=2" in done
    assert "JobState=FAILED" in failed
    assert "Traceback" not in log, log
    assert json.loads(Path("run.json").read_text())["workers"] == workers
    assert_equal(np.concatenate([np.load(f"out/{n}.npy") for n in range(3)]), fit(X).labels_)
    assert not list(Path().glob(".dask-*"))
