"""``rwcluster fit``."""

import secrets
import time
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.typing import HostArray
from .._model.results import Fitted
from .._runtime import jit
from .._runtime.environment import describe_device, describe_machine
from .._runtime.threads import thread_count
from .._settings import Settings
from .._walk.loop import Walker
from .files import check_destinations, write_json
from .jobs import checkpoint
from .jobs.job import Job, scores
from .jobs.signals import StopSignals
from .messages import SAVED, counted, listed, say
from .pictures import draw, parse_plots
from .tables.features import Features
from .tables.table import Table
from .tables.writing import format_of, write_results

_TINY = 16_000  # 500 rows of 2 columns, or 120 of 100


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, name: str) -> None:
        now = time.perf_counter()
        self.seconds[name], self._last = round(now - self._last, 4), now


def run_fit(job: Job, signals: StopSignals) -> None:
    # Some launchers hide the exit code, so a file also says that the job should run again.
    path = job.options["checkpoint"] if job.team.leads else None
    if flag := path and path.with_name(f"{path.name}.stopped"):
        with suppress(OSError):  # a bad path gets its own message
            flag.unlink()
    try:
        _fit(job, signals)
    except SystemExit as stop:
        if flag and stop.code == SAVED:
            flag.touch()
        raise


def _fit(job: Job, signals: StopSignals) -> None:
    options, team, watch = job.options, job.team, _Stopwatch()
    output, path = job.output, options["checkpoint"]
    settings, plots = job.settings(), parse_plots(options)
    if format_of(output) == "npy" and options["probabilities"]:
        raise ValueError("--probabilities needs a table. Write .csv or .parquet, not .npy.")
    files = [("--output", output), ("--report", options["report"]), ("--checkpoint", path)]
    check_destinations(options["source"], files + [("--plot", file) for _, file in plots])
    saved = checkpoint.load(path) if path else None
    table, features = job.load()

    if settings.method == "rw2" and settings.random_state is None:
        stored = saved.header["parameters"].get("random_state") if saved else None
        seed = team.from_leader(secrets.randbits(32) if stored is None else stored)
        settings = replace(settings, random_state=seed)
    parameters = {name: getattr(settings, name) for name in checkpoint.RESULT_PARAMETERS}
    data = features.fingerprint() if path else ""
    if saved:
        checkpoint.check_same_job(path, saved.header, data, parameters)
        if (steps := len(saved.arrays["walk_lengths"])) > settings.max_iter:
            raise ValueError(f"{path} is at step {steps}, past --max-iter {settings.max_iter}.")
        job.say(f"resuming from step {steps}")
    watch.lap("read")

    def save(walker: Walker, stopping: bool) -> None:
        if team.leads:
            checkpoint.save(path, walker, data, parameters)
        if team.any(stopping):  # which also holds the others until the file is whole
            if team.leads:
                step = len(walker.walk_lengths)
                say(f"saved step {step} in {path}; run the same command to go on")
            raise SystemExit(SAVED)

    def drive(walker: Walker) -> None:
        if saved:
            saved.restore(walker)
        watch.lap("prepare")
        last_save = time.monotonic()
        for _ in walker.steps():
            due = time.monotonic() - last_save >= options["checkpoint_every"]
            if path and team.any(due or signals.received):
                save(walker, signals.received)
                last_save = time.monotonic()
        if path:
            save(walker, signals.received)
        watch.lap("walk")
        if walker.particles.source != "dense":
            job.say("the particles cannot move, so they take no step and the merge works alone")
        if not team.leads:
            raise SystemExit(0)
        signals.nothing_to_save = True
        if signals.received:  # since the last look
            raise SystemExit(SAVED)

    with jit.interpreted() if _is_tiny(job, settings, features) else nullcontext():
        model = job.fit(settings, features, team, drive)
    watch.lap("merge")
    _write_rows(job, table, features, model)
    watch.lap("write")
    result = _result(job, model, features)
    _summarise(job, settings, model, result, sum(watch.seconds.values()))
    if options["report"]:
        _write_report(job, settings, model, table, features, result | {"seconds": watch.seconds})
    for kind, file in plots:
        draw(kind, file, settings, model, features)


def _is_tiny(job: Job, settings: Settings, features: Features) -> bool:
    """Say whether Python alone is done before compiled code would even be loaded."""
    (rows, columns), plain = features.X.shape, settings.one_step and settings.n_walks == 1
    # In float32 the engines round differently, and a table should give what the library gives.
    on_host = (
        settings.engine == "auto" and job.backend.name == "numpy" and features.X.dtype == float
    )
    return plain and on_host and rows * (columns + 30) <= _TINY and not jit.is_loaded()


def _write_rows(job: Job, table: Table, features: Features, model: Fitted) -> None:
    added: dict[str, HostArray] = {"cluster": np.full(len(table), -1, np.int64)}
    added["cluster"][features.kept] = model.labels_
    if job.options["probabilities"]:
        added["probability"] = np.zeros(len(table))
        added["probability"][features.kept] = model.probabilities_.astype(np.float64).round(4)
    write_results(job.output, table, features, added)


def _result(job: Job, model: Fitted, features: Features) -> dict[str, Any]:
    support = model.cluster_support_
    return {
        "n_clusters": model.n_clusters_,
        "cluster_sizes": np.bincount(model.labels_ + 1)[1:].tolist(),
        "n_noise": int((model.labels_ < 0).sum()),
        "suggested_counts": model.suggested_counts_,
        "cluster_support": None
        if support is None
        else support.astype(np.float64).round(4).tolist(),
        "radius": job.in_input_units(model.radius_),
        "n_iter": model.n_iter_,
        "walk_lengths": model.walk_lengths_.tolist(),
        **scores(features, model.labels_),
    }


def _summarise(
    job: Job, settings: Settings, model: Fitted, result: dict[str, Any], seconds: float
) -> None:
    seed = f", seed {settings.random_state}" if settings.method == "rw2" else ""
    job.say(
        f"{settings.method}{seed}: {counted(model.n_iter_, 'step')} at radius "
        f"{result['radius']:.4g} on the {model.engine_} engine, {seconds:.2f} s in all"
    )
    sizes = listed([str(size) for size in result["cluster_sizes"]])
    noise = f", and {counted(result['n_noise'], 'row')} of noise" if settings.noise else ""
    job.say(f"{model.n_clusters_} clusters, of sizes {sizes}{noise}")
    if settings.merge == "graph":
        job.say(f"suggested counts, best first: {', '.join(map(str, model.suggested_counts_))}")
    if "ari" in result:
        say(f"accuracy {result['accuracy']:.4f}, ARI {result['ari']:.4f}")


def _write_report(
    job: Job,
    settings: Settings,
    model: Fitted,
    table: Table,
    features: Features,
    result: dict[str, Any],
) -> None:
    report = {
        "format": "rwcluster report",
        "version": 1,
        "input": {
            "path": job.options["source"],
            "rows": len(table),
            "rows_clustered": len(features.kept),
            "columns": features.names,
            **{name: job.options[name] for name in ("scale", "missing", "sample_weight", "truth")},
        },
        "parameters": settings.parameters(),
        "seed": settings.random_state,
        "engine": model.engine_,
        "device": describe_device(job.backend),
        "threads": thread_count(settings.n_threads),
        "ranks": job.team.size,
        **describe_machine(),
        **result,
    }
    write_json(job.options["report"], report)
