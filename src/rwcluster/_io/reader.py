"""How every piece of a fit's input is read. The largest piece sets the example."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._runtime.notices import collected_warnings
from .._settings import Settings
from .._table.choice import Selection, choose_columns
from .._table.doubts import warn_of_ids_and_dates, warn_of_scales
from .._table.rows import Rows
from .._table.scaling import FILLING, Moments
from .._table.schema import Schema, Values
from .._table.table import Table
from .._table.values import Places
from .._words import listed
from .chunks import Chunk
from .pieces import Piece
from .readers.arrow import ROW_INDEX
from .readers.common import Dialect


class Survey(NamedTuple):
    """What the first pass finds in one piece."""

    rows: Rows | None  # None on a worker, which reads them again when it needs them
    total: int  # its rows,
    kept: int  # and those of them that are clustered
    gaps: int
    dtype: np.dtype[Any]
    moments: Moments | None  # on a worker, if there is anything to fill or scale
    has_index: bool
    notes: list[str]
    warnings: list[str]
    doubts: list[str]  # about the columns; only the example has any


@dataclass(frozen=True)
class Reader:
    """It is small, so that every task can be given a copy."""

    example: Piece
    names: list[str]  # of all the example's columns
    bare: bool  # the example is an array
    from_folders: frozenset[str]  # see `Table`
    schema: Schema
    places: Places
    dialect: Dialect
    selection: Selection
    memory_limit: str | None
    # These are known once all pieces have been surveyed.
    has_index: bool = False
    dtype: np.dtype[Any] | None = None

    def chunk(self, piece: Piece) -> Chunk:
        table = self._like_the_example(piece) if piece.table is None else piece.table
        read_by = self.schema, self.places, self.selection
        return Chunk(piece, piece.first, table, *read_by, at_end=piece.rows is None)

    def _like_the_example(self, piece: Piece) -> Table:
        table = _dense(piece.read(self.dialect, self.memory_limit), piece)
        same = _without_index(table.names) == self.names and table.bare == self.bare
        if not len(table) and not (same and (table.typed or table.bare)):
            # With no rows, a shard's own columns mean little.
            empty = [pa.array([], pa.string())] * len(self.names)
            table = Table(self.names, empty, from_folders=self.from_folders)
            table = Table.of_matrix(np.empty((0, 1))) if self.bare else table
        elif not same:
            raise ValueError(
                f"The columns of {piece.name} differ from those of {self.example.name}: it has "
                f"{_described(table.names, table.bare)}, against "
                f"{_described(self.names, self.bare)}. Give all shards the same columns in the "
                "same order, or pick some with a pattern like 'shards/*.csv'."
            )
        # Of the slices of a data frame, pandas leaves the first without an index.
        if self.has_index and table.names[-1:] != [ROW_INDEX] and not table.bare:
            index = pa.array(piece.first + np.arange(len(table)))
            table = replace(table, names=[*table.names, ROW_INDEX], columns=[*table.columns, index])
        return table

    def survey(self, piece: Piece, on_worker: bool) -> Survey:
        """Read and check a piece for the first time."""
        with piece.collecting_warnings() as warnings:
            chunk = self.chunk(piece)
            rows, table = chunk.rows(), chunk.table
        X, selection = rows.values.numbers, self.selection
        with collected_warnings() as doubts:
            if (piece.name, piece.rows) == (self.example.name, self.example.rows):
                self._warn_of_columns(X)
        measured = selection.scale in ("zscore", "minmax") or selection.missing in FILLING
        return Survey(
            None if on_worker else rows, len(table), len(rows.kept), rows.gaps, X.dtype,
            Moments.of(X) if measured and on_worker else None, table.names[-1:] == [ROW_INDEX],
            table.notes, warnings, doubts,
        )  # fmt: skip

    def _warn_of_columns(self, X: Any) -> None:
        names, metric = list(self.schema.names or ()), self.selection.metric
        if self.schema.has_lists or metric == "precomputed" or not isinstance(X, np.ndarray):
            return
        if X.size and not self.bare and self.selection.scale != "auto":
            warn_of_ids_and_dates(names, X)
        if X.size and self.selection.scale == "none" and Settings.takes_scaling(metric):
            warn_of_scales(names, X)

    def rows(self, piece: Piece) -> Rows:
        """Read a piece again, without repeating its warnings."""
        with collected_warnings():
            return self.chunk(piece).rows()

    def values(self, piece: Piece) -> Values:
        """Return a piece's values, with the numbers in the type that all pieces share."""
        values = self.rows(piece).values
        return values._replace(numbers=values.numbers.astype(self.dtype, copy=False))


def reader_for(
    piece: Piece, dialect: Dialect, selection: Selection, memory_limit: str | None
) -> tuple[Reader | None, list[str]]:
    """Choose the columns from this piece, unless it is empty. Also return the warnings of that."""
    if (table := piece.table) is None:
        with collected_warnings():  # the survey will give them
            table = _dense(piece.read(dialect, memory_limit), piece)
        table = replace(table, names=_without_index(table.names))
    if not len(table):
        return None, []
    with piece.collecting_warnings() as warnings, piece.naming():
        schema, places = choose_columns(table, selection)
    if table.header is not None:  # a shard of few rows could not tell
        dialect = replace(dialect, header=table.header)
    read_by = schema, places, dialect, selection, memory_limit
    return Reader(piece, table.names, table.bare, table.from_folders, *read_by), warnings


def _dense(table: Table, piece: Piece) -> Table:
    if table.is_sparse:
        raise ValueError(
            f"{piece.name}: it is sparse, and so cannot be a shard. Give it as the only input, "
            "or pick an embedding with --array, such as obsm/X_pca."
        )
    return table


def _without_index(names: list[str]) -> list[str]:
    return names[:-1] if names[-1:] == [ROW_INDEX] else names


def _described(names: list[str], bare: bool) -> str:
    return f"an array of {len(names)} columns" if bare else listed(names)
