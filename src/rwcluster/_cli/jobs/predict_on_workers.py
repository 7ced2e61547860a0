"""``rwcluster predict`` with ``--workers`` or ``--scheduler``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..._distributed.gpus import worker_backend
from ..._distributed.tasks import Parts, each, keep
from ..._io.output import Labelled
from ..._io.pieces import Piece
from ..._runtime.notices import collected_warnings, warn
from ..arguments import Options, PredictOptions
from .cluster import cluster_of, library_for, map_on_workers, refuse_options, with_own_threads
from .job import Job
from .labeller import Labeller, Noticed


def label_on_workers(job: Job, own: PredictOptions, labeller: Labeller, noticed: Noticed) -> None:
    """The workers write a folder's files. This process writes a single file, and very long ones."""
    options, verbose = job.options, job.options.verbose
    refuse_options(options)
    threads = with_own_threads(labeller.settings, options).n_threads or 1
    with cluster_of(job, also_read=[own.model]) as client:
        mapped = partial(map_on_workers, verbose=verbose)
        pieces = job.cut_shards(labeller.reader.memory, False, mapped)
        output = job.output_files(pieces)
        # A model may be too large to go through the scheduler, so a worker opens the file.
        given = replace(options, n_threads=threads), replace(own, model=own.model.absolute())
        opened = each(_open, [given[0]], [given[1]], [job.to_folder], [labeller.reader.memory])
        shared: dict[str, Any] = {"labeller": keep(opened)[0], "library": library_for(options)}
        share = len(pieces) / sum(client.nthreads().values())
        with output as files:
            of_file = {path: [pieces[i] for i in numbers] for path, numbers in files.items()}
            remote = {p: own for p, own in of_file.items() if job.to_folder and len(own) <= share}
            if remote:
                written = each(_write, list(remote), list(remote.values()), balanced=True, **shared)
                for part in keep(written, remark="labelling" * verbose)[0].fetch():
                    noticed.absorb(part)
            for path in [path for path in of_file if path not in remote]:
                long = of_file[path]
                ends = [a.path != b.path for a, b in pairwise(long)] + [True]
                labels = each(_label, long, ends, balanced=True, **shared)
                (labels,) = keep(labels, remark="labelling" * verbose)
                labeller.write(path, long, noticed, _fetched(labels))


def _open(options: Options, own: PredictOptions, to_folder: bool, memory: int) -> Labeller:
    """The search gets as much `memory` as the reading, and not the worker's whole limit."""
    labeller = Labeller.of(options, own, to_folder)
    return replace(labeller, settings=replace(labeller.settings, memory_limit=memory))


def _write(path: Path, pieces: list[Piece], labeller: Labeller, library: str) -> Noticed:
    return labeller.on(worker_backend(library)).write(path, pieces, Noticed())


def _label(
    piece: Piece, ends_file: bool, labeller: Labeller, library: str
) -> tuple[list[Labelled], list[str]]:
    """Return the labels of each of a piece's blocks, and the model's warnings."""
    labeller = labeller.on(worker_backend(library))
    with collected_warnings() as warnings:
        blocks = labeller.reader.read_file([piece], ends_file)
        return [labeller.label(*block) for block in blocks], warnings


def _fetched(labels: Parts) -> Iterator[Labelled]:
    for number in range(len(labels)):
        blocks, warnings = labels.pick([number]).value()
        for line in warnings:
            warn(line)
        yield from blocks
