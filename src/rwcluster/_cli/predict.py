"""``rwcluster predict``. It holds the model and one block of rows at a time."""

import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, pairwise
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import is_zipfile

import numpy as np
import pyarrow as pa
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._io.folder import check_folder, replacing_folder
from .._io.output import Tally, common_types
from .._io.pieces import Piece, cut_shard
from .._io.readers.reading import naming
from .._io.readers.streams import read_in_blocks
from .._io.remarks import Remarks
from .._io.writing import Block, format_of, result_block, write_blocks
from .._model import pickles
from .._model.files import read_model
from .._model.model import Model, far_strength
from .._prepare.errors import counting_from
from .._runtime.files import is_stream
from .._runtime.memory import parse_size
from .._runtime.notices import collected_warnings, warn
from .._settings import Settings
from .._table.features import Choice, Selection, read_classes
from .._table.matching import Matched, read_for_model
from .._table.table import Table
from .._words import counted, listed
from .jobs.job import Job
from .messages import say

_MEMORY = 400_000_000  # that reading and writing a block may take
_TEXT_SHARE = 1 / 48  # of that is a block of text


def run_predict(job: Job) -> None:
    model, first = job.options["model"], Path(job.sources[0])
    if model.is_file() and first.is_file() and is_zipfile(first) and not is_zipfile(model):
        raise ValueError(f"{model} is not a model file. The model comes first, and then the table.")
    job.check_files([])
    labeller = _Labeller.of(job)
    with _pieces(job, labeller.memory) as pieces, labeller.remarking():
        if job.to_folder:
            check_folder(job.options["output"], list(files := job.files_for(pieces)))
            with replacing_folder(job.options["output"], list(files)) as folder:
                for name, own in files.items():
                    labeller.write(folder / name, [pieces[number] for number in own])
        else:
            labeller.write(job.output, pieces)
    labeller.announce()


@contextmanager
def _pieces(job: Job, memory: int) -> Iterator[list[Piece]]:
    source = job.sources[0]
    with TemporaryDirectory(prefix="rwcluster-") as folder:
        if job.in_shards:
            files = {str(path): path.absolute() for path in job.shard_files}
        elif source == "-" or is_stream(Path(source)):  # which can be read only once
            copy = Path(folder, "input")
            with (
                copy.open("wb") as kept,
                sys.stdin.buffer if source == "-" else Path(source).open("rb") as stream,
            ):
                shutil.copyfileobj(stream, kept)
            files = {"standard input" if source == "-" else source: copy}
        else:
            files = {source: Path(source)}
        yield [
            piece
            for name, path in files.items()
            for piece in cut_shard(name, path, job.dialect, memory, False)
        ]


@dataclass
class _Labeller:
    job: Job
    model: Model
    settings: Settings
    selection: Selection
    memory: int
    far_strength: float
    tally: Tally = field(default_factory=Tally)
    rows: int = 0
    far: int = 0
    gaps: int = 0
    notes: Remarks = field(default_factory=Remarks)
    warnings: Remarks = field(default_factory=Remarks)

    @classmethod
    def of(cls, job: Job) -> "_Labeller":
        options, (parameters, attributes, record) = job.options, read_model(job.options["model"])
        own = {name: options[name] for name in ("n_threads", "memory_limit")}
        missing = options["missing"] or parameters["missing"]
        settings = replace(Settings(**parameters), missing=missing, verbose=False, **own)
        backend = job.backend if record["source"] == "dense" else Backend.named("numpy")
        model = pickles.unpack(record, settings.metric, backend)
        # Files hold degrees, also where the model was fitted on radians in Python.
        encoding = replace(model.encoding, degrees=settings.metric == "haversine")
        if options["missing"]:
            encoding = replace(encoding, fill=None)
        selection = Selection(
            columns=options["columns"], truth=options["truth"], decimal=options["decimal"],
            missing=missing if encoding.fill is None else "mean", metric=str(settings.metric),
            totals=options["totals"],
        )  # fmt: skip
        if options["probabilities"] and model.clustering.membership is None:
            raise ValueError(
                f"{options['model']} is from rwcluster 0.1, which gave no probabilities."
            )
        memory = min(_MEMORY, max(parse_size(options["memory_limit"] or _MEMORY), 2**22))
        far = far_strength(attributes.get("probabilities_", np.empty(0)))
        return cls(job, model._replace(encoding=encoding), settings, selection, memory, far)

    def write(self, path: Path | None, pieces: list[Piece]) -> None:
        kind, types = format_of(path), None
        if kind == "parquet" and (pieces[0].kind == "other" or pieces[0].path != pieces[-1].path):
            types = common_types(lambda: self._blocks(pieces, kind, labelled=False))
        write_blocks(path, self._blocks(pieces, kind, labelled=True), types)

    def _blocks(self, pieces: list[Piece], kind: str, labelled: bool) -> Iterator[Block]:
        """Without `labelled`, the blocks only tell the types of the carried columns."""
        names, wanted = None, self.job.options["probabilities"] and labelled
        for name, first, table, (numbers, cells, kept, choice, _) in self._matched(pieces):
            labels, strength = np.empty(0, np.int64), np.empty(0)
            if labelled and len(kept):
                with naming(name), counting_from(first):
                    rows = self.model.encode(numbers, cells, self.settings)
                    labels, strength = map(to_host, self.model.predict(rows, self.settings))
                self.gaps += 0 if sparse.issparse(numbers) else int(np.isnan(numbers).sum())
                self.tally.add(labels, read_classes(table, choice, kept))
                self.far += 0 if strength is None else int((strength < self.far_strength).sum())
            self.rows += len(table) * labelled
            block = result_block(
                kind, table, choice, kept[: len(labels)], labels, strength if wanted else None
            )
            names = names or block.names
            yield block if kind in ("json", "npy") else _in_order(block, names, name)

    def _matched(self, pieces: list[Piece]) -> Iterator[tuple[str, int, Table, Matched]]:
        """Yield each block of rows, with its file's name and its first row there."""
        found = False
        for name, own in groupby(pieces, attrgetter("name")):
            selection, first, matched = self.selection, 0, None
            for table, after in pairwise(chain(self._tables(list(own)), [None])):
                assert table is not None
                with naming(name), counting_from(first), collected_warnings() as warnings:
                    matched = read_for_model(
                        table, self.model.encoding, selection, matched, after is None
                    )
                self.warnings.add(name, warnings)
                yield name, first, table, matched
                first, choice, found = first + len(table), matched.choice, True
                if table.as_text and (choice.decimal == "," or (matched.numbers % 1 > 0).any()):
                    # A later block may not show the file's decimal mark.
                    selection = replace(selection, decimal=choice.decimal)
        if not found:
            if not self.job.to_folder:
                raise ValueError(
                    f"There are no rows of data in {listed([p.name for p in pieces], 3)}."
                )
            empty = pieces[0].read(self.job.dialect, self.job.options["memory_limit"])
            yield pieces[0].name, 0, empty, Matched(None, [], np.empty(0, np.int64), Choice([]))

    def _tables(self, pieces: list[Piece]) -> Iterator[Table]:
        """Yield the blocks of one file that have rows."""
        for piece in pieces:
            for table in self._read(piece):
                self.notes.add(piece.name, table.notes)
                if len(table):
                    yield table

    def _read(self, piece: Piece) -> Iterator[Table]:
        dialect, table = self.job.dialect, None
        if piece.kind == "other":
            size = int(self.memory * _TEXT_SHARE)
            for table in read_in_blocks(piece.path, piece.name, dialect, size):
                yield table
        if table is None:
            yield piece.read(dialect, self.job.options["memory_limit"])

    @contextmanager
    def remarking(self) -> Iterator[None]:
        """Say what was noticed in the files, also before an error that it may explain."""
        try:
            yield
        finally:
            for line in self.notes.lines():
                self.job.say(line)
            for line in self.warnings.lines():
                warn(line)

    def announce(self) -> None:
        sizes = self.tally.sizes
        counts = [
            f"{n:,} in cluster {label}" for label, n in sorted(sizes.items()) if n and label >= 0
        ]
        if rest := self.rows - sizes.total() + sizes[-1]:
            counts.insert(0, f"{rest:,} in no cluster")
        if self.gaps:
            self.job.say(f"filled {counted(self.gaps, 'gap')} (empty cells, or text among numbers)")
        self.job.say(f"labelled {counted(self.rows, 'row')}: {listed(counts)}")
        if scores := self.tally.scores():
            say(f"accuracy {scores['accuracy']:.4f}, ARI {scores['ari']:.4f}")
        if self.far > sizes.total() / 2:
            warn(
                f"{self.far:,} of the rows are far from all clusters. Check that their columns "
                "have the units that the model was fitted on."
            )


def _in_order(block: Block, names: list[str], source: str) -> Block:
    """Give a block the columns of the first one in its output file."""
    if block.names == names:
        return block
    counts, before = Counter(block.names), Counter(names)
    if odd := [name for name in counts if counts[name] > 1 or before[name] != 1]:
        raise ValueError(
            f"{source} has the column {odd[0]!r}, which the rows before it lack or which is not "
            "the only one of its name. Write .jsonl, or a folder with -o FOLDER/, so that the "
            "files may differ in columns."
        )

    def arranged(columns: list[Any]) -> list[Any]:
        own = dict(zip(block.names, columns, strict=True))
        return [own.get(name, pa.nulls(len(columns[-1]))) for name in names]

    cells = block.cells and arranged(block.cells)
    return block._replace(names=names, columns=arranged(block.columns), cells=cells)
