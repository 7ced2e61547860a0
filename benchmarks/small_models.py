"""What a model loses if it is saved with only some of its rows."""

import tempfile
import time
from pathlib import Path

import dask.array
import numpy as np
from sklearn.metrics import adjusted_rand_score

import rwcluster
from rwcluster._distributed.cluster import local_cluster

from .generated_data import generated, periodic_box
from .output import publish, table
from .public_data import real


def saved(model, max_rows):
    """Return the opened file, its bytes, and the time to save it."""
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder, "model.rwc"), time.perf_counter()
        model.save(path, max_rows)
        seconds = time.perf_counter() - started
        return rwcluster.load(path), path.stat().st_size, seconds


def with_a_tenth(X, label):
    """Return the share of labels kept, the mean change of strength, and both ARIs."""
    model, scored = rwcluster.RandomWalkClustering().fit(X), label > 0
    labels, strength = saved(model, max(len(X) // 10, model.n_clusters_))[0].predict(X, True)
    change = float(np.abs(strength - model.probabilities_).mean())
    scores = [adjusted_rand_score(label[scored], own[scored]) for own in (model.labels_, labels)]
    return [float((labels == model.labels_).mean()), change, *scores]


def large(X, max_rows=None, **parameters):
    started = time.perf_counter()
    model = rwcluster.RandomWalkClustering(**parameters).fit(X)
    fitting = time.perf_counter() - started
    small, size, seconds = saved(model, max_rows)
    same = small.predict(np.asarray(X)) == np.asarray(model.labels_)
    return [len(small.labels_), size / 1e6, seconds / fitting, float(same.mean())]


def main():
    X = periodic_box(5_000_000)[0]
    X = np.r_[X, np.random.default_rng(0).normal(-20, 0.1, (30, 3))]
    sizes = {"on one machine, max_rows=250_000": large(X, 250_000)}
    with local_cluster(2, 1_500_000_000):
        sizes["on Dask"] = large(dask.array.from_array(X, (250_000, -1)).persist(), backend="dask")
    text = table(
        ["5,000,030 x 3", "rows kept", "MB", "saving over fitting", "labels kept"],
        [[name, f"{row[0]:,}", *(f"{v:.6g}" for v in row[1:])] for name, row in sizes.items()],
    )
    found = {"large": sizes}
    for kind, sets in (("generated", generated(0)), ("real", real())):
        found[kind] = own = {name: with_a_tenth(X, y) for name, (X, (y,)) in sets.items()}
        rows = [*own.items(), ("mean", np.mean(list(own.values()), axis=0))]
        text += "\n" + table(
            [f"{kind}, with a tenth", "labels kept", "change of strength", "ARI of the fit", "ARI"],
            [[name, *(f"{v:.4f}" for v in row)] for name, row in rows],
        )
    publish("small_models", text, found)


if __name__ == "__main__":
    main()
