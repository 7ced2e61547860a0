"""A table that was read from a file, together with what says how to read its rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from .._prepare.errors import counting_from
from .._table.choice import Selection
from .._table.rows import Rows, read_rows
from .._table.schema import Schema
from .._table.table import Table
from .._table.values import Places, decide_format, plain_places
from .pieces import Piece


class Chunk(NamedTuple):
    """A piece, or a block of a long text file. Both `fit` and `predict` read and write these."""

    piece: Piece
    first: int  # the place of its first row in its file
    table: Table
    schema: Schema
    places: Places
    selection: Selection
    at_end: bool  # of its file, so that its last rows may hold totals

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Make errors name the file, and count rows from its top."""
        with self.piece.naming(), counting_from(self.first):
            yield

    def rows(self) -> Rows:
        with self.locating():
            return read_rows(self.table, self.schema, self.places, self.selection, self.at_end)

    @property
    def decimal(self) -> str:
        """The decimal mark that its numbers are read with."""
        known, given = self.schema.number_format, self.selection.decimal
        plain = plain_places(self.schema, self.places)
        return decide_format(self.table, plain, known, given).decimal
