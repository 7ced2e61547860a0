"""Control groups and the store of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rwcluster
from rwcluster._runtime import cgroups
from rwcluster._runtime.memory import free_host_memory
from rwcluster._runtime.threads import thread_count


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "9000", "job/memory.high": "5000", "job/memory.current": "4000",
                "job/memory.stat": "anon 3000\nactive_file 300\ninactive_file 700\nfile 1000",
                "job/cpu.max": "50000 100000", "job/step/memory.max": "max",
                "job/step/cpu.max": "max 100000",
            },
        ),
        (
            "3:cpu,cpuacct:/job/step\n2:memory:/job/step",
            {
                "memory/job/memory.limit_in_bytes": "5000",
                "memory/job/memory.usage_in_bytes": "4000",
                "memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 1000",
                "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)  # fmt: skip
def test_a_parents_limits_and_other_processes_count(tmp_path, monkeypatch, memberships, files):
    for name, text in {"own": memberships, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr("rwcluster._runtime.recent.SECONDS", 1e-9)  # no earlier reading counts
    assert free_host_memory() == 2000
    assert thread_count(8) == 1


KERNEL = """
import numpy as np
from rwcluster._neighbours.boxes import count_near_leaves, tree_over
boxes = np.arange(8.0).repeat(2).reshape(8, 2, 1)
print(count_near_leaves(tree_over(boxes), boxes[:1], np.array([2.5]))[0])
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, and a way to start one of its kernels in a new process."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rwcluster.__file__).parent, tmp_path / "rwcluster", ignore=ignored)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def start(before=""):
        command = [sys.executable, "-B", "-c", before + KERNEL]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes)

    return start


def outcome(process):
    out, err = process.communicate(timeout=200)
    assert process.returncode == 0, err
    return int(out), "compiling" in err


@pytest.mark.slow
def test_kernels_follow_their_helpers_and_survive_a_damaged_store(install, tmp_path):
    assert [outcome(process)[0] for process in (install(), install())] == [3, 3]
    assert outcome(install()) == (3, False)
    stored = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    for path in stored:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert outcome(install()) == (3, True)
    with (tmp_path / "rwcluster" / "_arrays" / "hashing.py").open("a") as helpers:
        helpers.write("# an upgrade\n")
    assert outcome(install()) == (3, True)
    assert not any(path.exists() for path in stored)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_full_disk_does_not_end_a_fit(install, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert outcome(install(full)) == (3, True)
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))
