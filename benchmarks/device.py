"""What a default fit asks of a device. Run it on an emulated one: it counts, and times no GPU."""

import time
from unittest.mock import patch

import cupy
import emulated_gpu
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering, _constants
from rwcluster._engines.cuda import cells

from .generated_data import embeddings
from .output import publish, table


def count(X):
    RandomWalkClustering().fit(X)
    started = time.process_time()
    expected = RandomWalkClustering().fit_predict(X)
    on_cpu = time.process_time() - started
    given = cupy.asarray(X)
    RandomWalkClustering().fit(given)  # compiles and checks the kernels
    cupy.get_default_memory_pool().free_all_blocks()
    with emulated_gpu.measure() as usage:
        labels = RandomWalkClustering().fit_predict(given)
    return {
        "downloaded ÷ input": usage.downloaded_bytes / X.nbytes,
        "host CPU ÷ a CPU fit's": usage.host_cpu_seconds / on_cpu,
        "waits": usage.waits,
        "launches": usage.launches.total() + usage.library_calls.total(),
        "peak bytes a row": usage.peak_bytes / len(X),
        "ARI against the CPU": adjusted_rand_score(expected, labels.get()),
    }


def first_modules(X):
    with emulated_gpu.measure() as usage:
        RandomWalkClustering().fit(cupy.asarray(X))
    return usage.modules


def approximate_launches(rows=1_000_000, fewer=64):
    """Count a fit with as many cells and launches of them as `rows` have, but smaller cells."""
    given = cupy.asarray(embeddings(rows // fewer, 80)[0])
    cell_rows = patch.object(_constants, "CELL_ROWS", _constants.CELL_ROWS // fewer)
    batch = patch.object(cells, "_QUERIES_A_LAUNCH", cells._QUERIES_A_LAUNCH // fewer)
    with cell_rows, batch, emulated_gpu.measure() as usage:
        RandomWalkClustering(search="approximate", engine="compiled").fit(given)
    return usage.launches.total() + usage.library_calls.total()


def main():
    def blobs(rows, dtype):
        return make_blobs(rows, centers=10, random_state=0)[0].astype(dtype)

    cases = {
        "100,000 x 2": blobs(100_000, np.float32),
        "1,000,000 x 2": blobs(1_000_000, np.float32),
        "1,000,000 x 2, float64": blobs(1_000_000, np.float64),
        "20,000 x 384": embeddings(20_000, 384)[0],
    }
    others = {
        "modules that a first fit compiles": first_modules(cases["100,000 x 2"]),
        "launches with the cells of 1,000,000 rows, approximate": approximate_launches(),
    }
    found = {name: count(X) for name, X in cases.items()}
    rows = [[name, *(f"{value:.4g}" for value in row.values())] for name, row in found.items()]
    text = table(["default fit", *found["100,000 x 2"]], rows)
    publish("device", text + "\n" + table(["count", ""], others.items()), found | others)


if __name__ == "__main__":
    main()
