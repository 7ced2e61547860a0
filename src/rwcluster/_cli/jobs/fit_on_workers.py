"""``rwcluster fit`` with ``--workers`` or ``--scheduler``."""

import secrets
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays.typing import HostArray
from ..._distributed.chunks import Chunks
from ..._distributed.fit import fit
from ..._distributed.gpus import worker_backend
from ..._distributed.medians import Ordered, medians
from ..._distributed.model import DaskModel
from ..._distributed.tasks import Parts, each, gathered, keep
from ..._io.folder import Files
from ..._io.input import Input
from ..._io.output import Added, Results, Tally, write_fitted
from ..._io.pieces import Piece
from ..._io.reader import Reader
from ..._model.files import Stored, write_model
from ..._model.interface import Fitted, Model
from ..._report.scaling import describe_scaling
from ..._report.shown import Shown
from ..._resources.environment import describe_device
from ..._runtime.notices import collected_warnings, warn
from ..._settings import Settings
from ..._table.encoding import encode
from ..._table.scaling import FILLING, check_fillable
from ..._table.schema import Values
from ..arguments import FitOptions
from ..summary import Outcome, Stopwatch, announce, shows_scaling
from .cluster import cluster_of, library_for, map_on_workers, refuse_options, with_own_threads
from .job import Job

_MOST_LABELS = 2**23  # for one task; the client writes a longer file a piece at a time
_SHOWN_VALUES = 2**24  # of the sample that an HTML report describes,
_SHOWN_ROWS = 100_000  # in so many rows at most


def run_on_workers(job: Job, options: FitOptions) -> None:
    watch, settings, library = Stopwatch(), _settings(job, options), library_for(job.options)
    job.check_files([("--report", options.report), ("--save-model", options.save_model)])
    with cluster_of(job, options.dashboard) as client:
        found, _ = job.survey(partial(map_on_workers, verbose=job.options.verbose))
        output = job.output_files(found.pieces)
        found = _with_units(found, bool(options.save_model))
        job.note_gaps(found.gaps)
        watch.lap("read")
        # Reading has dropped or refused all other gaps.
        in_fit = settings if settings.missing == "nearest" else replace(settings, missing="error")
        fitted = fit(found.reader.schema, *_chunks(found), in_fit, library)
        job.note_unrelated(fitted.model.schema)
        watch.lap("fit")
        with output as files:
            tally = _write(job, files, found, fitted)
        if options.save_model:
            write_model(options.save_model, Stored.of(settings, fitted, fitted.model.gathered()))
        watch.lap("write")
        sample = _sample(found, fitted) if options.wants_page else None
        scaling = describe_scaling(fitted.model.gathered()) if shows_scaling(settings) else None
        place = {
            "device": each(_device, [library]).value(),
            "threads": settings.n_threads or 1,
            "workers": len(client.nthreads()),
        }
    tally.warn()
    if (truth := job.options.selection.truth) is not None and not tally.classes:
        warn(f"--truth: column {truth!r} holds no classes.")
    announce(job, options, settings, Outcome(fitted, tally, place, watch.seconds, scaling), sample)


def _with_units(found: Input, saved: bool) -> Input:
    """Give the reader's schema the fill values and the scaling of all pieces together.

    A model that is `saved` needs the medians of all columns, since a later file may have any gap.
    """
    reader, moments, fill = found.reader, found.moments, None
    scale, missing = reader.selection.scale, reader.selection.missing
    if moments is None:
        return found
    if missing in FILLING:
        check_fillable(moments.known, reader.schema, missing)
    if missing in ("mean", "median"):
        fill, count = moments.average, sum(found.kept)
        (columns,) = np.nonzero((moments.known < count) | saved)
        if missing == "median" and len(columns):
            ordered = each(_ordered, found.filled, reader=reader, columns=columns)
            fill[columns] = medians(*keep(ordered))
        moments = moments.filled_with(fill, count)
    scaling = () if scale == "auto" else moments.scaling(scale)
    schema = replace(reader.schema, fill=fill, scaling=scaling)
    return found._replace(reader=replace(reader, schema=schema))


def _ordered(piece: Piece, reader: Reader, columns: HostArray) -> list[Ordered]:
    values = reader.rows(piece).values.numbers[:, columns].astype(np.float64)
    return [Ordered.of(column[~np.isnan(column)]) for column in values.T]


def _settings(job: Job, own: FitOptions) -> Settings:
    by_sample = "Fit a sample of the rows on one machine, and label all with rwcluster predict."
    refuse_options(
        job.options,
        ("--checkpoint", own.checkpoint, "Dask repeats the tasks of a lost worker by itself."),
        ("--plot", own.plots, "Give --report FILE.html, which draws a sample."),
        ("--known", job.options.selection.known, by_sample),
    )
    settings = job.settings()
    settings.check_divisible()
    if settings.method == "rw2" and settings.random_state is None:
        settings = replace(settings, random_state=secrets.randbits(32))
    return with_own_threads(settings, job.options)


def _device(library: str) -> str:
    return describe_device(worker_backend(library))


def _chunks(found: Input) -> tuple[Chunks, Any]:
    """Return the rows, and their weights as a Dask array."""
    reader, heights = found.reader, tuple(filter(None, found.kept))
    dtype = np.dtype(np.float64 if reader.schema.degrees else reader.dtype)
    chunks = Chunks(each(reader.values, found.filled), heights, reader.schema.width, dtype, "numpy")
    if reader.places.weight is None:
        return chunks, None
    return chunks, each(_weights, found.filled, reader=reader).as_array(heights, np.empty(0))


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
    added = Added.of(wanted, [], levels, job.to_folder)
    shared: dict[str, Any] = {"reader": found.reader, "added": added}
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


def _sample(found: Input, fitted: Fitted[DaskModel]) -> Shown:
    reader, schema = found.reader, fitted.model.schema
    share = min(_SHOWN_ROWS, _SHOWN_VALUES / (schema.width + 1)) / sum(found.kept)
    firsts = np.cumsum([0, *found.totals])[np.flatnonzero(found.kept)].tolist()
    results = Parts.of(fitted.labels_), Parts.of(fitted.probabilities_)
    (parts,) = keep(each(_some_rows, found.filled, firsts, *results, reader=reader, share=share))
    drawn, *others = zip(*parts.fetch(), strict=True)
    values, (rows, labels, strength) = Values.stacked(*drawn), map(np.concatenate, others)
    with collected_warnings():  # of rare categories, which the fit has seen
        X = encode(schema, values, lambda: np.asarray(schema.donors), fitted.model.settings).X
    return Shown(values, schema, X, labels, rows, strength=strength)


def _some_rows(
    piece: Piece, first: int, labels: HostArray, strength: HostArray, reader: Reader, share: float
) -> tuple[Any, ...]:
    rows = reader.rows(piece)
    (chosen,) = np.nonzero(np.random.default_rng(first).random(len(labels)) < share)
    return rows.values.at(chosen), first + rows.kept[chosen], labels[chosen], strength[chosen]
