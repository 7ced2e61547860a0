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


def install(session: nox.Session, *groups: str, project: str | None = ".") -> None:
    editable = ["-e", project] if project else []
    # Compiling only what gets imported is much quicker, if the result may be kept.
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.install("--no-compile", *editable, *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests and the examples in the docs. Arguments after -- go to pytest."""
    install(session, "test", "test-backends")
    session.run("pytest", *(session.posargs or ["-n", "auto", "--maxprocesses", "4"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Check all code with ruff."""
    install(session, "lint", project=None)
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")


@nox.session
def types(session: nox.Session) -> None:
    """Check the source with mypy."""
    install(session, "types")
    session.run("mypy")


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Run the speed suite (with -- --full, all of it), or -- paper, -- quality or -- profile."""
    torch_and_mpi = ["test", "test-backends"] if "--full" in session.posargs else []
    install(session, "benchmarks", *torch_and_mpi)
    if session.posargs[:1] in (["paper"], ["quality"], ["profile"]):
        session.run("python", "-m", f"benchmarks.{session.posargs[0]}")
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
    session.run("pytest", "--gpu")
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
        for needed in ("rwcluster/_engines/cuda/kernels.cu", "rwcluster/py.typed"):
            if needed not in archive.namelist():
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
