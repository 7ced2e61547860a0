"""Reading files for a saved model, one block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, pairwise
from operator import attrgetter

from .._runtime.notices import collected_warnings
from .._table.choice import Selection, find_places, later_places
from .._table.rows import Rows
from .._table.schema import Schema
from .._table.table import Table
from .._table.values import Places
from .chunks import Chunk
from .pieces import Piece
from .readers.common import Dialect
from .remarks import Remarks

_BLOCK_SHARE = 1 / 48  # of the memory for reading and writing is one block


@dataclass(frozen=True)
class ModelReader:
    """It finds the model's columns anew in each file, and gathers what it notices there."""

    schema: Schema
    selection: Selection
    dialect: Dialect
    dense: bool  # the model takes only dense rows
    memory: int  # bytes that reading and writing a block may take
    memory_limit: str | None  # for a file that has to be read whole
    notes: Remarks = field(default_factory=Remarks)
    warnings: Remarks = field(default_factory=Remarks)

    def read(self, pieces: list[Piece]) -> Iterator[tuple[Chunk, Rows]]:
        """Yield each block that has rows."""
        for _, own in groupby(pieces, attrgetter("name")):
            yield from self.read_file(list(own))

    def empty(self, piece: Piece) -> Chunk:
        """Return the chunk of a file that has no rows."""
        table = piece.read(self.dialect, self.memory_limit)
        return Chunk(piece, 0, table, self.schema, Places([]), self.selection, True)

    def read_file(self, pieces: list[Piece], to_end: bool = True) -> Iterator[tuple[Chunk, Rows]]:
        """As `read`, for consecutive pieces of one file, which may not reach `to_end`."""
        piece, selection, places, decimal = pieces[0], self.selection, None, "."
        first = piece.first
        for table, after in pairwise(chain(self._tables(pieces), [None])):
            assert table is not None
            with collected_warnings() as warnings:
                with piece.naming():
                    if places is None:
                        places = find_places(table, self.schema, selection)
                    else:
                        places = later_places(table, places, decimal)
                at_end = to_end and after is None
                chunk = Chunk(piece, first, table, self.schema, places, selection, at_end)
                rows = chunk.rows()
            self.warnings.add(piece.name, warnings)
            yield chunk, rows
            first += len(table)
            if table.as_text and (
                (decimal := chunk.decimal) == "," or (rows.values.numbers % 1 > 0).any()
            ):
                # A later block may not show the file's decimal mark.
                selection = replace(selection, decimal=decimal)

    def _tables(self, pieces: list[Piece]) -> Iterator[Table]:
        size = int(self.memory * _BLOCK_SHARE)
        for piece in pieces:
            for table in piece.blocks(self.dialect, size, self.memory_limit):
                self.notes.add(piece.name, table.notes)
                if table.is_sparse and self.dense:
                    yield from table.dense_blocks(size)
                elif len(table):
                    yield table
