"""``rwcluster fit`` with ``--workers`` or ``--scheduler``."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays.backend import Backend
from ..._arrays.typing import HostArray
from ..._distributed.cluster import joined_cluster, local_cluster
from ..._distributed.fit import fit
from ..._distributed.medians import Ordered, medians
from ..._distributed.tasks import Parts, each, gathered, keep
from ..._io.folder import Files
from ..._io.input import Input
from ..._io.output import Added, Results, Tally, write_fitted
from ..._io.pieces import Piece
from ..._io.reader import Reader
from ..._model.interface import Fitted, Model
from ..._report.shown import Shown
from ..._resources.environment import describe_device
from ..._runtime.memory import WORKER_BYTES, format_size, free_host_memory, parse_size
from ..._runtime.notices import warn
from ..._runtime.signals import unwinding_on_signals
from ..._runtime.threads import thread_count
from ..._settings import Settings
from ..._table.scaling import check_fillable
from ..._table.schema import Values
from ..._words import counted
from ..arguments import FitOptions
from ..summary import Outcome, Stopwatch, announce
from .job import Job

_LEAST_MEMORY = 10**9  # of a worker process, of which Python, Dask and Numba take a third
_MOST_LABELS = 2**23  # for one task; the client writes a longer file a piece at a time
_AT_ONCE = 64  # results to fetch
_BY_SAMPLE = "Fit a sample of the rows on one machine, and label all with rwcluster predict."
_SHOWN_VALUES = 2**24  # of the sample that an HTML report describes,
_SHOWN_ROWS = 100_000  # in so many rows at most


def run_on_workers(job: Job, options: FitOptions) -> None:
    watch, settings = Stopwatch(), _settings(job, options)
    job.check_files([("--report", options.report)])
    with unwinding_on_signals(), _cluster(job, options.dashboard) as client:
        found, _ = job.survey(partial(_map, verbose=job.options.verbose))
        output = job.output_files(found.pieces)
        job.warn_of_keyed_folders()
        found = _with_units(found)
        job.note_gaps(found.gaps)
        watch.lap("read")
        library = "numpy" if settings.backend in ("auto", "dask") else settings.backend
        fitted = fit(found.reader.schema, *_arrays(found), settings, library)
        watch.lap("fit")
        with output as files:
            tally = _write(job, files, found, fitted)
        watch.lap("write")
        sample = _sample(found, fitted) if options.wants_page else None
        place = {
            "device": each(_device, [library]).value(),
            "threads": settings.n_threads or 1,
            "workers": len(client.nthreads()),
        }
    tally.warn()
    if (truth := job.options.selection.truth) is not None and not tally.classes:
        warn(f"--truth: column {truth!r} holds no classes.")
    announce(job, options, settings, Outcome(fitted, tally, place, watch.seconds), sample)


def _map(function: Callable[..., Any], *series: Sequence[Any], verbose: bool) -> Iterator[Any]:
    """The `WorkerMap` of Dask."""
    remark = "checking the shards" * (verbose and len(series[0]) > 1)
    (found,) = keep(each(function, *series, name="read"), remark=remark)
    for first in range(0, len(found), _AT_ONCE):
        yield from found.pick(range(len(found))[first : first + _AT_ONCE]).fetch()


def _with_units(found: Input) -> Input:
    """Give the reader's schema the fill values and the scaling of all pieces together."""
    reader, moments, fill = found.reader, found.moments, None
    if moments is None:
        return found
    if found.gaps:
        check_fillable(moments.known, reader.schema, reader.selection.missing)
        fill, count = moments.average, sum(found.kept)
        if reader.selection.missing == "median":
            (columns,) = np.nonzero(moments.known < count)
            ordered = each(_ordered, found.filled, reader=reader, columns=columns)
            fill[columns] = medians(*keep(ordered))
        moments = moments.filled_with(fill, count)
    schema = replace(reader.schema, fill=fill, scaling=moments.scaling(reader.selection.scale))
    return found._replace(reader=replace(reader, schema=schema))


def _ordered(piece: Piece, reader: Reader, columns: HostArray) -> list[Ordered]:
    values = reader.rows(piece).values.numbers[:, columns].astype(np.float64)
    return [Ordered.of(column[~np.isnan(column)]) for column in values.T]


def _settings(job: Job, own: FitOptions) -> Settings:
    options = job.options
    if options.workers and options.scheduler:
        raise ValueError("--workers starts a cluster and --scheduler joins one. Give only one.")
    for option, given, cure in (
        ("--mpi", options.mpi, "Use one or the other."),
        ("--checkpoint", own.checkpoint, "Dask repeats the tasks of a lost worker by itself."),
        ("--plot", own.plots, "Give --report FILE.html, which draws a sample."),
        ("--save-model", own.save_model, _BY_SAMPLE),
        ("--categories", options.selection.categories, _BY_SAMPLE),
        ("--known", options.selection.known, _BY_SAMPLE),
        ("--device", options.device, "With --backend cupy, each worker uses a GPU of its own."),
        ("--scale auto", options.selection.scale == "auto", _BY_SAMPLE),
        ("--column-weight", options.parameters["column_weights"], _BY_SAMPLE),
        ("--missing nearest", options.selection.missing == "nearest", _BY_SAMPLE),
    ):
        if given:
            raise ValueError(f"{option} does not work with --workers or --scheduler. {cure}")
    settings = job.settings(missing="error", scale=None)  # reading the shards deals with those
    settings.check_divisible()
    if settings.method == "rw2" and settings.random_state is None:
        settings = replace(settings, random_state=secrets.randbits(32))
    if options.workers:
        threads = max(1, thread_count(settings.n_threads) // options.workers)
        settings = replace(settings, n_threads=threads)
    return settings


def _cluster(job: Job, dashboard: int | None) -> AbstractContextManager[Any]:
    options, count = job.options, job.options.workers
    if not count:
        return joined_cluster(str(options.scheduler), job.note)
    share = int(0.9 * free_host_memory() / count)
    memory = parse_size(options.memory_limit) if options.memory_limit else share
    if not options.memory_limit and share < WORKER_BYTES:
        raise MemoryError(
            f"Only {format_size(share)} is free for each of {count} workers, and they need "
            f"{format_size(WORKER_BYTES)}. Start fewer, or give a lower --memory-limit."
        )
    if memory < _LEAST_MEMORY:
        warn(
            f"A worker may need up to {format_size(_LEAST_MEMORY)} however little it is given, so "
            f"--memory-limit {options.memory_limit} only sets the size of the partitions."
        )
        memory = _LEAST_MEMORY
    job.note(f"starting {counted(count, 'worker')} of {format_size(memory)}")
    gpus = job.backend.xp.cuda.runtime.getDeviceCount() if job.backend.name == "cupy" else 0
    return local_cluster(count, memory, dashboard, gpus)


def _device(library: str) -> str:
    return describe_device(Backend.named(library))


def _arrays(found: Input) -> tuple[Values, Any]:
    """Return the scaled rows and their weights as Dask arrays."""
    reader, heights = found.reader, list(filter(None, found.kept))
    meta = np.empty((0, 0), np.float64 if reader.schema.degrees else reader.dtype)
    X = each(reader.scaled, found.filled).as_array(heights, meta, reader.schema.width)
    if reader.places.weight is None:
        return Values(X), None
    return Values(X), each(_weights, found.filled, reader=reader).as_array(heights, np.empty(0))


def _weights(piece: Piece, reader: Reader) -> HostArray | None:
    return reader.rows(piece).weight


def _paired(labels: HostArray, probabilities: HostArray | None, *levels: HostArray) -> Results:
    return labels, probabilities, levels


def _write(job: Job, files: Files, found: Input, fitted: Fitted[Model]) -> Tally:
    """The workers write a folder's files. This process writes a single file, and very long ones."""
    labels, wanted, tally = Parts.of(fitted.labels_), job.options.probabilities, Tally()
    strength = Parts.of(fitted.probabilities_) if wanted else [None] * len(labels)
    levels = fitted.levels if job.options.levels else []
    cuts = [Parts.of(fitted.model.cut(count, fitted.labels_)) for count in levels]
    nothing = each(_paired, [np.empty(0, np.int64)], [np.empty(0)])
    place = np.where(found.kept, np.cumsum(np.array(found.kept) > 0) - 1, -1)
    results = each(_paired, labels, strength, *cuts).followed_by(nothing).pick(place)
    shared: dict[str, Any] = {"reader": found.reader, "added": Added.of(wanted, [], levels)}
    remote: dict[Path | None, list[int]] = {}
    for path, own in files.items():
        if job.to_folder and sum(found.kept[number] for number in own) <= _MOST_LABELS:
            remote[path] = list(own)
            continue
        (kept,) = keep(results.pick(own))
        fetched = (kept.pick([number]).value() for number in range(len(kept)))
        tally.absorb(write_fitted(path, [found.pieces[i] for i in own], fetched, **shared))
    if remote:
        pieces = [[found.pieces[number] for number in own] for own in remote.values()]
        of_files = gathered(results, list(remote.values()))
        written = each(write_fitted, list(remote), pieces, of_files, **shared)
        for part in keep(written, remark="writing" * job.options.verbose)[0].fetch():
            tally.absorb(part)
    return tally


def _sample(found: Input, fitted: Fitted[Model]) -> Shown:
    reader, schema = found.reader, found.reader.schema
    share = min(_SHOWN_ROWS, _SHOWN_VALUES / schema.width) / sum(found.kept)
    firsts = np.cumsum([0, *found.totals])[np.flatnonzero(found.kept)].tolist()
    results = Parts.of(fitted.labels_), Parts.of(fitted.probabilities_)
    (parts,) = keep(each(_some_rows, found.filled, firsts, *results, reader=reader, share=share))
    numbers, rows, labels, strength = map(np.concatenate, zip(*parts.fetch(), strict=True))
    return Shown(Values(numbers), schema, schema.scaled(numbers), labels, rows, strength=strength)


def _some_rows(
    piece: Piece, first: int, labels: HostArray, strength: HostArray, reader: Reader, share: float
) -> tuple[HostArray, ...]:
    rows, chosen = reader.rows(piece), np.random.default_rng(first).random(len(labels)) < share
    return rows.values.numbers[chosen], first + rows.kept[chosen], labels[chosen], strength[chosen]
