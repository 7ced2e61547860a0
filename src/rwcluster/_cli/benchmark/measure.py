"""Timing each runner at the sizes that fit in its share of the budget."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from sklearn.metrics import adjusted_rand_score

from ..._arrays.backend import is_out_of_memory
from ..._arrays.typing import HostArray
from ..messages import show
from .cases import CASES, Case, generate
from .runners import CUML, Runner, Timing

_MOST_RUNS = 5
_ENOUGH_SECONDS = 1.0  # a fit that takes so long varies little


@dataclass
class Result:
    """One runner at one size. docs/formats.md describes the fields."""

    rows: int
    columns: int
    backend: str
    device: str
    status: str = "timed"
    reason: str | None = None
    engine: str | None = None
    seconds: float | None = None
    runs: int | None = None
    stages: dict[str, float] | None = None
    ari: float | None = None
    differing: int | None = None

    @property
    def case(self) -> Case:
        return Case(self.rows, self.columns)

    @property
    def passed(self) -> bool:
        return self.backend == CUML or not (self.status == "failed" or self.differing)


def measure(runners: list[Runner], budget: float) -> Iterator[Result]:
    """Yield a result for each runner and case. Time that one runner leaves goes to the rest."""
    data, first_labels = cache(generate), dict[Case, HostArray]()
    for place, runner in enumerate(runners):
        left = share = budget / (len(runners) - place)
        before: dict[int, Result] = {}  # the last of each width
        for case in CASES:
            result = Result(*case, runner.name, runner.device)
            if reason := _reason_to_skip(result, before.get(case.columns), left):
                result.status, result.reason = "skipped", reason
            else:
                show(f"timing {runner.name} on {case}")
                X, truth = data(case)
                if timings := _timings(runner, X, left, result):
                    labels = _note(result, timings, truth)
                    # The warm-up counts as one more fit, so that compiling costs no budget.
                    seconds = [timing.seconds for timing in timings]
                    left -= sum(seconds) + min(seconds)
                    if runner.name != CUML and first_labels.setdefault(case, labels) is not labels:
                        result.differing = int(np.count_nonzero(labels != first_labels[case]))
            before[case.columns] = result
            yield result
        with suppress(RuntimeError):  # a GPU fault, which is noted already, fails later calls too
            runner.release_memory()
        budget -= share - left


def _reason_to_skip(result: Result, smaller: Result | None, left: float) -> str | None:
    if smaller is None:
        return None
    if smaller.seconds is None:
        return "a smaller size was not timed"
    # A tree's search grows a little faster than the rows, and an exhaustive one as their square.
    power = 2.0 if result.case.wide or result.backend == CUML else 1.1
    needed = 2 * smaller.seconds * (result.rows / smaller.rows) ** power
    return f"it may take {needed:,.1f} s, which is over the budget" if needed > left else None


def _timings(runner: Runner, X: HostArray, left: float, result: Result) -> list[Timing]:
    """Return the fits after a warm-up, or none, with the reason in `result`."""
    try:
        given = runner.home.put(X)
        runner.time(given)  # at full size, since other sizes may use other kernels
        timings, enough = [runner.time(given)], min(_ENOUGH_SECONDS, left / len(CASES))
        while len(timings) < _MOST_RUNS and sum(timing.seconds for timing in timings) < enough:
            timings.append(runner.time(given))
    except Exception as error:  # one broken backend should not hide the others
        result.status = "skipped" if is_out_of_memory(error) else "failed"
        result.reason = f"{type(error).__name__}: {' '.join(str(error).split())}"
        return []
    return timings


def _note(result: Result, timings: list[Timing], truth: HostArray) -> HostArray:
    """Put the fastest fit into `result`, and return its labels."""
    best = min(timings, key=lambda timing: timing.seconds)
    result.engine, result.seconds, result.stages = best.engine, best.seconds, best.stages
    result.runs, result.ari = len(timings), float(adjusted_rand_score(truth, best.labels))
    return best.labels
