"""``scale="auto"`` on raw tables: its ARI beside the peers', and its cost beside z-scores."""

import time
import warnings

import numpy as np
import pandas as pd
from sklearn import cluster, datasets, mixture
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering

from . import memory, public_data
from .output import publish, table
from .quality import filled, hdbscan

SAMPLES = 10  # of 95% of the rows, since a single fit of a borderline table says little
METHODS = ["auto", "z-scores", "HDBSCAN", "mixture"], ["auto", "z-scores", "k-means"]


def usual(frame):
    """Return z-scores with the medians in their gaps, and then the categories, one-hot."""
    numbers = frame.select_dtypes("number")
    words = pd.get_dummies(frame.drop(columns=numbers.columns).assign(_="")).to_numpy(float)
    return np.hstack(
        [public_data.z_scores(numbers.fillna(numbers.median()).to_numpy(float)), words]
    )


def scores(frame, y):
    """Return the ARIs of `METHODS`: without k, and then with k given."""
    count, auto = len(set(y)), RandomWalkClustering(scale="auto", missing="nearest").fit(frame)
    frame = frame.loc[:, frame.isna().mean() < 0.5]
    words = dict.fromkeys(frame.select_dtypes(exclude="number"), "category")
    plain = RandomWalkClustering(scale="zscore", missing="nearest").fit(frame.astype(words))
    X = usual(frame)
    some = X[:: 1 + len(X) // 2000]
    mixtures = (mixture.GaussianMixture(k, random_state=0).fit(some) for k in range(1, 11))
    found = [
        auto.labels_,
        plain.labels_,
        filled(X, hdbscan(X).labels_) if len(X) > 15 else y * 0,
        min(mixtures, key=lambda model: model.bic(some)).predict(X),
        auto.cut(count),
        plain.cut(count),
        cluster.KMeans(count, n_init=3, random_state=0).fit_predict(X),
    ]
    return [adjusted_rand_score(y, labels) for labels in found]


def on_samples(frame, y):
    """Return the mean ARIs of "auto" and of z-scores, without k and then with it."""
    frame, found = frame.loc[:, frame.isna().mean() < 0.5], []
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category"))
    for seed in range(SAMPLES):
        kept = np.random.default_rng(seed).random(len(y)) < 0.95
        models = [
            RandomWalkClustering(scale=scale, missing="nearest").fit(frame[kept])
            for scale in ("auto", "zscore")
        ]
        labels = [m.labels_ for m in models] + [m.cut(len(set(y))) for m in models]
        found.append([adjusted_rand_score(y[kept], own) for own in labels])
    return np.mean(found, axis=0)


def quality(title, sets):
    header = [*METHODS[0], *(f"{name}, k given" for name in METHODS[1])]
    header += [f"{way}, samples{k}" for k in ("", ", k given") for way in METHODS[0][:2]]
    found = {name: [*scores(*one), *on_samples(*one)] for name, one in sets.items()}
    found["mean"] = np.mean(list(found.values()), axis=0)
    rows = [[name, *(f"{value:.3f}" for value in own)] for name, own in found.items()]
    return table([title, *header], rows)


def cost():
    """Fit a million rows of amounts, counts, flags and measurements in ten groups."""
    X = datasets.make_blobs(1_000_000, 10, centers=10, random_state=0)[0]
    X[:, :3], X[:, 3:6], X[:, 6] = np.exp(X[:, :3] / 4).round(2), X[:, 3:6].round(), X[:, 6] > 0
    rows = []
    for scale in ("zscore", "auto"):
        RandomWalkClustering(scale=scale).fit(X[:20_000])
        before, started = memory.reset_peak(), time.perf_counter()
        RandomWalkClustering(scale=scale).fit(X)
        seconds, peak = time.perf_counter() - started, memory.resident("VmHWM") - before
        rows.append([scale, f"{seconds:.1f}", f"{peak / 1e6:,.0f}"])
    return table(["scale, for 1,000,000 x 10", "seconds", "peak MB"], rows)


def main():
    warnings.simplefilter("ignore")
    raw = {
        path.stem: pd.read_csv(path) for path in sorted(public_data.folder("tables").glob("*.csv"))
    }
    raw = {name: (frame, pd.factorize(frame.pop("truth"))[0]) for name, frame in raw.items()}
    classic = {name: (X, y) for name, (X, (y,)) in public_data.tables().items()}
    classic |= public_data.paper_sets() | {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True)
    }
    classic = {name: (pd.DataFrame(X).rename(columns=str), y) for name, (X, y) in classic.items()}
    parts = [cost(), quality("raw tables", raw), quality("tables of numbers", classic)]
    publish("raw_tables", "\n".join(parts), parts)


if __name__ == "__main__":
    try:
        main()
    except public_data.MissingDataError as error:
        raise SystemExit(error) from None
