"""The first pass over a fit's input, which checks every piece here or on workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._runtime.memory import format_size, free_host_memory
from .._runtime.notices import warn
from .._table.choice import Selection
from .._table.rows import Rows
from .._table.scaling import Moments
from .._words import counted, listed
from .folder_names import folder_values
from .pieces import Piece, cut_shard
from .reader import Reader, reader_for
from .readers.common import Dialect
from .remarks import Remarks

# As the built-in `map`, but on workers. None stands for this process.
WorkerMap = Callable[..., Iterator[Any]] | None


class Input(NamedTuple):
    """The pieces of a fit, all checked."""

    pieces: list[Piece]
    totals: list[int]  # the rows of each piece,
    kept: list[int]  # and those of them that are clustered
    reader: Reader
    notes: list[str]  # for the summary
    gaps: int
    moments: Moments | None  # see `Survey`

    @property
    def filled(self) -> list[Piece]:
        """The pieces that have rows to cluster."""
        return [piece for piece, kept in zip(self.pieces, self.kept, strict=True) if kept]


def cut_shards(
    paths: list[Path], root: Path, dialect: Dialect, memory: int, strict: bool, workers: WorkerMap
) -> list[Piece]:
    """Return the pieces of these files, which lie under `root`. See `cut_shard`."""
    cut = partial(cut_shard, dialect=dialect, memory=memory, strict=strict)
    cuts = (workers or map)(cut, list(map(str, paths)), [path.absolute() for path in paths])
    pairs = zip(cuts, folder_values(paths, root), strict=True)
    return [piece._replace(folder_values=values) for own, values in pairs for piece in own]


def survey(
    pieces: list[Piece],
    dialect: Dialect,
    selection: Selection,
    memory_limit: str | None,
    workers: WorkerMap = None,
) -> tuple[Input, Rows | None]:
    """Choose the columns and check all pieces. Without workers, also return all their rows."""
    choose = partial(reader_for, dialect=dialect, selection=selection, memory_limit=memory_limit)
    reader, whole = _first_reader(pieces, choose, workers), pieces[0].table is not None
    notes, warnings, found, parts, room = Remarks(), Remarks(), [], [], free_host_memory() // 3
    surveys = (workers or map)(partial(reader.survey, on_worker=bool(workers)), pieces)
    count, moments = 0, None
    for piece, own in zip(pieces, surveys, strict=True):
        notes.add(piece.name, own.notes)
        warnings.add(piece.name, own.warnings)
        count += own.kept
        if own.moments is not None:
            moments = own.moments if moments is None else moments.plus(own.moments)
        found.append(own._replace(rows=None, moments=None))
        parts += [] if own.rows is None else [own.rows]
        if not (workers or whole) and count * reader.schema.width * own.dtype.itemsize > room:
            raise MemoryError(
                f"The shards hold over {format_size(room)} to cluster, which is too much for one "
                "process here. Give --workers to divide them."
            )
    if not count:
        raise ValueError(
            f"Every row has a gap, so --missing {selection.missing} would leave nothing. Leave out "
            "the emptiest column with --ignore"
            f"{', or give --missing nearest' * (selection.missing == 'drop')}."
        )
    for line in [*warnings.lines(), *(line for own in found for line in own.doubts)]:
        warn(line)
    dtype = np.result_type(*{own.dtype for own in found if own.kept})
    reader = replace(reader, has_index=any(own.has_index for own in found), dtype=dtype)
    totals, kept = [own.total for own in found], [own.kept for own in found]
    said = (
        found[0].notes
        if whole
        else [*notes.lines(), counted(len({p.name for p in pieces}), "shard")]
    )
    said = [*said, *_describe(reader, sum(totals), count)]
    checked = Input(pieces, totals, kept, reader, said, sum(own.gaps for own in found), moments)
    return checked, None if workers else Rows.stacked(parts)


def _first_reader(
    pieces: Sequence[Piece], choose: Callable[[Piece], Any], workers: WorkerMap
) -> Reader:
    for piece in sorted(pieces, key=lambda piece: -piece.size):
        ((reader, warnings),) = (workers or map)(choose, [piece])
        if isinstance(reader, Reader):
            for line in warnings:
                warn(line)
            return reader
    raise ValueError(f"There are no rows of data in {listed([piece.name for piece in pieces], 3)}.")


def _describe(reader: Reader, total: int, kept: int) -> Iterator[str]:
    """Say which columns and rows are clustered."""
    schema, used = reader.schema, {*reader.places.numbers, *reader.places.categories}
    if not used:
        yield f"{total:,} rows; clustering on {schema.width:,} sparse columns"
        return
    columns = counted(schema.width + len(schema.categories), "column")
    yield f"{total:,} rows; clustering on {columns}: {listed(schema.all_names)}"
    if carried := [name or "(unnamed)" for i, name in enumerate(reader.names) if i not in used]:
        yield f"carried through: {listed(carried)}"
    if schema.number_format.decimal == ",":
        yield "reading decimal commas"
    if kept < total:
        yield f"cluster -1 goes to {counted(total - kept, 'row')} with gaps or totals"
