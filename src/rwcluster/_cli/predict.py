"""``rwcluster predict``. A process holds the model and one block of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import is_zipfile

from .._io.listing import rereadable
from .._io.pieces import Piece, cut_shard
from .._runtime.notices import warn
from .._words import counted, listed
from .arguments import PredictOptions
from .jobs.job import Job
from .jobs.labeller import Labeller, Noticed
from .messages import show


def run_predict(job: Job, options: PredictOptions) -> None:
    model, first, noticed = options.model, Path(job.options.sources[0]), Noticed()
    if model.is_file() and first.is_file() and is_zipfile(first) and not is_zipfile(model):
        raise ValueError(f"{model} is not a model file. The model comes first, and then the table.")
    job.check_files([], also_read=[model])
    labeller = Labeller.of(job.options, options, job.to_folder)
    try:
        if job.options.on_workers:
            from .jobs.predict_on_workers import label_on_workers

            label_on_workers(job, options, labeller, noticed)
        else:
            _label_here(job, labeller.on(job.backend), noticed)
        noticed.tally.warn()
    finally:  # what was noticed in the files may explain an error
        for line in noticed.notes.lines():
            job.note(line)
        for line in noticed.warnings.lines():
            warn(line)
    _announce(job, noticed)


def _label_here(job: Job, labeller: Labeller, noticed: Noticed) -> None:
    with _pieces(job, labeller.reader.memory) as pieces, job.output_files(pieces) as files:
        for path, numbers in files.items():
            labeller.write(path, [pieces[number] for number in numbers], noticed)


@contextmanager
def _pieces(job: Job, memory: int) -> Iterator[list[Piece]]:
    if job.in_shards:
        yield job.cut_shards(memory, strict=False)
        return
    with rereadable(job.options.sources[0]) as (name, path):
        yield cut_shard(name, path, job.options.dialect, memory, strict=False)


def _announce(job: Job, noticed: Noticed) -> None:
    tally, sizes = noticed.tally, noticed.tally.sizes
    counts = [f"{n:,} in cluster {k}" for k, n in sorted(sizes.items()) if n and k >= 0]
    if rest := tally.rows - sizes.total() + sizes[-1]:
        counts.insert(0, f"{rest:,} in no cluster")
    if noticed.gaps:
        job.note(f"filled {counted(noticed.gaps, 'gap')} (empty cells, or text among numbers)")
    job.note(f"labelled {counted(tally.rows, 'row')}: {listed(counts)}")
    if scores := tally.scores():
        show(f"accuracy {scores['accuracy']:.4f}, ARI {scores['ari']:.4f}")
    if noticed.far > sizes.total() / 2:
        warn(
            f"{noticed.far:,} of the rows are far from all clusters. Check that their columns "
            "have the units that the model was fitted on."
        )
