"""``rwcluster predict``. It holds the model and one block of rows at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from zipfile import is_zipfile

import numpy as np

from .._arrays.typing import HostArray
from .._groups.levels import levels_with
from .._io.chunks import Chunk
from .._io.listing import rereadable
from .._io.new_rows import ModelReader
from .._io.output import Added, Labelled, Tally, write_rows
from .._io.pieces import Piece, cut_shard
from .._model.edits import recut
from .._model.files import read_model
from .._model.local import LocalModel, far_strength
from .._runtime.memory import parse_size
from .._runtime.notices import warn
from .._settings import Settings
from .._words import counted, listed
from .jobs.job import Job
from .messages import show

_MEMORY = 400_000_000  # that reading and writing a block may take


def run_predict(job: Job, model: Path, count: int | None, missing: str | None) -> None:
    first = Path(job.options.sources[0])
    if model.is_file() and first.is_file() and is_zipfile(first) and not is_zipfile(model):
        raise ValueError(f"{model} is not a model file. The model comes first, and then the table.")
    job.check_files([], also_read=[model])
    labeller, tally = _Labeller.of(job, model, count, missing), Tally()
    with _pieces(job, labeller.reader.memory) as pieces, labeller.remarking():
        with job.output_files(pieces) as files:
            for path, numbers in files.items():
                tally.absorb(labeller.write(path, [pieces[number] for number in numbers]))
        tally.warn()
    labeller.announce(tally)


@contextmanager
def _pieces(job: Job, memory: int) -> Iterator[list[Piece]]:
    sources = list(map(str, job.shard_files)) if job.in_shards else job.options.sources
    with rereadable(sources) as files:
        cuts = (cut_shard(name, path, job.options.dialect, memory, False) for name, path in files)
        yield [piece for pieces in cuts for piece in pieces]


@dataclass
class _Labeller:
    job: Job
    model: LocalModel
    settings: Settings
    reader: ModelReader
    added: Added
    coded: tuple[LocalModel, HostArray] | None  # see `LocalModel.at_levels`
    far_strength: float  # a row with less is far from all clusters
    far: int = 0
    gaps: int = 0

    @classmethod
    def of(cls, job: Job, path: Path, count: int | None, missing: str | None) -> "_Labeller":
        options, stored = job.options, read_model(path)
        settings, attributes, model = stored
        if count is not None and count != attributes["n_clusters_"]:
            fitted = recut(stored.fitted("--n-clusters"), count)
            attributes, model = fitted.attributes(), fitted.model
        if options.probabilities and model.clustering.membership is None:
            raise ValueError(f"{path} is from rwcluster 0.1, which gave no probabilities.")
        settings = replace(
            settings, missing=missing or settings.missing, verbose=False,
            n_threads=options.n_threads, memory_limit=options.memory_limit,
        )  # fmt: skip
        # Files hold degrees, also where the model was fitted on radians in Python.
        degrees, fill = settings.metric == "haversine", None if missing else model.schema.fill
        schema = replace(model.schema, degrees=degrees, fill=fill)
        model = model._replace(schema=schema).on(job.backend, settings.metric)
        missing = settings.missing if fill is None else "mean"
        selection = replace(options.selection, missing=missing, metric=str(settings.metric))
        memory = min(_MEMORY, max(parse_size(options.memory_limit or _MEMORY), 2**22))
        reader = ModelReader(
            schema, selection, options.dialect, model.is_dense, memory, options.memory_limit
        )
        far = far_strength(attributes.get("probabilities_", np.empty(0)))
        levels = levels_with(attributes["n_clusters_"], attributes["suggested_counts_"])
        added = Added.of(options.probabilities, model.names(), levels * options.levels)
        coded = model.at_levels(levels) if options.levels else None
        return cls(job, model, settings, reader, added, coded, far)

    def write(self, path: Path | None, pieces: list[Piece]) -> Tally:
        """Label these pieces into one file."""
        uniform = pieces[0].kind != "other" and pieces[0].path == pieces[-1].path
        again = None if uniform else lambda: (chunk for chunk, _ in self.reader.read(pieces))
        return write_rows(path, self._labelled(pieces), self.added, again)

    def _labelled(self, pieces: list[Piece]) -> Iterator[tuple[Chunk, Labelled]]:
        chunk = None
        for chunk, rows in self.reader.read(pieces):
            found = Labelled.none()
            if len(rows.kept):
                with chunk.locating():
                    labels, strength = self.model.predict(rows.values, self.settings)
                levels: list[HostArray] = []
                if self.coded:
                    model, table = self.coded
                    levels = list(table[model.predict(rows.values, self.settings)[0]].T)
                found = Labelled(rows.kept, labels, strength, levels)
                self.gaps += rows.gaps
                self.far += 0 if strength is None else int((strength < self.far_strength).sum())
            yield chunk, found
        if chunk is None:
            if not self.job.to_folder:
                names = listed([piece.name for piece in pieces], 3)
                raise ValueError(f"There are no rows of data in {names}.")
            yield self.reader.empty(pieces[0]), Labelled.none()

    @contextmanager
    def remarking(self) -> Iterator[None]:
        """Say what was noticed in the files, also before an error that it may explain."""
        try:
            yield
        finally:
            for line in self.reader.notes.lines():
                self.job.note(line)
            for line in self.reader.warnings.lines():
                warn(line)

    def announce(self, tally: Tally) -> None:
        sizes, note = tally.sizes, self.job.note
        counts = [f"{n:,} in cluster {k}" for k, n in sorted(sizes.items()) if n and k >= 0]
        if rest := tally.rows - sizes.total() + sizes[-1]:
            counts.insert(0, f"{rest:,} in no cluster")
        if self.gaps:
            note(f"filled {counted(self.gaps, 'gap')} (empty cells, or text among numbers)")
        note(f"labelled {counted(tally.rows, 'row')}: {listed(counts)}")
        if scores := tally.scores():
            show(f"accuracy {scores['accuracy']:.4f}, ARI {scores['ari']:.4f}")
        if self.far > sizes.total() / 2:
            warn(
                f"{self.far:,} of the rows are far from all clusters. Check that their columns "
                "have the units that the model was fitted on."
            )
