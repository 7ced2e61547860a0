"""The time of a default fit against the last release's, in turns in the same run."""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from .output import publish, table

RELEASE, TURNS = "306d177", 5
CASES = {1000: 100, 10_000: 20, 1_000_000: 3}  # rows, and rounds in each turn
TIMER = f"""
import timeit
from sklearn.datasets import make_blobs
from rwcluster import RandomWalkClustering

for rows, rounds in {CASES}.items():
    X = make_blobs(rows, 2, centers=10, random_state=0)[0]
    print(min(timeit.repeat(lambda: RandomWalkClustering(10).fit(X), number=1, repeat=1 + rounds)))
"""


def seconds(source):
    environment = os.environ | {"PYTHONPATH": str(source)}
    printed = subprocess.check_output([sys.executable, "-c", TIMER], env=environment)
    return [float(word) for word in printed.split()]


def main():
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "src"], check=True)
        zipfile.ZipFile(archive).extractall(folder)
        turns = [
            [seconds(root / "src") for root in (Path(folder), Path.cwd())] for _ in range(TURNS)
        ]
    then, now = np.median(turns, axis=0)
    parts = zip(CASES, then, now, strict=True)
    rows = [[f"{count:,} x 2", f"{a:.4f}", f"{b:.4f}", f"{b / a:.2f}"] for count, a, b in parts]
    publish("release", table(["data", f"{RELEASE}, s", "now, s", "ratio"], rows), turns)


if __name__ == "__main__":
    main()
