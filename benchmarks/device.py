"""What a default fit asks of a device. Run it on an emulated one: it counts, and times no GPU."""

import time

import cupy
import emulated_gpu
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering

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


def main():
    def blobs(rows, dtype):
        return make_blobs(rows, centers=10, random_state=0)[0].astype(dtype)

    cases = {
        "100,000 x 2": blobs(100_000, np.float32),
        "1,000,000 x 2": blobs(1_000_000, np.float32),
        "1,000,000 x 2, float64": blobs(1_000_000, np.float64),
        "20,000 x 384": embeddings(20_000, 384)[0],
    }
    found = {name: count(X) for name, X in cases.items()}
    rows = [[name, *(f"{value:.4g}" for value in row.values())] for name, row in found.items()]
    publish("device", table(["default fit", *found["100,000 x 2"]], rows), found)


if __name__ == "__main__":
    main()
