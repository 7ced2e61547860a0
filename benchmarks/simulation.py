"""Periodic boxes beside plain fits, and rows of bits beside a matrix product."""

import time

import dask.array
import numpy as np
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering
from rwcluster._distributed.cluster import local_cluster

from . import memory
from .generated_data import fingerprints, periodic_box
from .output import publish, table

SIDE = 100.0


def timed(X, **parameters):
    started = time.perf_counter()
    labels = np.asarray(RandomWalkClustering(**parameters).fit_predict(X))
    return time.perf_counter() - started, labels


def in_a_box(X, label, turns, **parameters):
    """Each turn gives its own ratio, since the machine's speed drifts."""
    timed(X[:30_000], periods=SIDE, **parameters), timed(X[:30_000], **parameters)
    runs = [(timed(X, periods=SIDE, **parameters), timed(X, **parameters)) for _ in range(turns)]
    (seconds, labels), (_, plain) = runs[-1]
    ratio = np.median([wrapped[0] / flat[0] for wrapped, flat in runs])
    return [seconds, ratio, adjusted_rand_score(label, labels), adjusted_rand_score(label, plain)]


def boxes():
    X, label = periodic_box(1_000_000, SIDE)
    found = {
        "NumPy": in_a_box(X, label, 5),
        "NumPy, array engine": in_a_box(X, label, 1, engine="array"),
    }
    with local_cluster(2, 1_500_000_000):
        lazy = dask.array.from_array(X, (50_000, -1)).persist()
        found["Dask, two workers"] = in_a_box(lazy, label, 3, backend="dask")
    return found


def product_seconds(X, block=5000):
    """Time all of ``X @ X.T`` in float32, in blocks."""
    X, out = X.astype(np.float32), np.empty((block, block), np.float32)
    started = time.perf_counter()
    for first in range(0, len(X), block):
        for other in range(0, len(X), block):
            np.matmul(X[first : first + block], X.T[:, other : other + block], out=out)
    return time.perf_counter() - started


def bits():
    (X, label), found = fingerprints(100_000), {}
    product = product_seconds(X)
    for metric in ("jaccard", "hamming"):
        timed(X[:3000], metric=metric)
        memory.reset_peak()
        seconds, labels = timed(X, metric=metric)
        peak = memory.resident("VmHWM") / 1e9
        found[metric] = [seconds, seconds / product, peak, adjusted_rand_score(label, labels)]
    return found


def main():
    found = {"bits": bits(), "periods": boxes()}  # bits first, while the process is small
    headers = {
        "bits": ["100,000 x 2,048", "seconds", "over a product", "peak of the process, GB", "ARI"],
        "periods": ["1,000,000 x 3", "seconds", "over a plain fit", "ARI", "ARI of a plain fit"],
    }
    text = "\n".join(
        table(header, [[name, *(f"{v:.3g}" for v in row)] for name, row in found[kind].items()])
        for kind, header in headers.items()
    )
    publish("simulation", text, found)


if __name__ == "__main__":
    main()
