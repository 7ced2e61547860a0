"""Times against the last release's, taken in turns in the same run."""

import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np

from .output import publish, table

RELEASE = "306d177"
CASES = [  # rows, columns, dtype, search, turns, and rounds in each turn
    (1000, 2, "float64", "exact", 5, 100),
    (10_000, 2, "float64", "exact", 5, 20),
    (1_000_000, 2, "float64", "exact", 5, 3),
    (1_000_000, 10, "float32", "exact", 1, 1),
    (1_000_000, 10, "float32", "approximate", 1, 1),
    (1_000_000, 30, "float32", "approximate", 1, 1),
    (1_000_000, 50, "float32", "approximate", 1, 1),
]
TIMER = """
import json, sys, timeit
from sklearn.datasets import make_blobs
from rwcluster import RandomWalkClustering

rows, columns, dtype, search, _, rounds = json.loads(sys.argv[1])
X = make_blobs(rows, columns, centers=10, random_state=0)[0].astype(dtype)
model = RandomWalkClustering(10, search=search).fit(X[:50_000])
seconds = min(timeit.repeat(lambda: model.fit(X), number=1, repeat=rounds))
print(json.dumps([seconds, model.radius_, float(model.walk_lengths_[0])]))
"""
WINE = "-m rwcluster fit wine.csv --scale zscore --truth cultivar -o out.csv"


def python(source, *arguments, cwd=None, **variables):
    environment = (
        os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""} | variables
    )
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, cwd=cwd, check=True, capture_output=True).stdout


def fits(sources, case):
    """Return each source's median seconds."""
    *_, search, turns, _ = case
    runs = [
        [json.loads(python(source, "-c", TIMER, json.dumps(case))) for source in sources]
        for _ in range(turns)
    ]
    then, now = np.median(runs, axis=0)
    if search == "exact":  # the same neighbours give the same radius and step
        np.testing.assert_allclose(now[1:], then[1:], rtol=1e-6)
    return then[0], now[0]


def commands(sources, folder):
    """Return each source's seconds for a first run, and their medians for later ones."""
    Path(folder, "wine.csv").write_bytes(python(sources[0], "examples/wine.py"))

    def seconds(source):
        started = time.perf_counter()
        python(source, *WINE.split(), cwd=folder, NUMBA_CACHE_DIR=str(Path(folder, "kernels")))
        return time.perf_counter() - started

    first, *later = ([seconds(source) for source in sources] for _ in range(10))
    return {"Wine, the first run": first, "Wine, a later run": list(np.median(later, axis=0))}


def main():
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "src"], check=True)
        zipfile.ZipFile(archive).extractall(folder)
        sources = Path(folder, "src"), Path.cwd() / "src"
        found = {"{:,} x {}, {}, {}".format(*case): fits(sources, case) for case in CASES}
        found |= commands(sources, folder)
    rows = [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.2f}"] for name, (a, b) in found.items()]
    publish("release", table(["work", f"{RELEASE}, s", "now, s", "ratio"], rows), found)


if __name__ == "__main__":
    main()
