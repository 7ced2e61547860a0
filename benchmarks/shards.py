"""The command line on shards, with two workers of 1.5 GB, beside a local fit of fewer rows.

It writes 7 GB of shards, and the workers spill more, in the folder for temporary files.
"""

import json
import multiprocessing
import os
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from .generated_data import embeddings
from .output import publish, table
from .turns import RELEASE, in_turns, sources

TABLE_BYTES = 16 * 12  # of a row of the neighbour table


def flat_blobs(rows):
    rng = np.random.default_rng(0)
    centres, label = rng.uniform(-50, 50, (10, 2)), rng.integers(10, size=rows)
    return centres[label] + rng.normal(size=(rows, 2)), label


def save_parquet(X, path):
    parquet.write_table(pa.table({"x": X[:, 0], "y": X[:, 1]}), path.with_suffix(".parquet"))


def save_npy(X, path):
    np.save(path, X)


# The data, the rows of the large run, of a shard and of the local fit, the format, and the search.
WORKS = {
    "2 columns": (flat_blobs, 50_000_000, 1_000_000, 5_000_000, save_parquet, "exact"),
    "384 columns": (
        lambda rows: embeddings(rows, 384),
        4_000_000,
        100_000,
        1_000_000,
        save_npy,
        "approximate",
    ),
}


def peak_bytes():
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def disk_bytes(folder):
    with suppress(OSError):  # files come and go
        return sum(entry.stat().st_size for entry in os.scandir(folder))
    return 0


def run_command(arguments):
    """Run it in this process, and ask the cluster what it did before that is closed."""
    started = time.perf_counter()
    from rwcluster._cli import main
    from rwcluster._cli.jobs import cluster

    found, start, done = {"spilled": 0}, cluster.local_cluster, threading.Event()

    def watch(folders):
        while not done.wait(2):
            found["spilled"] = max(found["spilled"], sum(map(disk_bytes, folders)))

    @contextmanager
    def watched(*options):
        with start(*options) as client:
            folders = client.run(lambda dask_worker: Path(dask_worker.local_directory, "storage"))
            threading.Thread(target=watch, args=[list(folders.values())], daemon=True).start()
            yield client
            done.set()
            assert client.nthreads().keys() == folders.keys(), "a worker was restarted"
            sent = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
            tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
            found.update(worker=max(client.run(peak_bytes).values()))
            found.update(moved=sum(sent.values()), tasks=sum(tasks.values()))

    with patch.object(cluster, "local_cluster", watched):
        try:
            main(arguments)
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError("the command failed") from None
    return found | {"seconds": time.perf_counter() - started, "client": peak_bytes()}


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def local_fit(folder, search):
    """Time a fit of the saved rows in this process, and save its labels."""
    from rwcluster import RandomWalkClustering

    X = np.load(Path(folder, "local.npy"))
    RandomWalkClustering(search=search).fit(X[:20_000])
    started = time.perf_counter()
    labels = RandomWalkClustering(search=search).fit_predict(X)
    seconds = time.perf_counter() - started
    np.save(Path(folder, "labels.npy"), labels)
    return seconds


def local_fits(folder, search):
    with sources() as folders, in_turns(folders) as call:
        return call(local_fit, str(folder), search)


def measure(name, folder):
    from sklearn.metrics import adjusted_rand_score

    make, rows, shard_rows, local_rows, save, search = WORKS[name]
    X, label = make(rows)
    (folder / "in").mkdir()
    for number in range(rows // shard_rows):
        save(X[number * shard_rows :][:shard_rows], folder / "in" / f"{number:03}")
    np.save(folder / "local.npy", X[:local_rows])
    row_bytes = X[0].nbytes
    del X
    os.sync()
    found, before = {}, local_fits(folder, search)

    shards = sorted((folder / "in").iterdir())
    for size, count in (("warm-up", 2), ("small", len(shards) // 10), ("large", len(shards))):
        out, report = folder / size, folder / f"{size}.json"
        options = (
            f"-o {out}/ --report {report} --search {search} --workers 2 --memory-limit 1.5GB -q"
        )
        run = in_a_new_process(run_command, ["fit", *map(str, shards[:count]), *options.split()])
        first = min(out.iterdir())
        labels = np.load(first) if first.suffix == ".npy" else parquet.read_table(first)["cluster"]
        found[size] = run | {
            "rows": count * shard_rows,
            "laps": json.loads(report.read_text())["seconds"],
            "ari": adjusted_rand_score(label[:shard_rows], np.asarray(labels)),
            "moved share": run["moved"] / (count * shard_rows * (row_bytes + TABLE_BYTES)),
        }
        print(name, size, found[size], flush=True)
    # The machine's speed drifts, so these are timed on both sides of the runs.
    then, now = np.mean([before, local_fits(folder, search)], axis=0)
    ari = adjusted_rand_score(label[:local_rows], np.load(folder / "labels.npy"))
    return found | {"local": {"rows": local_rows, "seconds": now, "release": then, "ari": ari}}


def main():
    found, rows = {}, []
    for name in WORKS:
        with tempfile.TemporaryDirectory() as folder:
            found[name] = runs = measure(name, Path(folder))
        local = runs["local"]
        rows.append(
            [
                f"{local['rows']:,} x {name}, local",
                f"{local['seconds']:.0f}",
                1,
                f"{local['seconds'] / local['release']:.2f}",
                *[""] * 6,
                f"{local['ari']:.3f}",
            ]
        )
        for run in (runs["small"], runs["large"]):
            seconds = run["seconds"] / run["rows"] * local["rows"]
            ratios = (f"{seconds / local[which]:.2f}" for which in ("seconds", "release"))
            sizes = (f"{run[what] / 1e9:.2f}" for what in ("client", "worker", "spilled", "moved"))
            rows.append([
                f"{run['rows']:,} x {name}", f"{run['seconds']:.0f}", *ratios, *sizes,
                f"{run['moved share']:.2f}", f"{run['tasks']:,}", f"{run['ari']:.3f}",
            ])  # fmt: skip
    header = [
        "rows", "seconds", "for a row, over local", f"over {RELEASE}'s local", "client, GB",
        "worker, GB", "on disk, GB", "moved, GB", "over input and table", "tasks", "ARI",
    ]  # fmt: skip
    publish("shards", table(header, rows), found)


if __name__ == "__main__":
    main()
