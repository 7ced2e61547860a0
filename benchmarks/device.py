"""What a default fit asks of a device, beside the last release. Run it on an emulated one.

It counts, and times only the host. The device's time is a model, and no GPU's speed.
"""

from functools import lru_cache
from unittest.mock import patch

import cupy
import emulated_gpu
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering, _constants
from rwcluster._engines.cuda import cells

from .generated_data import embeddings, periodic_box
from .output import publish, table
from .turns import RELEASE, in_turns, sources

CASES = {"100,000 x 2": 9, "1,000,000 x 2": 3, "20,000 x 384": 2}  # and their turns


@lru_cache(1)
def data(name):
    rows, columns = map(int, name.replace(",", "").split(" x "))
    if columns > 2:
        return embeddings(rows, columns)[0]
    return make_blobs(rows, centers=10, random_state=0)[0].astype(np.float32)


def count(name):
    X = data(name)
    expected, given = RandomWalkClustering().fit_predict(X), cupy.asarray(X)
    RandomWalkClustering().fit(given[:6000])  # compiles and checks the kernels
    cupy.get_default_memory_pool().free_all_blocks()
    with emulated_gpu.configured(costs=True), emulated_gpu.measure() as usage:
        labels = RandomWalkClustering().fit_predict(given)
    return {
        "downloaded ÷ input": usage.downloaded_bytes / X.nbytes,
        "waits": usage.waits,
        "launches": usage.launches.total() + usage.library_calls.total(),
        "peak bytes a row": usage.peak_bytes / len(X),
        "ARI against the CPU": adjusted_rand_score(expected, labels.get()),
        "model": usage.costs().seconds,
    }


def host_seconds(name):
    given = cupy.asarray(data(name))
    with emulated_gpu.measure() as usage:
        RandomWalkClustering().fit(given)
    return usage.host_seconds


def compare(call, name):
    then, now = call(count, name)
    seconds = np.array([call(host_seconds, name) for _ in range(CASES[name])])
    return now | {
        "host, ms": 1000 * np.median(seconds[:, 1]),
        f"host ÷ {RELEASE}'s": np.median(seconds[:, 1] / seconds[:, 0]),
        f"model ÷ {RELEASE}'s": now["model"] / then["model"],
        f"launches ÷ {RELEASE}'s": now["launches"] / then["launches"],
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


def cost_of_periods(rows=100_000):
    """Return the modelled time of a fit in a periodic box, over that of a plain fit."""
    given, seconds = cupy.asarray(periodic_box(rows)[0].astype(np.float32)), []
    for periods in (100, None):
        RandomWalkClustering(periods=periods).fit(given[:6000])
        with emulated_gpu.configured(costs=True), emulated_gpu.measure() as usage:
            RandomWalkClustering(periods=periods).fit(given)
        seconds.append(usage.costs().seconds)
    return seconds[0] / seconds[1]


def main():
    others = {
        "modules that a first fit compiles": first_modules(data("100,000 x 2")),
        "launches with the cells of 1,000,000 rows, approximate": approximate_launches(),
        "model of 100,000 x 3 with periods ÷ without": cost_of_periods(),
    }
    with sources() as folders, in_turns(folders) as call:
        found = {name: compare(call, name) for name in CASES}
    for row in found.values():
        del row["model"]
    rows = [[name, *(f"{value:.4g}" for value in row.values())] for name, row in found.items()]
    text = table(["default fit", *found["100,000 x 2"]], rows)
    publish("device", text + "\n" + table(["count", ""], others.items()), found | others)


if __name__ == "__main__":
    main()
