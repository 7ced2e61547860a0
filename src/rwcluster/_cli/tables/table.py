"""A table as it was read, with its cells still as they were typed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..._words import listed

MOST_COLUMNS = 100_000  # of text, where each costs time of its own
TOO_WIDE = f"it is over the limit of {MOST_COLUMNS:,} columns for a text file. Use .npy."


@dataclass(frozen=True)
class Dialect:
    """What the user said about the file; None is left to detection."""

    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    encoding: str | None = None
    part: str | None = None


class Layout(NamedTuple):
    """What the start of a text file showed, and what its later lines are read by."""

    delimiter: str
    width: int  # cells in a line
    used: list[int]  # of those, the ones that are the table's columns
    names: list[str]


@dataclass
class Table:
    names: list[str]
    columns: Sequence[Any]  # Arrow arrays
    notes: list[str] = field(default_factory=list)  # what was guessed, for the summary
    typed: bool = False  # its file tells text from numbers and formulas, as CSV does not
    as_text: bool = False  # its numbers are held as text
    delimiter: str | None = None
    header: bool | None = None  # whether text had one
    labels: set[int] = field(default_factory=set)  # the file says that these measure nothing
    matrix: Any = None  # of a bare array, dense or sparse, whose own columns are not written out
    records: list[str] | None = None  # each row's own JSON
    layout: Layout | None = None

    @classmethod
    def of_matrix(cls, matrix: Any) -> "Table":
        if sparse.issparse(matrix):
            return cls([], [], matrix=matrix)
        return cls(numbered_names(matrix.shape[1]), _Columns(matrix), matrix=matrix)

    def with_columns(self, beside: dict[str, Any]) -> "Table":
        """Return a bare array with columns that describe its rows, and are carried."""
        own = len(self.names)
        columns = _Columns(self.matrix[:, :own], list(beside.values()))
        labels = set(range(own, own + len(beside)))
        return replace(
            self, names=[*self.names, *beside], columns=columns, labels=labels, typed=True
        )

    @property
    def bare(self) -> bool:
        return self.matrix is not None

    @property
    def carried(self) -> Sequence[int]:
        """The columns that go with a row wherever it is written or shown."""
        return sorted(self.labels) if self.bare else range(len(self.names))

    def __len__(self) -> int:
        if self.bare:
            return int(self.matrix.shape[0]) if self.matrix.shape[1] else 0
        return len(self.columns[0]) if self.columns else 0


class _Columns(Sequence[Any]):
    """An array's columns, made on demand since there may be millions."""

    def __init__(self, array: Any, beside: Sequence[Any] = ()) -> None:
        self._array, self._beside = array, beside

    def __len__(self) -> int:
        return int(self._array.shape[1]) + len(self._beside)

    def __getitem__(self, column: Any) -> Any:
        own = self._array.shape[1]
        return pa.array(self._array[:, column]) if column < own else self._beside[column - own]


def joined(tables: list[Table], noun: str) -> Table:
    """Put the rows of files that were joined end to end below each other."""
    first, notes = tables[0], [f"stacked {len(tables)} {noun}"]
    if len(tables) == 1:
        return first
    if all(table.bare for table in tables):
        return replace(Table.of_matrix(np.vstack([t.matrix for t in tables])), notes=notes)
    kinds = [[f"{n} ({c.type})" for n, c in zip(t.names, t.columns, strict=True)] for t in tables]
    for number, kind in enumerate(kinds, 1):
        if kind != kinds[0]:
            raise ValueError(
                f"it is {len(tables)} {noun} joined, whose columns differ: number 1 has "
                f"{listed(kinds[0])}, and number {number} has {listed(kind)}. Give them the same "
                "columns, or cluster one."
            )
    whole = pa.concat_tables([pa.table(list(t.columns), names=t.names) for t in tables])
    return replace(first, columns=whole.columns, notes=notes)


def numbered_names(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]


def pick(names: list[str], wanted: str | None, noun: str) -> str:
    if wanted in names:
        return wanted
    if wanted is None and len(names) == 1:
        return names[0]
    found = f"has no {noun} {wanted!r}" if wanted else f"has {len(names)} {noun}s"
    raise ValueError(f"it {found}. Pick one with --{noun}: {listed(names)}.")
