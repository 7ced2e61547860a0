"""Labelling files with a saved model, one block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._arrays.backend import Backend
from ..._arrays.typing import HostArray
from ..._groups.levels import levels_with
from ..._io.chunks import Chunk
from ..._io.new_rows import ModelReader
from ..._io.output import Added, Labelled, Tally, write_rows
from ..._io.pieces import Piece
from ..._io.remarks import Remarks
from ..._model.edits import recut
from ..._model.files import read_model
from ..._model.local import LocalModel, far_strength
from ..._runtime.memory import parse_size
from ..._runtime.notices import collected_warnings
from ..._settings import Settings
from ..._table.rows import Rows
from ..._words import listed
from ..arguments import Options, PredictOptions

_MEMORY = 400_000_000  # that reading and writing a block may take


@dataclass
class Noticed:
    """What is found in the rows while they are written."""

    tally: Tally = field(default_factory=Tally)
    notes: Remarks = field(default_factory=Remarks)
    warnings: Remarks = field(default_factory=Remarks)
    gaps: int = 0
    far: int = 0  # rows that are far from all clusters

    def absorb(self, other: "Noticed") -> None:
        self.tally.absorb(other.tally)
        self.notes.absorb(other.notes)
        self.warnings.absorb(other.warnings)
        self.gaps += other.gaps
        self.far += other.far


@dataclass(frozen=True)
class Labeller:
    model: LocalModel
    settings: Settings
    reader: ModelReader
    added: Added
    coded: tuple[LocalModel, HostArray] | None  # see `LocalModel.at_levels`
    far_strength: float  # a row with less is far from all clusters

    @classmethod
    def of(cls, options: Options, own: PredictOptions, to_folder: bool) -> "Labeller":
        """Open the model, on the host."""
        settings, attributes, model = stored = read_model(own.model)
        if own.count is not None and own.count != attributes["n_clusters_"]:
            fitted = recut(stored.fitted("--n-clusters"), own.count)
            attributes, model = fitted.attributes(), fitted.model
        if options.probabilities and model.clustering.membership is None:
            raise ValueError(f"{own.model} is from rwcluster 0.1, which gave no probabilities.")
        settings = replace(
            settings, missing=own.missing or settings.missing, verbose=False,
            n_threads=options.n_threads, memory_limit=options.memory_limit,
        )  # fmt: skip
        # Files hold degrees, also where the model was fitted on radians in Python.
        degrees, fill = settings.metric == "haversine", None if own.missing else model.schema.fill
        model = model._replace(schema=replace(model.schema, degrees=degrees, fill=fill))
        missing = settings.missing if fill is None else "mean"
        selection = replace(options.selection, missing=missing, metric=str(settings.metric))
        memory = min(_MEMORY, max(parse_size(options.memory_limit or _MEMORY), 2**22))
        reader = ModelReader(
            model.schema, selection, options.dialect, model.is_dense, memory, options.memory_limit
        )
        far = far_strength(attributes.get("probabilities_", np.empty(0)))
        levels = levels_with(attributes["n_clusters_"], attributes["suggested_counts_"])
        added = Added.of(options.probabilities, model.names(), levels * options.levels, to_folder)
        coded = model.at_levels(levels) if options.levels else None
        return cls(model, settings, reader, added, coded, far)

    def on(self, backend: Backend) -> "Labeller":
        metric = self.settings.metric
        coded = self.coded and (self.coded[0].on(backend, metric), self.coded[1])
        return replace(self, model=self.model.on(backend, metric), coded=coded)

    def label(self, chunk: Chunk, rows: Rows) -> Labelled:
        if not len(rows.kept):
            return Labelled.none()
        with chunk.locating():
            labels, strength = self.model.predict(rows.values, self.settings)
        levels: list[HostArray] = []
        if self.coded:
            model, table = self.coded
            levels = list(table[model.predict(rows.values, self.settings)[0]].T)
        return Labelled(rows.kept, labels, strength, levels)

    def write(
        self,
        path: Path | None,
        pieces: list[Piece],
        noticed: Noticed,
        ready: Iterator[Labelled] | None = None,
    ) -> Noticed:
        """Label pieces into one file, and add to `noticed`. Each block's labels may be `ready`."""
        uniform = pieces[0].kind != "other" and pieces[0].path == pieces[-1].path
        again = None if uniform else lambda: (chunk for chunk, _ in self.reader.read(pieces))
        labelled = self._labelled(pieces, noticed, ready)
        noticed.tally.absorb(write_rows(path, labelled, self.added, again))
        return noticed

    def _labelled(
        self, pieces: list[Piece], noticed: Noticed, ready: Iterator[Labelled] | None
    ) -> Iterator[tuple[Chunk, Labelled]]:
        chunk, reader = None, replace(self.reader, notes=noticed.notes, warnings=noticed.warnings)
        for chunk, rows in reader.read(pieces):
            with collected_warnings() as warnings:
                found = self.label(chunk, rows) if ready is None else next(ready, None)
            noticed.warnings.add(chunk.piece.name, warnings)
            if found is None or not np.array_equal(found.kept, rows.kept):
                raise ValueError(f"{chunk.piece.name} has changed since it was labelled.")
            noticed.gaps += rows.gaps
            if found.probabilities is not None:
                noticed.far += int((found.probabilities < self.far_strength).sum())
            yield chunk, found
        if chunk is None:
            if not self.added.in_folder:
                names = listed([piece.name for piece in pieces], 3)
                raise ValueError(f"There are no rows of data in {names}.")
            yield reader.empty(pieces[0]), Labelled.none()
