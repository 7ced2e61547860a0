"""``rwcluster fit``."""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from pathlib import Path

import numpy as np

from .._io.folder import replacing_folder
from .._io.output import Labelled, write_pieces
from .._io.writing import format_of, result_block, write_blocks
from .._model.files import write_model
from .._model.left_out import with_left_out
from .._model.model import Model
from .._model.results import Fitted
from .._runtime.environment import describe_device
from .._runtime.notices import warn
from .._runtime.threads import thread_count
from .._settings import Settings
from .._table.table import Table, numbered_names
from .._walk.loop import Walker
from .jobs import checkpoint
from .jobs.job import Job, Loaded, scores
from .jobs.signals import StopSignals
from .messages import SAVED, say
from .page import check_page
from .pictures import check_drawable, draw, parse_plots
from .shown import Shown
from .summary import Outcome, Stopwatch, announce


def run_fit(job: Job, signals: StopSignals) -> None:
    if job.options["dashboard"] and not job.options["workers"]:
        raise ValueError("--dashboard shows the cluster that --workers starts. Give that too.")
    check_page(job.options)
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
    files = [
        ("--report", options["report"]),
        ("--checkpoint", path),
        ("--save-model", options["save_model"]),
    ]
    job.check_files(files + [("--plot", file) for _, file in plots])
    saved = checkpoint.load(path) if path else None
    loaded = job.load(settings)
    features = loaded.features
    check_drawable(plots, features.numbers, settings.metric)

    if settings.method == "rw2" and settings.random_state is None:
        stored = saved.header["parameters"].get("random_state") if saved else None
        seed = team.from_leader(secrets.randbits(32) if stored is None else stored)
        settings = replace(settings, random_state=seed)
    parameters = {name: getattr(settings, name) for name in checkpoint.RESULT_PARAMETERS}
    data = loaded.fingerprint() if path else ""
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
            job.say("sparse rows and precomputed distances cannot move, so the walk is skipped")
        if not team.leads:
            raise SystemExit(0)
        signals.nothing_to_save = True
        if signals.received:  # since the last look
            raise SystemExit(SAVED)

    with job.without_compiling(settings, loaded.encoded.X):
        model = job.fit(settings, loaded, team, drive)
    watch.lap("merge")
    _write_rows(job, loaded, model)
    if options["save_model"]:
        _save_model(options["save_model"], settings, loaded, model)
    watch.lap("write")
    place = {"device": describe_device(job.backend), "threads": thread_count(settings.n_threads)}
    sizes, scored = np.bincount(model.labels_ + 1), scores(features, model.labels_)
    columns = features.names + [name for name, _ in features.cells]
    shown = Shown.of(loaded, model)
    announce(
        job, settings, Outcome(model, loaded.rows, columns, sizes, scored, place), watch, shown
    )
    for kind, file in plots:
        draw(kind, file, settings, model, shown, loaded.encoded.weights(features.weight))


def _save_model(path: Path, settings: Settings, loaded: Loaded, fitted: Fitted) -> None:
    fitted = with_left_out(fitted, loaded.features.kept, loaded.rows)
    encoding, attributes = (
        loaded.encoding,
        fitted.attributes() | {"n_features_in_": fitted.shape[1]},
    )
    names = encoding.all_names
    if len(names) == fitted.shape[1] and names != numbered_names(len(names)):
        attributes["feature_names_in_"] = np.array(names, object)
    # These belong to this run, and not to the model.
    settings = replace(settings, n_threads=None, memory_limit=None, verbose=False)
    assert isinstance(fitted.model, Model)
    write_model(path, settings.parameters(), attributes, fitted.model)


def _write_rows(job: Job, loaded: Loaded, model: Fitted) -> None:
    features, origin, labels = loaded.features, loaded.origin, model.labels_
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
        files = job.files_for(origin.pieces)
        with replacing_folder(job.options["output"], list(files)) as folder:
            warnings = [line for name, own in files.items() for line in write(folder / name, own)]
    else:
        warnings = write(job.output, range(len(results)))
    for line in warnings[:1]:
        warn(line)
