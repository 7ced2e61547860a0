"""Clusters other than the one that ``--workers`` starts, and the GPUs of their workers."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import dask
import dask.array as da
import distributed
import numpy as np
import pytest

from rwcluster._distributed import checks, gpus
from rwcluster._distributed.chunks import library_of
from rwcluster._distributed.cluster import _read_address
from rwcluster._distributed.sizes import Sizes
from rwcluster._distributed.store import Store
from rwcluster._settings import Settings

from ..cli_helpers import save_blobs
from ..helpers import blobs, fit, same_partition
from .test_fit import divided, downloaded

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": None,
    "threads_per_worker": 1,
}


@pytest.mark.cluster
def test_an_adaptive_cluster_with_no_workers_yet(cli):
    save_blobs("in.npy", 300)
    with distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
        done = cli(f"fit in.npy --scheduler {cluster.scheduler_address}")
    assert "waiting for the cluster's first worker" in done.err
    assert done.labels == list(fit(np.load("in.npy")).labels_)


def test_a_scheduler_file_is_waited_for(tmp_path):
    path, said = tmp_path / "scheduler.json", []
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "10ms"}),
        pytest.raises(ValueError, match=r"neither a file nor an address.*after 0\.1 seconds"),
    ):
        _read_address(path, said.append)
    path.write_text('{"addr')
    writer = threading.Timer(0.3, path.write_text, [json.dumps({"address": "tls://there:1"})])
    writer.start()
    assert _read_address(path, said.append) == "tls://there:1"
    writer.join()
    assert said == [f"waiting for the scheduler to write {path}"] * 2
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="names no address"):
        _read_address(path, said.append)


@pytest.mark.cluster
def test_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr(checks, "__version__", "0.0")
    with pytest.raises(ValueError, match=r"The Dask worker tls.* has rwcluster .*Install .* 0\.0"):
        divided(blobs()[0])


@pytest.mark.cluster
def test_arrays_with_query_planning():
    code = f"""if True:
        import dask.array as da, dask.dataframe as dd, distributed, numpy as np, pandas, rwcluster
        X = np.random.default_rng(0).normal(size=(300, 2)) + np.arange(300)[:, None] % 3 * 9
        with distributed.Client(n_workers=1, processes=False, **{LOOPBACK}):
            model = rwcluster.RandomWalkClustering(backend="dask")
            model.fit(da.from_array(X, (200, 1)) * 1, sample_weight=da.ones(300, chunks=70))
            frame = dd.from_pandas(pandas.DataFrame(X), npartitions=3)
            print(*model.labels_.compute(), *model.predict(frame).compute())
    """
    variables = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=variables).split()
    assert same_partition(np.array(printed), np.arange(600) % 3)


def test_the_store_writes_each_result_once(tmp_path):
    store, folder = Store(str(tmp_path), target=3 * 2**20), tmp_path / "storage"
    values = {n: (np.full((2**17, 2), n, float), np.arange(n), lambda n=n: n) for n in range(4)}
    store.update(values)
    written = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert len(written) == 3
    for n in [*values] * 2:
        large, small, function = store[n]
        assert (large == n).all()
        assert (len(small), function()) == (n, n)
        assert large.flags.aligned
        large[:] += n < 3  # which no later reader of a file sees
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == written
    store[0] = None
    assert (sorted(store), store[0], len(list(folder.iterdir()))) == ([0, 1, 2, 3], None, 2)
    store.clear()
    assert (len(store), list(folder.iterdir())) == (0, [])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_named_and_the_store_loses_nothing(tmp_path):
    store, folder = Store(str(tmp_path), target=2**20), tmp_path / "storage"
    store["first"] = np.ones(2**17)
    (folder / "0").symlink_to("/dev/full")
    with pytest.raises(OSError, match=r"No space left.*a worker's folder .*storage"):
        store["second"] = np.zeros(2**17)
    assert (list(store), list(folder.iterdir())) == (["first"], [])
    store["second"] = np.zeros(2**17)
    assert (store["first"].sum(), store["second"].sum()) == (2**17, 0)


def test_partitions_follow_the_device():
    def rows(device, host):
        memory = gpus.GpuMemory(int(device), int(host))
        return Sizes.of(10**9, 384, 4, Settings(search="approximate"), memory).partition

    assert rows(80e9, 128e9) > 10**6
    assert rows(16e9, 128e9) == pytest.approx(rows(80e9, 128e9) / 5, 0.01)
    on_cpu = Sizes.of(10**9, 384, 4, Settings(search="approximate", memory_limit="4GB"))
    assert rows(80e9, 4e9) < 0.7 * on_cpu.partition  # CUDA's libraries take the rest


def test_the_partitions_of_a_frame_in_cudf_are_on_the_gpu(monkeypatch):
    """cuDF cannot be imported without a GPU, so this is only its name."""
    cudf = SimpleNamespace(DataFrame=type("DataFrame", (), {}), Series=type("Series", (), {}))
    monkeypatch.setitem(sys.modules, "cudf", cudf)
    assert library_of(SimpleNamespace(_meta=cudf.DataFrame())) == "cupy"


def bytes_on_each_gpu():
    import cupy

    found = []
    for number in range(cupy.cuda.runtime.getDeviceCount()):
        with cupy.cuda.Device(number):
            found.append(cupy.get_default_memory_pool().total_bytes())
    return found


@pytest.mark.cluster
def test_cupy_workers_take_a_gpu_each(cupy, cli, monkeypatch):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("it takes two GPUs")
    # Other tests' workers take turns among themselves.
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1,0")
    X, label = blobs(600, gap=20)
    np.save("in.npy", X)
    with (
        distributed.LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        job = f"--scheduler {cluster.scheduler_address} --backend cupy"
        done = cli(f"fit in.npy {job} --memory-limit 0.4MB --save-model m --engine compiled")
        assert same_partition(done.labels, label)
        assert cli(f"predict m in.npy {job}").labels == done.labels
        used = [np.flatnonzero(own).tolist() for own in client.run(bytes_on_each_gpu).values()]
        assert sorted(used) == [[0], [1]]
        chunks = da.from_array(X, (300, -1)).map_blocks(cupy.asarray)
        found = divided(
            chunks, memory_limit="0.4MB", engine="compiled", periods=100, scale="minmax"
        )
        assert same_partition(downloaded(found.labels_), label)
        assert same_partition(downloaded(found.predict_proba(chunks)).compute().argmax(1), label)
