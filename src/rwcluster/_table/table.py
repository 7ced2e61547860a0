"""A table as it was read, with its cells still as they were typed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from scipy import sparse

from .decimals import NumberFormat


@dataclass
class Table:
    """Named Arrow columns. If the input is an array, `matrix` holds the first of them."""

    names: list[str]
    columns: Sequence[Any]  # Arrow arrays
    notes: list[str] = field(default_factory=list)  # what was guessed, for the summary
    typed: bool = False  # its file tells text from numbers and formulas, as CSV does not
    as_text: bool = False  # its numbers are held as text
    delimiter: str | None = None
    header: bool | None = None  # whether text had one
    annotations: set[int] = field(default_factory=set)  # its file says that these measure nothing
    from_folders: frozenset[str] = frozenset()  # those of them that the folders' names gave
    matrix: Any = None  # (rows, columns), dense or sparse; its columns are not written out
    records: list[str] | None = None  # each row's own JSON
    layout: Any = None  # what the later lines of its text file are read by
    number_format: NumberFormat | None = None  # once its text has been looked at
    parsed: dict[tuple[int, str], Any] = field(default_factory=dict)  # spares a second parse

    @classmethod
    def of_matrix(cls, matrix: Any, names: Sequence[str] | None = None) -> "Table":
        """Return an array as a table. A sparse one has columns only if they have names."""
        if names is None or all(name == str(place) for place, name in enumerate(names)):
            names = numbered_names(0 if sparse.issparse(matrix) else matrix.shape[1])

        def column(place: int) -> Any:
            values = matrix[:, [place]]
            return pa.array((values.toarray() if sparse.issparse(values) else values).ravel())

        return cls(list(names), LazyColumns(len(names), column), matrix=matrix)

    def with_columns(self, added: dict[str, Any]) -> "Table":
        """Return an array's table with columns that describe its rows, and are carried."""
        own, more = len(self.names), list(added.values())
        columns = LazyColumns(
            own + len(more), lambda place: self.columns[place] if place < own else more[place - own]
        )
        annotations = set(range(own, own + len(more)))
        return replace(
            self, names=[*self.names, *added], columns=columns, annotations=annotations, typed=True
        )

    def dense_blocks(self, size: int) -> Iterator["Table"]:
        """Yield a sparse table as dense ones of about `size` bytes."""
        step = max(1, size // (8 * self.matrix.shape[1]))
        for rows in (slice(first, first + step) for first in range(0, len(self), step)):
            block = Table.of_matrix(self.matrix[rows].toarray(), self.matrix_names or None)
            block = block.with_columns({self.names[i]: self.columns[i][rows] for i in self.carried})
            yield replace(block, from_folders=self.from_folders)

    @property
    def bare(self) -> bool:
        return self.matrix is not None

    @property
    def matrix_names(self) -> list[str]:
        """The names of an array's own columns, without the annotations beside it."""
        return self.names[: len(self.names) - len(self.annotations)]

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.matrix))

    @property
    def carried(self) -> Sequence[int]:
        """The columns that go with a row wherever it is written or shown."""
        return sorted(self.annotations) if self.bare else range(len(self.names))

    def __len__(self) -> int:
        if self.bare:
            return int(self.matrix.shape[0]) if self.matrix.shape[1] else 0
        return len(self.columns[0]) if self.columns else 0


class LazyColumns(Sequence[Any]):
    """Columns that are made on demand, since there may be millions."""

    def __init__(self, count: int, make: Callable[[int], Any]) -> None:
        self._places, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, place: Any) -> Any:
        return self._make(self._places[place])


def numbered_names(count: int) -> list[str]:
    """Return the names of columns that have none."""
    return [f"column{number}" for number in range(1, count + 1)]
