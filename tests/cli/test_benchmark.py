"""``rwcluster benchmark``: its structure, budget and verdict, but never a speed."""

import json
import os
import sys
from importlib.machinery import ModuleSpec
from itertools import count
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from rwcluster import _fit
from rwcluster._arrays.backend import Backend
from rwcluster._cli.benchmark import cases, measure, run, runners
from rwcluster._cli.benchmark.cases import Case
from rwcluster._cli.benchmark.runners import Runner, Timing
from rwcluster._model.results import results

from ..helpers import fit, same_partition

NUMPY = Backend.named("numpy")
SMALL = Case(300, 2), Case(200, 40), Case(600, 2), Case(1200, 2)


@pytest.fixture(autouse=True)
def small_cases(monkeypatch):
    monkeypatch.setattr(measure, "CASES", SMALL)


def benchmark(cli, options=""):
    outcome = cli(f"benchmark --json out.json {options}")
    return outcome, json.loads(Path("out.json").read_text())


def timed(record, backend):
    return [r for r in record["results"] if (r["backend"], r["status"]) == (backend, "timed")]


def with_second_runner(monkeypatch, change):
    """Time NumPy twice, and pass the second one's timings through `change`."""

    class Second(Runner):
        def time(self, X):
            return change(super().time(X))

    both = [Runner("numpy", NUMPY), Second("second", NUMPY)]
    monkeypatch.setattr(run, "find_runners", lambda named: (both, {}))


def test_the_table_and_the_file_hold_every_stage(cli):
    pytest.importorskip("torch")
    outcome, record = benchmark(cli, "--backend torch --backend numpy --seconds 0")
    assert outcome.code == 0, outcome.err
    assert (record["format"], record["version"], record["passed"]) == (run.FORMAT, 1, True)
    assert record["cpu"] in outcome.out
    assert all(stage in outcome.out for stage in _fit.STAGES)
    for name, engine, differing in [("numpy", "compiled", None), ("torch-cpu", "array", 0)]:
        assert [(r["rows"], r["columns"]) for r in timed(record, name)] == [(300, 2), (200, 40)]
        for result in timed(record, name):
            assert (result["engine"], result["differing"], result["ari"]) == (engine, differing, 1)
            assert tuple(result["stages"]) == _fit.STAGES
            assert 0 < sum(result["stages"].values()) <= result["seconds"]
    statuses = [result["status"] for result in record["results"]]
    assert outcome.out.count("skipped: ") == statuses.count("skipped") >= 4
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")
    assert all(f"`{key}`" in manual for key in [*record, *record["results"][0]])


def test_each_stage_is_charged_its_own_work(monkeypatch):
    clock = [0]
    monkeypatch.setattr(runners, "perf_counter", lambda: clock[0])

    def taking(seconds, work):
        def slow(*arguments):
            clock[0] += seconds
            return work(*arguments)

        return slow

    names = "prepare", "find_neighbours", "walk", "build_graph", "merge"
    for power, name in enumerate(names):
        monkeypatch.setattr(_fit, name, taking(2**power, getattr(_fit, name)))
    monkeypatch.setattr(runners, "results", taking(32, runners.results))
    timing = Runner("numpy", NUMPY).time(cases.generate(SMALL[0])[0])
    assert timing.stages == {"prepare": 1, "neighbours": 2, "walk": 4, "graph": 8, "merge": 16}
    assert timing.seconds == 63


def test_the_budget_skips_large_sizes_and_ignores_the_warm_up():
    class Scripted(Runner):
        def time(self, X):
            calls = made.setdefault((self.name, X.shape), count())
            seconds = len(X) / (100 if self.name == "slow" else 3000) if next(calls) else 1000
            return Timing(seconds, None, "array", np.zeros(len(X)))

    made = {}
    results = list(measure.measure([Scripted("slow", NUMPY), Scripted("fast", NUMPY)], 60))
    assert [r.seconds for r in results] == [3, 2, 6, None, 0.1, 1 / 15, 0.2, 0.4]
    assert [r.runs for r in results] == [1, 1, 1, None, 5, 5, 5, 3]
    assert "over the budget" in results[3].reason


def test_one_different_label_fails(cli, monkeypatch):
    def change(timing):
        timing.labels[5] += 1
        return timing

    with_second_runner(monkeypatch, change)
    outcome, record = benchmark(cli, "--seconds 0")
    assert (outcome.code, record["passed"]) == (1, False)
    assert [result["differing"] for result in timed(record, "second")] == [1, 1]
    assert outcome.out.count("MISMATCH") == 2


@pytest.mark.parametrize(
    ("error", "status", "code"), [(RuntimeError, "failed", 1), (MemoryError, "skipped", 0)]
)
def test_an_error_hides_no_other_backend(cli, monkeypatch, error, status, code):
    def change(timing):
        raise error("the cause")

    with_second_runner(monkeypatch, change)
    outcome, record = benchmark(cli, "--seconds 0")
    assert (outcome.code, len(timed(record, "numpy"))) == (code, 2)
    assert outcome.out.count(f"{status}: {error.__name__}: the cause") == 2


def test_missing_libraries_are_listed_or_refused(cli, monkeypatch):
    for module in ("array_api_compat.cupy", "array_api_compat.torch", "cuml"):
        monkeypatch.setitem(sys.modules, module, None)
    outcome, record = benchmark(cli, "--seconds 0")
    assert (outcome.code, list(record["unavailable"])) == (0, ["cupy", "torch", "cuml"])
    assert outcome.out.count("not usable") == 3
    assert cli("benchmark --backend cupy").fails_with("pip install")
    assert cli("benchmark --backend cuml").fails_with("cuML is not installed")


def test_bad_options_are_refused_before_the_work(cli, monkeypatch):
    monkeypatch.delattr(run, "measure")
    assert cli("benchmark --json absent/out.json").fails_with("--json", "cannot be written")
    assert cli("benchmark --seconds -1").fails_with("--seconds")


@pytest.mark.parametrize("case", cases.CASES[:2], ids=str)
def test_the_data_has_one_right_answer(case):
    X, truth = cases.generate(case)
    assert (X.shape, X.dtype) == (case, np.float32)
    assert same_partition(fit(X, cases.CLUSTERS).labels_, truth)


def test_cupy_agrees_and_is_synchronised_around_each_stage(cli, cupy, monkeypatch):
    outcome, record = benchmark(cli, "--backend numpy --backend cupy --seconds 0")
    assert outcome.code == 0, outcome.out
    assert [(r["engine"], r["differing"]) for r in timed(record, "cupy")] == [("compiled", 0)] * 2
    assert record["emulated"] == ("mean nothing" in outcome.out) == ("EMULATED_GPU" in os.environ)

    class Device:
        def synchronize(self):
            events.append("wait")

    real = Backend.named("cupy")
    events, home = [], Backend("cupy", real.xp, Device())
    monkeypatch.setattr(runners, "perf_counter", lambda: events.append("clock") or 0)
    # This device only listens. The results go to the real one.
    monkeypatch.setattr(
        runners, "results", lambda found, settings, _: results(found, settings, real)
    )
    Runner("cupy", home).time(cupy.asarray(cases.generate(SMALL[0])[0]))
    assert events == ["wait", "clock"] * (len(_fit.STAGES) + 2)


def test_a_stand_in_for_cuml_gets_cupy_rows_and_no_vote(cli, cupy, monkeypatch):
    class HDBSCAN:
        def fit_predict(self, X):
            assert isinstance(X, cupy.ndarray)
            if X.shape[1] > 2:
                raise RuntimeError("its own fault")
            return cupy.full(len(X), -1)

    cuml = ModuleType("cuml")
    cuml.__spec__, cuml.__version__, cuml.HDBSCAN = ModuleSpec("cuml", None), "1.2", HDBSCAN
    for name in ("cuml", "cuml.cluster"):
        monkeypatch.setitem(sys.modules, name, cuml)
    outcome, record = benchmark(cli, "--backend cuml --backend numpy --seconds 0")
    (result,) = timed(record, "cuml")
    assert (result["engine"], result["stages"], result["differing"]) == ("hdbscan", None, None)
    assert (outcome.code, record["versions"]["cuml"]) == (0, "1.2")
    assert "its own fault" in outcome.out
