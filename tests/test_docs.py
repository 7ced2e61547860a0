"""The examples in the manual, the docstrings and the Slurm scripts."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from .cli_helpers import save_blobs

# `nox -s released` points this at the manual of an earlier release.
ROOT = Path(os.environ.get("RWCLUSTER_MANUAL", Path(__file__).parents[1]))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, opening):
    return re.findall(rf"^```{opening}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(opening):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, opening)]


def assert_shown(page, title, output):
    """The page quotes the real output, apart from times.

    An earlier release's networks gave other probabilities, and suggested other counts.
    """
    quoted, varying = "".join(blocks(page, f'text title="{title}"')), r"[\d.]+ s in all"
    if "RWCLUSTER_MANUAL" in os.environ:
        varying += r"|(?<=support )[\d.]+|(?<=best first: \d)[\d, ]+"
    quoted, output = (re.sub(varying, "", text).splitlines() for text in (quoted, output))
    assert not set(quoted) - {"...", *output}, "\n".join(output)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]]
    monkeypatch.setenv("PATH", os.pathsep.join(folders))

    def run(*arguments, needs=(), code=0, **variables):
        for program in ("bash", *needs):
            if not shutil.which(program):
                pytest.skip(f"{program} is not installed")
        done = subprocess.run(
            ["bash", *map(str, arguments)], env=os.environ | variables, timeout=600,
            stdin=subprocess.DEVNULL, capture_output=True, text=True,
        )  # fmt: skip
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page, tmp_path, monkeypatch, request, capsys):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("matplotlib").use("agg")
    at_hand = {"a GPU": request.config.getoption("--gpu"), "BERTopic": find_spec("bertopic")}
    at_hand["the public data"] = "RWCLUSTER_DATA" in os.environ
    titles = "|".join(f' title="Needs {name}"' for name, found in at_hand.items() if found)
    opening = f"python(?:{titles})?"
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.syspath_prepend(tmp_path)
    code = "".join(blocks(page, opening))
    assert "assert " in code
    exec(compile(code, page.name, "exec"), {})
    assert_shown(page, "Printed", printed := capsys.readouterr().out)
    if at_hand["the public data"]:
        assert_shown(page, "Printed for the public data", printed)


@pytest.mark.skipif("RWCLUSTER_MANUAL" in os.environ, reason="older manuals lack the recipe")
def test_the_recipe_for_bertopic_places_outliers_and_follows_merged_topics():
    bertopic = pytest.importorskip("bertopic")
    rng = np.random.default_rng(0)
    theme = rng.choice(4, 600, p=[0.35, 0.25, 0.22, 0.18])
    spread = np.where(rng.random((600, 1)) < 0.05, 0.9, 0.3)
    centres = rng.normal(size=(4, 32))
    centres[3] = centres[2] + rng.normal(0, 0.8, 32)  # so that these merge into the largest topic
    known = {
        "np": np,
        "RandomWalkClustering": import_module("rwcluster").RandomWalkClustering,
        "sentences": [f"theme{min(t, 2)} word{rng.integers(5)}" for t in theme],
        "vectors": centres[theme] + rng.normal(size=(600, 32)) * spread,
    }
    fitting, recipe, _ = blocks(ROOT / "docs" / "embeddings.md", 'python title="Needs BERTopic"')
    exec(fitting, known)
    assert isinstance(known["topic_model"], bertopic.BERTopic)
    assert known["topics"].count(-1) > 10
    known["topic_model"].reduce_topics(known["sentences"], 4)
    exec(recipe, known)
    assert (np.array([1, 2, 0, 0])[theme] == known["topics"]).mean() > 0.99


@pytest.mark.parametrize("page", pages_with("sh"))
def test_shell_examples(page, shell):
    shutil.copytree(ROOT / "examples", "examples")
    script = "".join(blocks(page, "sh"))
    output = shell("-euo", "pipefail", "-c", script, needs=re.findall("^mpiexec", script, re.M))
    assert_shown(page, "Output", output)
    assert all(Path(name).stat().st_size for name in re.findall(r" -o (\S+)", script))


@pytest.mark.parametrize("module", ["_estimator", "_states", "metrics", "theory"])
def test_docstrings(module):
    result = doctest.testmod(import_module(f"rwcluster.{module}"))
    assert result.attempted
    assert not result.failed


def stand_in(name, body):
    Path(name).write_text(f"#!/bin/bash\n{body}\n")
    Path(name).chmod(0o755)


@pytest.mark.parametrize(
    ("name", "launcher"), [("one-gpu", ""), ("several-nodes", "shift; exec mpiexec -n 2")]
)
def test_slurm_fits_finish_or_requeue(shell, name, launcher):
    save_blobs("in.npy", 300)
    job = ROOT / "examples" / "slurm" / f"{name}.sbatch", "in.npy", "out.npy", "-k", 3
    slurm = {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1", "BACKEND": "numpy"}
    stand_in("scontrol", 'echo "$@" > asked')
    stand_in("srun", f'{launcher} "$@"')
    shell(*job, needs=re.findall("mpiexec", launcher), **slurm)
    assert set(np.load("out.npy")) == {0, 1, 2}
    assert not Path("asked").exists()
    stand_in("srun", "exit 75")
    stand_in("rwcluster", "true")
    shell(*job, code=75, **slurm)
    assert Path("asked").read_text() == "requeue 7\n"


def test_slurm_job_array(shell):
    save_blobs("in.npy", 100)
    stand_in("srun", '"$@"')
    job = ROOT / "examples" / "slurm" / "job-array.sbatch", "in.npy", "out.csv", "--seeds", 0
    for task in "01":
        assert not Path("out.csv").exists()
        shell(*job, SLURM_ARRAY_TASK_ID=task, SLURM_ARRAY_TASK_COUNT="2")
    assert len(Path("out.csv").read_text().splitlines()) == 1 + 10
