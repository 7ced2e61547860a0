"""``rwcluster fit`` with ``--workers`` or ``--scheduler``."""

import secrets
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays.backend import Backend
from ..._arrays.typing import HostArray
from ..._distributed.cluster import joined_cluster, local_cluster
from ..._distributed.fit import fit
from ..._distributed.medians import Ordered, medians
from ..._distributed.tasks import Parts, each, gathered, keep
from ..._io.folder import replacing_folder
from ..._io.input import Shards
from ..._io.output import Labelled, Tally, write_pieces
from ..._io.pieces import Piece
from ..._io.recipe import Recipe
from ..._model.results import Fitted
from ..._runtime.environment import describe_device
from ..._runtime.memory import WORKER_BYTES, format_size, free_host_memory, parse_size
from ..._runtime.notices import warn
from ..._runtime.threads import thread_count
from ..._settings import Settings
from ..._table.encoding import Encoding
from ..._table.scaling import Moments
from ..._table.units import empty_column
from ..._words import counted
from ..page import wants_page
from ..shown import Shown
from ..summary import Outcome, Stopwatch, announce
from .job import Job

_LEAST_MEMORY = 10**9  # of a worker process, of which Python, Dask and Numba take a third
_MOST_LABELS = 2**23  # for one task; the client writes a longer file a piece at a time
_AT_ONCE = 64  # results to fetch
_BY_SAMPLE = "Fit a sample of the rows on one machine, and label all with rwcluster predict."
_SHOWN_VALUES = 2**24  # of the sample that an HTML report describes,
_SHOWN_ROWS = 100_000  # in so many rows at most
_REFUSED = {
    "mpi": ("--mpi", "Use one or the other."),
    "checkpoint": ("--checkpoint", "Dask repeats the tasks of a lost worker by itself."),
    "plots": ("--plot", "Give --report FILE.html, which draws a sample."),
    "save_model": ("--save-model", _BY_SAMPLE),
    "categories": ("--categories", _BY_SAMPLE),
    "device": ("--device", "With --backend cupy, each worker uses a GPU of its own."),
}


class _Workers:
    """See `Readers`."""

    strict = True

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose

    def map(self, function: Callable[..., Any], *series: Sequence[Any]) -> Iterator[Any]:
        shown = self._verbose and len(series[0]) > 1
        (found,) = keep(each(function, *series, name="read"), remark="checking the shards" * shown)
        for first in range(0, len(found), _AT_ONCE):
            yield from found.pick(range(len(found))[first : first + _AT_ONCE]).fetch()


def _with_units(job: Job, shards: Shards) -> Shards:
    """Give the recipe the fill values and the scaling of all shards together."""
    recipe, selection, moments = shards.recipe, shards.recipe.selection, shards.moments
    fill = None
    if moments is not None and shards.gaps:
        if not moments.known.all():
            raise ValueError(empty_column("A column", selection.missing))
        fill, absent = moments.mean.copy(), sum(shards.kept) - moments.known
        if selection.missing == "median":
            (columns,) = np.nonzero(absent)
            fill[columns] = medians(
                *keep(each(_ordered, shards.filled, recipe=recipe, columns=columns))
            )
        moments = moments.plus(Moments.of_copies(fill, absent))
        job.say(f"filled {shards.gaps:,} gaps with their column's {selection.missing}")
    scaling = (moments.scaling(selection.scale),) if moments and selection.scale != "none" else ()
    encoding = Encoding(
        recipe.width, fill=fill, scaling=scaling, degrees=selection.metric == "haversine"
    )
    return replace(shards, recipe=replace(recipe, encoding=encoding))


def _ordered(piece: Piece, recipe: Recipe, columns: HostArray) -> list[Ordered]:
    values = recipe.read(piece).X[:, columns].astype(np.float64)
    return [Ordered.of(column[~np.isnan(column)]) for column in values.T]


def run_on_workers(job: Job) -> None:
    options, watch = job.options, Stopwatch()
    settings = _settings(job)
    job.check_files([("--report", options["report"])])
    with _ending_cleanly(), _cluster(job) as client:
        shards = _with_units(job, job.open_shards(_Workers(options["verbose"])))
        watch.lap("read")
        library = "numpy" if settings.backend in ("auto", "dask") else settings.backend
        model = fit(*_arrays(shards), settings, library)
        watch.lap("fit")
        tally = _write(job, shards, model)
        watch.lap("write")
        sample = _sample(shards, model) if wants_page(options) else None
        place = {
            "device": each(_device, [library]).value(),
            "threads": settings.n_threads or 1,
            "workers": len(client.nthreads()),
        }
    for line in tally.warnings[:1]:
        warn(line)
    sizes = np.array([tally.sizes[label] for label in range(-1, model.n_clusters_)])
    if shards.recipe.choice.truth is not None and not tally.classes:
        warn(f"--truth: column {options['truth']!r} holds no classes.")
    outcome = Outcome(
        model, sum(shards.rows), shards.recipe.clustered, sizes, tally.scores(), place
    )
    announce(job, settings, outcome, watch, sample)


def _settings(job: Job) -> Settings:
    options = job.options
    if options["workers"] and options["scheduler"]:
        raise ValueError("--workers starts a cluster and --scheduler joins one. Give only one.")
    for name, (option, cure) in _REFUSED.items():
        if options[name]:
            raise ValueError(f"{option} does not work with --workers or --scheduler. {cure}")
    if options["missing"] == "nearest":
        raise ValueError(
            f"--missing nearest does not work with --workers or --scheduler. {_BY_SAMPLE}"
        )
    settings = job.settings(missing="error")  # reading the shards deals with the gaps
    settings.check_divisible()
    if settings.method == "rw2" and settings.random_state is None:
        settings = replace(settings, random_state=secrets.randbits(32))
    if options["workers"]:
        threads = max(1, thread_count(settings.n_threads) // options["workers"])
        settings = replace(settings, n_threads=threads)
    return settings


def _cluster(job: Job) -> AbstractContextManager[Any]:
    options, count = job.options, job.options["workers"]
    if not count:
        return joined_cluster(options["scheduler"], job.say)
    share = int(0.9 * free_host_memory() / count)
    memory = parse_size(options["memory_limit"]) if options["memory_limit"] else share
    if not options["memory_limit"] and share < WORKER_BYTES:
        raise MemoryError(
            f"Only {format_size(share)} is free for each of {count} workers, and they need "
            f"{format_size(WORKER_BYTES)}. Start fewer, or give a lower --memory-limit."
        )
    if memory < _LEAST_MEMORY:
        warn(
            f"A worker may need up to {format_size(_LEAST_MEMORY)} however little it is given, so "
            f"--memory-limit {options['memory_limit']} only sets the size of the partitions."
        )
        memory = _LEAST_MEMORY
    job.say(f"starting {counted(count, 'worker')} of {format_size(memory)}")
    gpus = job.backend.xp.cuda.runtime.getDeviceCount() if job.backend.name == "cupy" else 0
    return local_cluster(count, memory, options["dashboard"], gpus)


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Let SIGTERM unwind, so that the workers' files and an unfinished output are removed."""

    def stop(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _device(library: str) -> str:
    return describe_device(Backend.named(library))


def _arrays(shards: Shards) -> tuple[Any, Any]:
    """Return the rows and their weights as Dask arrays."""
    recipe, heights = shards.recipe, list(filter(None, shards.kept))
    values = each(recipe.read, shards.filled)
    X = each(recipe.finished, values).as_array(
        heights, np.empty((0, 0), recipe.dtype), recipe.width
    )
    if recipe.choice.weight is None:
        return X, None
    return X, each(_weights, shards.filled, recipe=recipe).as_array(heights, np.empty(0))


def _weights(piece: Piece, recipe: Recipe) -> HostArray | None:
    return recipe.read(piece).weight


def _write(job: Job, shards: Shards, model: Fitted) -> Tally:
    labels, wanted = Parts.of(model.labels_), job.options["probabilities"]
    results = each(
        Labelled, labels, Parts.of(model.probabilities_) if wanted else [None] * len(labels)
    )
    nothing = each(Labelled, [np.empty(0, np.int64)], [np.empty(0) if wanted else None])
    place = np.where(shards.kept, np.cumsum(np.array(shards.kept) > 0) - 1, -1)
    results = results.followed_by(nothing).pick(place)

    def write_here(path: Path | None, numbers: Sequence[int]) -> Tally:
        (kept,) = keep(results.pick(numbers))
        fetched = (kept.pick([number]).value() for number in range(len(kept)))
        return write_pieces(path, [shards.pieces[i] for i in numbers], fetched, shards.recipe)

    if not job.to_folder:
        return write_here(job.output, range(len(results)))
    tally, files = Tally(), job.files_for(shards.pieces)
    with replacing_folder(job.options["output"], list(files)) as folder:
        for name, own in list(files.items()):
            if sum(shards.kept[number] for number in own) > _MOST_LABELS:
                tally.absorb(write_here(folder / name, files.pop(name)))
        written = each(
            write_pieces,
            [folder / name for name in files],
            [[shards.pieces[number] for number in own] for own in files.values()],
            gathered(results, list(files.values())),
            recipe=shards.recipe,
        )
        if files:
            for part in keep(written, remark="writing" * job.options["verbose"])[0].fetch():
                tally.absorb(part)
    return tally


def _sample(shards: Shards, model: Fitted) -> Shown:
    recipe = shards.recipe
    share = min(_SHOWN_ROWS, _SHOWN_VALUES / recipe.width) / sum(shards.kept)
    firsts = np.cumsum([0, *shards.rows])[np.flatnonzero(shards.kept)].tolist()
    results = Parts.of(model.labels_), Parts.of(model.probabilities_)
    (parts,) = keep(each(_some_rows, shards.filled, firsts, *results, recipe=recipe, share=share))
    numbers, rows, labels, strength = map(np.concatenate, zip(*parts.fetch(), strict=True))
    encoding, X = recipe.encoding, recipe.encoding.scaled(numbers)
    return Shown(numbers, [], recipe.clustered, encoding, X, labels, rows, strength=strength)


def _some_rows(
    piece: Piece, first: int, labels: HostArray, strength: HostArray, recipe: Recipe, share: float
) -> tuple[HostArray, ...]:
    values = recipe.read(piece)
    chosen = np.random.default_rng(first).random(len(labels)) < share
    return values.X[chosen], first + values.kept[chosen], labels[chosen], strength[chosen]
