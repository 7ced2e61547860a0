"""Development tasks. Each session installs what it needs into its own environment."""

import os
import shutil
import zipfile
from pathlib import Path

import nox

nox.needs_version = ">=2025.2"
nox.options.sessions = ["lint", "types", "tests"]
nox.options.default_venv_backend = "virtualenv"
nox.options.reuse_venv = "yes"

PROJECT = nox.project.load_toml("pyproject.toml")
ROOT = Path(__file__).parent.resolve()
PARALLEL = ["-n", "auto", "--maxprocesses", "4"]
EVERY_TEST = ["-m", "not (slurm or hosts)"]  # with the slow ones, and those that start Dask workers
RELEASED = ["31f09f7", "306d177", "451a9ce"]


def install(session: nox.Session, *groups: str, project: str | None = ".") -> None:
    editable = ["-e", project] if project else []
    # Compiling only what gets imported is much quicker, if the result may be kept.
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.install("--no-compile", *editable, *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests and the examples in the docs. Arguments after -- go to pytest."""
    install(session, "test", "test-backends")
    # Given embeddings and a clusterer, it needs few of its dependencies; they are in the group.
    session.install("--no-compile", "--no-deps", "bertopic>=0.17")
    session.run("pytest", *(session.posargs or PARALLEL))


@nox.session
def dask(session: nox.Session) -> None:
    """Run the tests that start Dask workers, and the slow ones. Arguments after -- go to pytest."""
    install(session, "test")
    session.install("--no-compile", "anndata")
    session.run("pytest", "-m", "cluster or slow", *(session.posargs or PARALLEL))


@nox.session
def lint(session: nox.Session) -> None:
    """Check all code with ruff, and the layers of the source with import-linter."""
    install(session, "lint", project=None)
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("lint-imports", "--no-cache", env={"PYTHONPATH": "src"})


@nox.session
def types(session: nox.Session) -> None:
    """Check the source with mypy."""
    install(session, "types")
    session.run("mypy")


@nox.session
def emulated(session: nox.Session) -> None:
    """Run doctor and the CuPy tests on the emulated device in EMULATED_GPU_HOME, or -- device."""
    home = Path(os.environ.get("EMULATED_GPU_HOME", "emulated_gpu")).resolve()
    if not (home / "requirements.txt").is_file():
        session.error("set EMULATED_GPU_HOME to the folder of the package emulated_gpu")
    install(session, "test")
    session.install("--no-compile", "-r", str(home / "requirements.txt"))
    session.env["PYTHONPATH"] = str(home.parent)
    python = "python", "-m", "emulated_gpu", "-m"
    if session.posargs == ["device"]:
        session.run(*python, "benchmarks.device")
        return
    session.env.update(EMULATED_GPU_STRICT="1", EMULATED_GPU_SHUFFLE="1", EMULATED_GPU_DEVICES="2")
    session.run(*python, "rwcluster", "doctor", "--require", "cupy")
    session.run(
        *python, "pytest", "--gpu", *EVERY_TEST, "-k", "cupy", *(session.posargs or PARALLEL)
    )


@nox.session(reuse_venv=False)
def lowest(session: nox.Session) -> None:
    """Test with the lowest declared version of each dependency and extra. -- short runs a few."""
    extras = PROJECT["project"]["optional-dependencies"]
    bounds = [bound for name in ("dask", "formats", "mpi", "plot") for bound in extras[name]]
    pins = [bound.replace(">=", "==") for bound in PROJECT["project"]["dependencies"] + bounds]
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.env["NUMBA_CACHE_DIR"] = os.fspath(Path(session.create_tmp(), "kernels").resolve())
    session.env["SCIPY_ARRAY_API"] = "1"  # scikit-learn 1.6 will not list its checks without it
    groups = nox.project.dependency_groups(PROJECT, "test")
    session.install("--no-compile", "-e", ".", *pins, *groups, "torch==2.13.0")
    short = [
        "test_estimator.py",
        "test_released.py",
        "cli/test_files.py",
        "cli/test_tables.py",
        "io/test_readers.py",
        "cli/test_shards.py::test_hdf5_and_zarr",  # also on Dask workers, with TLS
        "cli/test_jobs.py::test_a_sweep_over_ranks",
        "distributed/test_fit.py::test_results_follow_the_chunks_and_columns_of_a_frame",
        "test_plot.py::test_rows_are_drawn_in_order_with_a_legend",
        "test_plot.py::test_an_animation_ends_where_the_walk_does",
    ]
    chosen = [f"tests/{name}" for name in short if session.posargs == ["short"]]
    # Old releases trip over each other's deprecations.
    session.run("pytest", *PARALLEL, *EVERY_TEST, "-W", "ignore::DeprecationWarning", *chosen)


@nox.session
def released(session: nox.Session) -> None:
    """Run the examples in the README and the manual of each released commit, on today's code."""
    install(session, "test", "embeddings")
    for commit in RELEASED:
        folder = Path(session.create_tmp(), commit)
        shutil.rmtree(folder, ignore_errors=True)
        archive = str(folder.with_suffix(".zip"))
        parts = "README.md", "docs", "examples"
        session.run("git", "archive", "-o", archive, commit, *parts, external=True)
        shutil.unpack_archive(archive, folder)
        examples = "tests/test_docs.py", "-k", "examples or slurm"
        session.run("pytest", *PARALLEL, *examples, env={"RWCLUSTER_MANUAL": str(folder.resolve())})


@nox.session
def train(session: nox.Session) -> None:
    """Fit the join and noise models anew, and check them on fresh simulated inputs."""
    install(session, "train")
    session.run("python", "-m", "training", *session.posargs)
    session.run("python", "-m", "training.check")


@nox.session
def slurm(session: nox.Session) -> None:
    """Run the example scripts under a private Slurm, with Debian's MPICH and Open MPI."""
    if not all(shutil.which(program) for program in ("sbatch", "mpirun.openmpi", "mpirun.mpich")):
        session.error("apt-get install slurm-wlm munge mpich openmpi-bin libpmix-dev openssl")
    install(session, "test")
    session.install("dask-jobqueue>=0.9")
    session.run("pytest", "-m", "slurm", "tests/slurm", *session.posargs)


@nox.session
def hosts(session: nox.Session) -> None:
    """Run a Dask cluster on separate hosts, which are network namespaces. It needs root."""
    if not all(map(shutil.which, ["ip", "unshare"])):
        session.error("apt-get install iproute2 util-linux")
    install(session, "test")
    session.run("pytest", "-m", "hosts", "tests/hosts", *session.posargs)


@nox.session
def fuzz(session: nox.Session) -> None:
    """Fuzz the readers of text for five minutes. Arguments after -- go to libFuzzer."""
    install(session)
    session.install("atheris")
    session.chdir(session.create_tmp())
    options = session.posargs or ["-max_total_time=300"]
    session.run("python", ROOT / "tests" / "fuzz_reader.py", "-max_len=300", *options)


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Run the speed suite (with -- --full, all of it), or the benchmark that is named after --."""
    name = session.posargs[0] if session.posargs else ""
    more = {
        "--full": ["test", "test-backends"],
        "registers": ["test-backends"],
        "searches": ["searches"],
    }
    install(
        session, "benchmarks", *(group for arg in session.posargs for group in more.get(arg, []))
    )
    if name in (
        "paper",
        "quality",
        "profile",
        "searches",
        "registers",
        "release",
        "partitions",
        "shards",
        "tables",
        "raw_tables",
        "steering",
        "simulation",
        "small_models",
    ):
        session.run("python", "-m", f"benchmarks.{name}")
    else:
        time_the_engines(session, *session.posargs)


def time_the_engines(session: nox.Session, *options: str) -> None:
    session.run("pytest", "benchmarks", "-q", "--benchmark-quiet", *options)


@nox.session
def gpu(session: nox.Session) -> None:
    """Run all tests and the full speed suite on CuPy, or fail. Give -- cuda12 for CUDA 12."""
    if not any(map(shutil.which, ["nvidia-smi", "tegrastats"])):
        session.error("found no NVIDIA GPU: nvidia-smi is not on the PATH")
    extra = session.posargs[0] if session.posargs else "cuda13"
    install(session, "test", "benchmarks", project=f".[{extra}]")
    session.run("rwcluster", "doctor", "--require", "cupy")
    session.run("pytest", "--gpu", *EVERY_TEST)
    time_the_engines(session, "--full")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/. A warning is an error."""
    install(session, "docs", project=None)
    session.run("mkdocs", "build", "--strict", env={"NO_MKDOCS_2_WARNING": "1"})


@nox.session(reuse_venv=False)
def build(session: nox.Session) -> None:
    """Build dist/, and run a job outside the checkout from the wheel and from a git URL."""
    session.install("build")
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    shutil.rmtree("dist", ignore_errors=True)
    session.run("python", "-m", "build", silent=True)
    (wheel,) = (ROOT / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        for needed in (
            "_engines/cuda/tree.cu",
            "_arrays/reductions.cu",
            "_groups/models/second.json",
            "py.typed",
        ):
            if f"rwcluster/{needed}" not in archive.namelist():
                session.error(f"the wheel lacks {needed}")

    session.chdir(session.create_tmp())
    session.env["NUMBA_CACHE_DIR"] = os.fspath(Path.cwd() / "kernels")
    for source in (str(wheel), f"git+{ROOT.as_uri()}"):
        session.install("--no-compile", source)
        with Path("wine.csv").open("w") as table:
            session.run("python", ROOT / "examples" / "wine.py", stdout=table)
        job = "rwcluster fit wine.csv --scale zscore --truth cultivar -o out.csv"
        if "3 clusters" not in (summary := session.run(*job.split(), silent=True)):
            session.error(f"the job did not find Wine's three cultivars:\n{summary}")
        session.run("python", "-m", "pip", "uninstall", "-y", "rwcluster", silent=True)
