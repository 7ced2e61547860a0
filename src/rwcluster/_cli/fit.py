"""``rwcluster fit``."""

import secrets
import time
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from itertools import accumulate, pairwise, starmap

from .._io.folder import Files
from .._io.input import Input
from .._io.output import Added, Tally, write_fitted
from .._model.files import Stored, write_model
from .._model.fit import warn_of_fit
from .._model.interface import Fitted
from .._model.left_out import with_left_out
from .._model.local import LocalModel
from .._report.scaling import describe_scaling
from .._report.shown import Shown
from .._resources.environment import describe_device
from .._runtime.threads import thread_count
from .._walk.loop import Walker
from .arguments import FitOptions
from .jobs import checkpoint
from .jobs.job import Job
from .jobs.loading import Loaded, without_compiling
from .jobs.signals import StopSignals
from .messages import SAVED, show
from .pictures import check_drawable, check_matplotlib, draw, parse_plots
from .summary import Outcome, Stopwatch, announce, shows_scaling


def run_fit(job: Job, options: FitOptions, signals: StopSignals) -> None:
    if options.dashboard and not job.options.workers:
        raise ValueError("--dashboard shows the cluster that --workers starts. Give that too.")
    if options.wants_page:
        check_matplotlib()
    if job.options.on_workers:
        from .jobs.fit_on_workers import run_on_workers

        run_on_workers(job, options)
        return
    # Some launchers hide the exit code, so a file also says that the job should run again.
    path = options.checkpoint if job.team.leads else None
    if flag := path and path.with_name(f"{path.name}.stopped"):
        with suppress(OSError):  # a bad path gets its own message
            flag.unlink()
    try:
        _fit(job, options, signals)
    except SystemExit as stop:
        if flag and stop.code == SAVED:
            flag.touch()
        raise


def _fit(job: Job, options: FitOptions, signals: StopSignals) -> None:
    team, watch, path, settings = job.team, Stopwatch(), options.checkpoint, job.settings()
    plots = parse_plots(options.plots, settings)
    files = [
        ("--report", options.report),
        ("--checkpoint", path),
        ("--save-model", options.save_model),
    ]
    job.check_files(files + [("--plot", file) for _, file in plots])
    saved = checkpoint.load(path) if path else None
    loaded = Loaded.of(job, settings)
    rows, output = loaded.rows, job.output_files(loaded.input.pieces)
    check_drawable(plots, rows.values.numbers, settings.metric)

    if settings.method == "rw2" and settings.random_state is None:
        stored = saved.header["parameters"].get("random_state") if saved else None
        seed = team.from_leader(secrets.randbits(32) if stored is None else stored)
        settings = replace(settings, random_state=seed)
    parameters = {name: getattr(settings, name) for name in checkpoint.RESULT_PARAMETERS}
    data = loaded.fingerprint() if path else ""
    if path and saved:
        checkpoint.check_same_job(path, saved.header, data, parameters)
        if (steps := len(saved.arrays["walk_lengths"])) > settings.max_iter:
            raise ValueError(f"{path} is at step {steps}, past --max-iter {settings.max_iter}.")
        job.note(f"resuming from step {steps}")
    watch.lap("read")

    def save(walker: Walker, stopping: bool) -> None:
        if path and team.leads:
            checkpoint.save(path, walker, data, parameters)
        if team.any(stopping):  # which also holds the others until the file is whole
            if team.leads:
                step = len(walker.walk_lengths)
                show(f"saved step {step} in {path}; run the same command to go on")
            raise SystemExit(SAVED)

    def drive(walker: Walker) -> None:
        if saved:
            saved.restore(walker)
        watch.lap("prepare")
        last_save = time.monotonic()
        for _ in walker.steps():
            due = time.monotonic() - last_save >= options.checkpoint_every
            if path and team.any(due or signals.received):
                save(walker, signals.received)
                last_save = time.monotonic()
        if path:
            save(walker, signals.received)
        watch.lap("walk")
        if walker.particles.source != "dense":
            job.note(
                "bits, sparse rows and precomputed distances cannot move, so the walk is skipped"
            )
        if not team.leads:
            raise SystemExit(0)
        signals.nothing_to_save = True
        if signals.received:  # since the last look
            raise SystemExit(SAVED)

    with without_compiling(job, settings, loaded.encoded.X):
        fitted = loaded.fit(job, settings, team, drive)
    warn_of_fit(fitted, loaded.encoded, settings, unscaled=False)  # reading has warned of units
    watch.lap("merge")
    tally = _write(output, loaded.input, fitted, job)
    if options.save_model:
        whole = with_left_out(fitted, rows.kept, rows.total)
        write_model(options.save_model, Stored.of(settings, whole, whole.model))
    watch.lap("write")
    place = {"device": describe_device(job.backend), "threads": thread_count(settings.n_threads)}
    shown = Shown(
        rows.values, loaded.schema, loaded.encoded.X, fitted.labels_, rows.kept,
        table=loaded.input.pieces[0].table, distances=settings.metric == "precomputed",
    )  # fmt: skip
    scaling = describe_scaling(fitted.model) if shows_scaling(settings) else None
    announce(job, options, settings, Outcome(fitted, tally, place, watch.seconds, scaling), shown)
    for kind, file in plots:
        draw(kind, file, settings, fitted, shown, loaded.encoded.weights(rows.weight))


def _write(
    output: AbstractContextManager[Files], found: Input, fitted: Fitted[LocalModel], job: Job
) -> Tally:
    spans = starmap(slice, pairwise(accumulate(found.kept, initial=0)))
    levels = fitted.levels if job.options.levels else []
    names, tally = fitted.model.names(), Tally()
    added = Added.of(job.options.probabilities, names, levels, job.to_folder)
    others = [
        fitted.labels_ if n == fitted.n_clusters_ else fitted.model.cut(n, fitted.labels_)
        for n in levels
    ]
    results = [
        (fitted.labels_[s], fitted.probabilities_[s], [cut[s] for cut in others]) for s in spans
    ]
    with output as files:
        for path, numbers in files.items():
            pieces, own = [found.pieces[i] for i in numbers], [results[i] for i in numbers]
            tally.absorb(write_fitted(path, pieces, own, found.reader, added))
    tally.warn()
    return tally
