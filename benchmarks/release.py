"""Times and memory against the last release's, taken in turns in the same run."""

import subprocess
import sys
import tempfile
import time
import timeit
from functools import lru_cache
from pathlib import Path

import numpy as np
from sklearn.datasets import make_blobs

from rwcluster import RandomWalkClustering

from . import memory, public_data
from .output import publish, table
from .turns import RELEASE, environment, in_turns, sources

CASES = [  # the data, the search, turns, fits in each turn, and the aim for the ratio
    ("1,000 x 2", "exact", 40, 10, 0.5),
    ("10,000 x 2", "exact", 20, 5, 0.5),
    ("1,000,000 x 2", "exact", 15, 1, 0.8),
    ("1,000,000 x 10", "exact", 3, 1, 0.8),
    ("texts", "exact", 3, 1, 0.45),
    ("Fashion-MNIST", "exact", 2, 1, 0.25),
    ("Fashion-MNIST", "approximate", 5, 1, 1.0),
]
COMMAND, FIRST_AIM = "-m rwcluster fit table.csv -o out.csv", 0.33


@lru_cache(1)
def data(name):
    if name in ("texts", "Fashion-MNIST"):
        return (public_data.texts if name == "texts" else public_data.fashion)()[0]
    rows, columns = map(int, name.replace(",", "").split(" x "))
    X = make_blobs(rows, columns, centers=10, random_state=0)[0]
    return X if columns == 2 else X.astype(np.float32)


def first_fit(name, search):
    """Compile what a case needs, and return the peak bytes of a fit."""
    X = data(name)
    RandomWalkClustering(search=search).fit(X[:20_000])
    before = memory.reset_peak()
    RandomWalkClustering(search=search).fit(X)
    return memory.resident("VmHWM") - before


def fastest_fit(name, search, fits):
    X = data(name)
    return min(
        timeit.repeat(lambda: RandomWalkClustering(search=search).fit(X), number=1, repeat=fits)
    )


def fits(folders, name, search, turns, rounds, aim):
    with in_turns(folders) as call:
        then, now = call(first_fit, name, search)
        seconds = [call(fastest_fit, name, search, rounds) for _ in range(turns)]
    return summary(seconds, aim) | {"memory": now / then}


def summary(seconds, aim=None):
    """Each turn gives its own ratio, since the machine's speed drifts."""
    then, now = np.transpose(seconds)
    ratio = np.median(now / then)
    return {"then": np.median(then), "now": np.median(now), "ratio": ratio, "aim": aim}


def commands(folders):
    """Time the command line on a new installation, and once the kernels are compiled."""
    with tempfile.TemporaryDirectory() as folder:
        X = make_blobs(3000, 5, centers=10, random_state=0)[0]
        np.savetxt(Path(folder, "table.csv"), X, "%.5f", ",", header="a,b,c,d,e", comments="")

        def turn(store, more=""):
            def seconds(source):
                variables = environment(source, NUMBA_CACHE_DIR=str(Path(folder, store)))
                command, started = (
                    [sys.executable, *f"{COMMAND}{more}".split()],
                    time.perf_counter(),
                )
                subprocess.run(command, env=variables, cwd=folder, check=True, capture_output=True)
                return time.perf_counter() - started

            return list(map(seconds, folders))

        compiling = [turn("kept", " --engine compiled")]  # it also writes Python's bytecode
        return {
            "command line, 3,000 x 5, the first run": summary(
                [turn(f"new {n}") for n in range(3)], FIRST_AIM
            ),
            "the same, a run that compiles": summary(compiling),
            "the same, a later run": summary([turn("kept") for _ in range(7)]),
        }


def main():
    found = {}
    with sources() as folders:
        for case in CASES:
            try:
                data(case[0])
            except public_data.MissingDataError as error:
                print(f"Skipped {case[0]}: {error}")
            else:
                found[f"{case[0]}, {case[1]}"] = fits(folders, *case)
        found |= commands(folders)
    keys = "then", "now", "ratio", "aim", "memory"
    rows = [
        [name, *(f"{row[key]:.3g}" if row.get(key) else "" for key in keys)]
        for name, row in found.items()
    ]
    header = ["work", f"{RELEASE}, s", "now, s", "ratio", "aim", "ratio of peak memory"]
    publish("release", table(header, rows), found)


if __name__ == "__main__":
    main()
