"""Categories, missing values, and what it costs to use a fitted model."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from sklearn.datasets import load_digits, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

import rwcluster
from rwcluster import RandomWalkClustering

from .output import publish, table
from .shards import flat_blobs

SEEDS = range(100, 110)
ROWS = 2000
CATEGORIES = {  # the distance between the groups, and how often each column names a row's group
    "clear groups, and a random yes/no column": (8, [None]),
    "clear groups, and a category that is 80% right": (8, [0.8]),
    "clear groups, and three such categories": (8, [0.8] * 3),
    "overlapping groups, and a category that is 90% right": (2.5, [0.9]),
    "overlapping groups, and three such categories": (2.5, [0.9] * 3),
}


def four_groups(rng, gap, columns):
    label = rng.integers(4, size=ROWS)
    plane = np.linalg.qr(rng.normal(size=(columns, columns)))[0][:2]
    centres = gap * np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ plane
    return centres[label] + rng.normal(size=(ROWS, columns)), label


def score(label, X, **parameters):
    model = RandomWalkClustering(**parameters).fit(X)
    return adjusted_rand_score(label, model.labels_), model.n_clusters_


def means(scores):
    return [
        f"{value:.{digits}f}"
        for pair in np.mean(scores, axis=0)
        for value, digits in zip(pair, (2, 1), strict=True)
    ]


def with_categories(gap, shares, seed):
    rng = np.random.default_rng(seed)
    X, label = four_groups(rng, gap, 4)
    codes = [
        rng.integers(2, size=ROWS)
        if right is None
        else (label + (rng.random(ROWS) > right) * rng.integers(1, 4, ROWS)) % 4
        for right in shares
    ]
    cells = [pa.array(np.array(list("abcd"))[code]).dictionary_encode() for code in codes]
    frame = pa.table([*X.T, *cells], names=[f"c{i}" for i in range(4 + len(codes))])
    one_hot = scale(np.hstack([X, *(np.eye(code.max() + 1)[code] for code in codes)]))
    return [score(label, rows) for rows in (X, frame, one_hot)]


def with_gaps(make, share, seed):
    rng = np.random.default_rng(seed)
    X, label = make(rng)
    gappy = np.where(rng.random(X.shape) < share, np.nan, X)
    medians = np.where(np.isnan(gappy), np.nanmedian(gappy, axis=0), gappy)
    return [score(label, X), score(label, gappy, missing="nearest"), score(label, medians)]


def quality():
    def header(*ways):
        return [f"{way}, {measure}" for way in ways for measure in ("ARI", "clusters")]

    categories = [
        [name, *means([with_categories(*case, seed) for seed in SEEDS])]
        for name, case in CATEGORIES.items()
    ]
    sets = {
        f"four groups in {c} columns": lambda rng, c=c: four_groups(rng, 8, c)
        for c in (2, 4, 10, 100)
    }
    sets["Wine, as z-scores"] = lambda _: (scale(load_wine().data), load_wine().target)
    sets["digits"] = lambda _: load_digits(return_X_y=True)
    gaps = [
        [name, *means([with_gaps(make, 0.1, seed) for seed in SEEDS])]
        for name, make in sets.items()
    ]
    return [
        table(
            ["data", *header("numbers alone", "with categories", "one-hot z-scores")], categories
        ),
        table(["data", *header("no gaps", "nearest", "medians")], gaps),
    ]


def seconds(work):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(3))


def costs(folder):
    (X, label), path = flat_blobs(1_000_000), folder / "model.rwc"
    model = RandomWalkClustering().fit(X)
    gappy = np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X)
    kind = pa.array(np.array(list("abc"))[label % 3]).dictionary_encode()
    frame = pa.table({"x": X[:, 0], "y": X[:, 1], "kind": kind})
    works = {
        "`fit`": lambda: RandomWalkClustering().fit(X),
        "`fit` with a category of three values": lambda: RandomWalkClustering().fit(frame),
        "`fit` with 10% of the cells missing": lambda: RandomWalkClustering(missing="nearest").fit(
            gappy
        ),
        "`predict`": lambda: model.predict(X),
        "`predict_proba`": lambda: model.predict_proba(X),
        "`describe`": lambda: model.describe(X),
        "`save`": lambda: model.save(path),
        "`load`": lambda: rwcluster.load(path),
        "`partial_fit` of 1,000 more rows": lambda: model.partial_fit(X[:1000] + 0.01),
    }
    times = {name: seconds(work) for name, work in works.items()}
    rows = [[name, f"{taken / times['`fit`']:.2f}"] for name, taken in times.items()]
    return (
        table(["call", "time ÷ a default fit's"], rows)
        + f"\nThe file has {path.stat().st_size / len(X):.0f} bytes a row.\n"
    )


# A process starts with its parent's peak, so a small one stands in between.
MEASURED = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def streaming(folder):
    X, rows = flat_blobs(1_000_000)[0], []
    RandomWalkClustering().fit(X[:100_000]).save(folder / "small.rwc")
    block = pa.table({"x": X[:, 0], "y": X[:, 1]})
    for millions in (3, 30):
        with csv.CSVWriter(source := folder / "in.csv", block.schema) as writer:
            for _ in range(millions):
                writer.write(block)
        line = [
            sys.executable,
            "-m",
            "rwcluster",
            "predict",
            folder / "small.rwc",
            source,
            "-o",
            os.devnull,
        ]
        start = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", MEASURED, *line]))
        taken = time.perf_counter() - start
        rows.append(
            [
                f"{millions},000,000",
                f"{source.stat().st_size / 1e6:,.0f}",
                f"{taken:.1f}",
                round(peak * 1.024e-3),
            ]
        )
    return table(["rows", "CSV file, MB", "time, s", "peak memory, MB"], rows)


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        parts = [*quality(), costs(Path(folder)), streaming(Path(folder))]
    publish("tables", "\n".join(parts), parts)


if __name__ == "__main__":
    main()
