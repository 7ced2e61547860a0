"""Where a default fit spends its time, and how near the inner loops come to the machine's limit."""

import time
import timeit
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from sklearn.datasets import make_blobs
from threadpoolctl import threadpool_limits

from rwcluster import RandomWalkClustering, _fit
from rwcluster._arrays.backend import Backend
from rwcluster._resources.team import Team
from rwcluster._walk.stepper import StepState

from .output import publish, table

STAGES = {
    "prepare": "prepare",
    "neighbours": "find_neighbours",
    "walk": "walk",
    "graph": "build_graph",
    "groups": "merge",
}
SHAPES = [(10_000, 2), (1_000_000, 2), (100_000, 10), (20_000, 64)]


def shares(X):
    """Return each stage's share of one fit."""
    seconds = Counter()

    def timed(stage, function):
        def call(*arguments):
            started = time.perf_counter()
            result = function(*arguments)
            seconds[stage] += time.perf_counter() - started
            return result

        return call

    RandomWalkClustering(10).fit(X)
    with ExitStack() as patches:
        for stage, name in STAGES.items():
            patches.enter_context(patch.object(_fit, name, timed(stage, getattr(_fit, name))))
        total = timeit.timeit(lambda: RandomWalkClustering(10).fit(X), number=1)
    seconds["the rest"] = total - seconds.total()
    return {stage: seconds[stage] / total for stage in [*STAGES, "the rest"]}


def best(work):
    return min(timeit.repeat(work, number=1, repeat=4))


def first_step(X):
    """Return the seconds to find the neighbours and to step, and the pairs, on one thread."""
    settings = RandomWalkClustering(n_threads=1, stop="converged")._settings()
    walker, _ = _fit.start_walk(X, None, settings, Backend.named("numpy"), Team())
    engine, rules, share = walker.stepper, walker.rules, slice(0, len(X))

    def search():
        return engine.degrees(engine.start, rules, share, np.inf)

    def step():
        degree = search()
        state = StepState(engine.start, degree, degree)
        return timeit.timeit(lambda: engine.step(state, rules, share), number=1)

    return best(search), min(step() for _ in range(4)), search().sum()


def inner_loops():
    """Return nanoseconds per unit of work, for our loop and for a floor under it."""
    _, stepping, pairs = first_step(make_blobs(1_000_000, centers=10, random_state=0)[0])
    values, out = np.random.default_rng(0).uniform(size=(2, 2048))
    floor = best(lambda: [np.exp(np.sqrt(np.sqrt(values, out), out), out) for _ in range(500)])

    X = np.random.default_rng(0).normal(size=(16_384, 64))  # no tree can prune this
    single, product = X.astype(np.float32), np.empty((512, len(X)), np.float32)
    with threadpool_limits(1):
        blas = best(lambda: np.matmul(single[:512], single.T, product)) / product.size
    return {
        "a step in 2 columns, per neighbour pair": (
            1e9 * stepping / pairs, 1e9 * floor / (500 * 2048), "two roots and an exp, in cache",
        ),
        "a later step's search in 64 columns, per pair of rows": (
            1e9 * first_step(X)[0] / len(X) ** 2, 1e9 * blas, "a float32 matrix product (BLAS)",
        ),
    }  # fmt: skip


def main():
    found = {
        f"{rows:,} x {columns}": shares(make_blobs(rows, columns, centers=10, random_state=0)[0])
        for rows, columns in SHAPES
    }
    rows = [[s, *(f"{fit[s]:.0%}" for fit in found.values())] for s in [*STAGES, "the rest"]]
    text = table(["stage", *found], rows)
    loops = inner_loops()
    rows = [
        [name, f"{ours:.1f}", what, f"{floor:.1f}", f"{ours / floor:.1f}"]
        for name, (ours, floor, what) in loops.items()
    ]
    text += "\n" + table(["loop", "ns", "floor", "ns", "ratio"], rows)
    publish("profile", text, {"shares": found, "inner loops": loops})


if __name__ == "__main__":
    main()
