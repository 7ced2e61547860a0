"""``rwcluster fit``."""

import secrets
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from pathlib import Path

import numpy as np

from .._model.results import Fitted
from .._runtime import jit
from .._runtime.environment import describe_device
from .._runtime.threads import thread_count
from .._settings import Settings
from .._walk.loop import Walker
from .jobs import checkpoint
from .jobs.job import Job, Loaded, scores
from .jobs.signals import StopSignals
from .messages import SAVED, say, warn
from .pictures import draw, parse_plots
from .shards.folder import replacing_folder
from .shards.output import Labelled, write_pieces
from .summary import Outcome, Stopwatch, announce
from .tables.features import Features
from .tables.table import Table
from .tables.writing import format_of, result_block, write_blocks

_TINY = 16_000  # 500 rows of 2 columns, or 120 of 100


def run_fit(job: Job, signals: StopSignals) -> None:
    if job.options["dashboard"] and not job.options["workers"]:
        raise ValueError("--dashboard shows the cluster that --workers starts. Give that too.")
    if job.on_workers:
        from .jobs.workers import run_on_workers

        run_on_workers(job)
        return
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
    options, team, watch = job.options, job.team, Stopwatch()
    path, settings, plots = options["checkpoint"], job.settings(), parse_plots(options)
    files = [("--report", options["report"]), ("--checkpoint", path)]
    job.check_files(files + [("--plot", file) for _, file in plots])
    saved = checkpoint.load(path) if path else None
    loaded = job.load()
    features = loaded.features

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
    _write_rows(job, loaded, model)
    watch.lap("write")
    place = {"device": describe_device(job.backend), "threads": thread_count(settings.n_threads)}
    sizes, scored = np.bincount(model.labels_ + 1), scores(features, model.labels_)
    announce(
        job, settings, Outcome(model, loaded.rows, features.names, sizes, scored, place), watch
    )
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


def _write_rows(job: Job, loaded: Loaded, model: Fitted) -> None:
    (features, origin), labels = loaded, model.labels_
    probabilities = model.probabilities_ if job.options["probabilities"] else None
    if isinstance(origin, Table):
        kind = format_of(job.output)
        block = result_block(kind, origin, features.choice, features.kept, labels, probabilities)
        write_blocks(job.output, [block])
        return
    results = [
        Labelled(labels[rows], None if probabilities is None else probabilities[rows])
        for rows in starmap(slice, pairwise(accumulate(origin.kept, initial=0)))
    ]

    def write(path: Path | None, numbers: Sequence[int]) -> list[str]:
        pieces, own = [origin.pieces[i] for i in numbers], [results[i] for i in numbers]
        return write_pieces(path, pieces, own, origin.recipe).warnings

    if job.to_folder:
        files = job.files_for(origin)
        with replacing_folder(job.options["output"], list(files)) as folder:
            warnings = [line for name, own in files.items() for line in write(folder / name, own)]
    else:
        warnings = write(job.output, range(len(results)))
    for line in warnings[:1]:
        warn(line)
