"""Jobs on a cluster of separate hosts: ``nox -s hosts``. The tests share it, and run in order."""

import json

import numpy as np
import pytest

from ..helpers import assert_equal, blobs, fit
from ..slurm.conftest import wait_until

pytestmark = pytest.mark.hosts
X = blobs(20_000, gap=6)[0]


def finished(process):
    said = process.communicate(timeout=240)[1]
    assert "Traceback" not in said, said
    return process.returncode, said


def labels_in(folder):
    return np.concatenate([np.load(folder / f"{number}.npy") for number in range(4)])


def test_a_job_waits_for_its_cluster(network):
    (network.root / "in").mkdir()
    for number, part in enumerate(np.split(X, 4)):
        np.save(network.root / f"in/{number}.npy", part)
    job = network.rwcluster("fit in -o out/ --save-model model.rwc --report run.json")
    assert "waiting for the scheduler" in job.stderr.readline()
    network.start_cluster()
    code, said = finished(job)
    assert code == 0, said
    assert_equal(labels_in(network.root / "out"), fit(X).labels_)
    assert json.loads(network.scheduler_file.read_text())["address"].startswith("tls://192.0.2.1:")
    wait_until(lambda: all("Registered to" in network.log(host) for host in ("one", "two")), 60)
    for host in ("one", "two"):
        assert list((network.root / host).glob("dask-scratch-space*/worker-*/storage"))


def test_the_workers_predict(network):
    code, said = finished(network.rwcluster("predict model.rwc in -o new/"))
    assert code == 0, said
    assert_equal(labels_in(network.root / "new"), labels_in(network.root / "out"))


def test_what_only_the_client_sees_is_refused_before_the_work(network):
    np.save(network.root / "client/own.npy", X)
    for line, message in (
        ("fit in -o local/out/", "cannot write --output local/out"),
        ("fit local/own.npy -o other/", f"does not see {network.local / 'own.npy'}"),
    ):
        code, said = finished(network.rwcluster(line))
        assert code == 1
        assert message in said
        assert "clustering on" not in said
    assert [path.name for path in (network.root / "client").glob("*out*")] == []


def test_a_cut_link_does_not_change_the_labels(network):
    job = network.rwcluster("fit in -o cut/ --report cut.json")
    assert any("neighbours" in line for line in job.stderr)  # both workers hold partitions by now
    network.ip("switch", "link set one down")
    code, said = finished(job)
    assert code == 0, said
    assert "which will be recomputed elsewhere" in network.log("scheduler")
    assert json.loads((network.root / "cut.json").read_text())["workers"] == 1
    assert_equal(labels_in(network.root / "cut"), labels_in(network.root / "out"))
