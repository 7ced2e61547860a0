"""A table as it was read, with its cells still as they were typed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from scipy import sparse


@dataclass
class Table:
    names: list[str]
    columns: Sequence[Any]  # Arrow arrays
    notes: list[str] = field(default_factory=list)  # what was guessed, for the summary
    typed: bool = False  # its file tells text from numbers and formulas, as CSV does not
    as_text: bool = False  # its numbers are held as text
    delimiter: str | None = None
    header: bool | None = None  # whether text had one
    layout: Any = None  # what the later lines of its text file are read by
    labels: set[int] = field(default_factory=set)  # the file says that these measure nothing
    matrix: Any = None  # of a bare array, dense or sparse, whose own columns are not written out
    records: list[str] | None = None  # each row's own JSON

    @classmethod
    def of_matrix(cls, matrix: Any, names: list[str] | None = None) -> "Table":
        if sparse.issparse(matrix):
            return cls([], [], matrix=matrix)
        return cls(names or numbered_names(matrix.shape[1]), _Columns(matrix), matrix=matrix)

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


def numbered_names(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]
