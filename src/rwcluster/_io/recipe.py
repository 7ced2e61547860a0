"""How every piece of an input becomes rows of one matrix. The largest piece sets the example."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays.typing import HostArray
from .._prepare.errors import counting_from
from .._runtime.notices import collected_warnings
from .._table.encoding import Encoding
from .._table.features import (
    Choice,
    Selection,
    check_degrees,
    choose_columns,
    read_columns,
    read_weights,
    rows_to_cluster,
    warn_of_columns,
    without_summaries,
)
from .._table.scaling import Moments
from .._table.table import Table
from .._words import listed
from .pieces import Piece
from .readers.arrow import ROW_INDEX
from .readers.common import Dialect
from .readers.reading import naming


class Values(NamedTuple):
    X: HostArray  # NaN where a gap is to be filled
    weight: HostArray | None
    kept: HostArray  # which of the piece's rows these are


class Surveyed(NamedTuple):
    rows: int
    kept: int
    gaps: int
    dtype: np.dtype[Any] | None
    moments: Moments | None
    has_index: bool
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Recipe:
    example: str  # the name of its shard
    names: list[str]  # of all its columns
    bare: bool
    choice: Choice
    width: int  # of the matrix
    dialect: Dialect
    selection: Selection
    memory_limit: str | None
    # These are known once all pieces have been surveyed.
    has_index: bool = False
    dtype: np.dtype[Any] | None = None
    encoding: Encoding = field(default_factory=Encoding)  # only for workers

    def table(self, piece: Piece) -> Table:
        """Read a piece, and see that it has the example's columns."""
        table = piece.read(self.dialect, self.memory_limit)
        same = _but_the_index(table.names) == self.names and table.bare == self.bare
        if not len(table) and not (same and (table.typed or table.bare)):
            # With no rows, a shard's own columns mean little.
            empty = [pa.array([], pa.string())] * len(self.names)
            table = Table.of_matrix(np.empty((0, 1))) if self.bare else Table(self.names, empty)
        elif not same:
            raise ValueError(
                f"The columns of {piece.name} differ from those of {self.example}: it has "
                f"{_described(table.names, table.bare)}, against "
                f"{_described(self.names, self.bare)}. Give all shards the same columns in the "
                "same order, or pick some with a pattern like 'shards/*.csv'."
            )
        # Of the slices of a data frame, pandas leaves the first without an index.
        if self.has_index and table.names[-1:] != [ROW_INDEX] and not table.bare:
            index = pa.array(piece.first + np.arange(len(table)))
            table = replace(table, names=[*table.names, ROW_INDEX], columns=[*table.columns, index])
        return table

    def values(self, piece: Piece, table: Table) -> Values:
        if not len(table):
            return Values(np.empty((0, self.width), np.float32), None, np.empty(0, np.int64))
        selection = replace(self.selection, decimal=self.choice.decimal)
        with naming(piece.name), counting_from(piece.first):
            X, source, *_ = read_columns(table, self.choice.columns, selection, self.width)
            if X.shape[1] != self.width:
                raise ValueError(
                    f"its rows have {X.shape[1]} values to cluster, but those of {self.example} "
                    f"have {self.width}."
                )
            if piece.rows is None:
                X = without_summaries(table, X, self.choice, self.selection)
            X, kept = rows_to_cluster(table, X, source, selection.missing)
            if selection.metric == "haversine":
                check_degrees(X, self.clustered, kept)
            return Values(X, read_weights(table, self.choice, kept), kept)

    @property
    def clustered(self) -> list[str]:
        return [self.names[i] for i in self.choice.columns]

    def survey(self, piece: Piece, for_workers: bool) -> Surveyed:
        """Only workers need the moments. One process measures all the rows together."""
        with collected_warnings() as warnings:
            table = self.table(piece)
            X, _, kept = self.values(piece, table)
        measured = self.selection.scale != "none" or self.selection.missing in ("mean", "median")
        return Surveyed(
            len(table), len(kept), int(np.isnan(X).sum()), X.dtype if len(X) else None,
            Moments.of(X) if measured and for_workers else None, table.names[-1:] == [ROW_INDEX],
            table.notes, warnings,
        )  # fmt: skip

    def read(self, piece: Piece) -> Values:
        with collected_warnings():  # the survey has given them
            return self.values(piece, self.table(piece))

    def finished(self, values: Values) -> HostArray:
        """Return the rows filled and scaled."""
        return self.encoding.scaled(values.X.astype(self.dtype, copy=False))


def follow(
    piece: Piece, dialect: Dialect, selection: Selection, memory_limit: str | None
) -> tuple[Recipe | None, list[str]]:
    """Return the recipe that this piece suggests, unless it is empty, and its warnings."""
    with collected_warnings():  # the survey will give those of reading
        table = piece.read(dialect, memory_limit)
    if not len(table):
        return None, []
    with collected_warnings() as warnings, naming(piece.name):
        if not isinstance(table.matrix, np.ndarray | None):
            raise ValueError(
                "it is sparse, and so cannot be a shard. Give it as the only input, or pick an "
                "embedding with --array, such as obsm/X_pca."
            )
        table = replace(table, names=_but_the_index(table.names))
        choice, X, _ = choose_columns(table, selection)
        if len(whole := X[~np.isnan(X).any(axis=1)]):
            warn_of_columns(table, whole, choice, selection)
    if table.header is not None:  # a shard of few rows could not tell
        dialect = replace(dialect, header=table.header)
    names = table.names
    found = Recipe(
        piece.name, names, table.bare, choice, X.shape[1], dialect, selection, memory_limit
    )
    return found, warnings


def _but_the_index(names: list[str]) -> list[str]:
    return names[:-1] if names[-1:] == [ROW_INDEX] else names


def _described(names: list[str], bare: bool) -> str:
    return f"an array of {len(names)} columns" if bare else listed(names)
