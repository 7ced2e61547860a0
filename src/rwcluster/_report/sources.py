"""The columns of whatever table the caller gives `describe`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import islice
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from .._arrays.backend import to_host
from .._arrays.typing import HostArray
from .._prepare.checks import unpacked
from .._table.codes import Codes
from .._table.frames import arrow_cells, frame_table, is_frame
from .._table.notations import parse_in_notation
from .._table.numbers import is_numeric, is_text, plain_column
from .._table.schema import Schema
from .._table.table import Table
from .._table.values import numbers_in
from .._table.vectors import as_lists
from .periodic import Box
from .traits import TRAITS, Column, is_flag

MOST_SHOWN = 12  # columns of a typical row
_LONGEST = 120  # characters of a cell


class Source(NamedTuple):
    names: list[str]
    columns: Sequence[Column]
    header: list[str]  # of the columns that typical rows are shown with
    cells: Callable[[HostArray], list[list[str]]]  # of these rows there
    dates: Collection[str] = ()  # the columns whose numbers are days since 1970
    carried: Collection[str] = ()  # the columns that were not clustered
    guessed: bool = False  # the model has no names, so `carried` may hold clustered columns too
    boxes: Mapping[str, Box] = MappingProxyType({})  # of the columns that wrap around

    @classmethod
    def of(cls, names: list[str], columns: Sequence[Column]) -> "Source":
        def cells(rows: HostArray) -> list[list[str]]:
            return _as_text([_values(column, rows) for column in columns[:MOST_SHOWN]], len(rows))

        return cls(names, columns, names[:MOST_SHOWN], cells)

    def showing(self, names: list[str], columns: Sequence[Any]) -> "Source":
        """Show typical rows with these Arrow columns, but for vectors."""
        places = (place for place in range(len(names)) if not _holds_vectors(columns[place]))
        first = list(islice(places, MOST_SHOWN))
        names, shown = [names[place] for place in first], [columns[place] for place in first]

        def cells(rows: HostArray) -> list[list[str]]:
            return _as_text([[c[row].as_py() for row in rows.tolist()] for c in shown], len(rows))

        return self._replace(header=names, cells=cells)

    def with_periods(self, schema: Schema) -> "Source":
        """Find the model's periodic columns, by name or else by position."""
        if schema.periods is None or not (schema.names or len(self.names) == schema.width):
            return self
        periods = dict(zip(schema.names or self.names, schema.periods.tolist(), strict=False))
        boxes = {
            name: Box.of(column, periods[name])
            for name, column in zip(self.names, self.columns, strict=True)
            if periods.get(name) and name not in self.dates
            if not (isinstance(column, Codes) or is_flag(column))
        }
        return self._replace(boxes=boxes)

    def with_carried(self, table: Table, clustered: Collection[str], rows: HostArray) -> "Source":
        """Add the other columns of a file's table, whose `rows` are those of this source."""
        found: dict[str, Column] = {}
        for place in table.carried:
            name, cells = table.names[place], table.columns[place]
            if name in clustered or _holds_vectors(cells) or not _is_plain(cells):
                continue
            parsed = numbers_in(table, place, ".")
            if parsed.words and (comma := numbers_in(table, place, ",")).words < parsed.words:
                parsed = comma
            count = np.count_nonzero(np.isfinite(parsed.values))
            numeric = parsed.words <= count / 20 and not (parsed.codes or parsed.long)
            found[name] = parsed.values[rows] if numeric else Codes.of(cells, name).at(rows)
        names, columns = [*self.names, *found], [*self.columns, *found.values()]
        return self._replace(names=names, columns=columns, carried=set(found))


def _holds_vectors(column: Any) -> bool:
    return as_lists(column[:20]) is not None


def _is_plain(column: Any) -> bool:
    kind = column.type
    coded = pa.types.is_dictionary(kind) or pa.types.is_boolean(kind)
    return bool(coded or is_numeric(column) or is_text(plain_column(column)))


def source_of(
    X: Any, names: list[str] | None, members: list[HostArray], schema: Schema | None = None
) -> Source:
    """Take `names` for the columns of an array.

    Lists give no traits. Dates and numbers with units do if the model's `schema` reads them.
    """
    if is_frame(X):
        table = frame_table(X)
        found = _from_arrow(table.names, list(table.columns), schema := schema or Schema())
        # If the model has no names, a table as wide as its rows is taken to hold them.
        unnamed = not schema.all_names and len(table.names) == schema.width
        carried = set() if unnamed else set(found.names) - set(schema.all_names)
        return found._replace(carried=carried, guessed=not schema.all_names)
    if getattr(X, "ndim", 2) == 1 and hasattr(X, "to_frame") and unpacked(X) is X:
        return source_of(X.to_frame(), None, members)
    X = X if sparse.issparse(X) else np.asarray(to_host(unpacked(X)))
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2:
        raise ValueError(f"describe takes a table of rows and columns; X has shape {X.shape}.")
    if names is None or len(names) != X.shape[1]:
        names = [f"column {place}" for place in range(X.shape[1])]
    if sparse.issparse(X):
        chosen = _commoner_inside(X := sparse.csr_array(X), members)
        names, X = [names[place] for place in chosen], X[:, chosen].toarray()
    if X.dtype.kind not in "fiu":
        return _from_arrow(names, list(map(arrow_cells, X.T)), Schema())
    return Source.of(names, list(X.T))


def _commoner_inside(X: Any, members: list[HostArray]) -> HostArray:
    """Return, for each cluster, the few columns that it fills most often against all rows."""
    filled = (X != 0).astype(np.float32)
    overall = filled.mean(axis=0)
    leads = (filled[rows].mean(axis=0) - overall for rows in members[:-1] if len(rows))
    return np.unique(np.concatenate([np.argsort(-lead)[:TRAITS] for lead in leads]))


def _from_arrow(names: list[str], cells: list[Any], schema: Schema) -> Source:
    kept, notations = [], dict(zip(schema.names or (), schema.notations, strict=False))
    columns: list[Column] = []
    for name, column in zip(names, cells, strict=True):
        values: Column
        if notations.get(name):
            values = parse_in_notation(column, notations[name]).values
        elif is_numeric(column):
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        elif _is_plain(column) and not _holds_vectors(column):
            values = Codes.of(column, name)
        else:
            continue
        kept.append(name)
        columns.append(values)
    return Source.of(kept, columns).showing(names, cells)._replace(dates=schema.dates)


def _values(column: Column, rows: HostArray) -> list[Any]:
    if isinstance(column, Codes):
        return [column.levels[code] if code >= 0 else None for code in column.code[rows]]
    return list(column[rows].tolist())


def _as_text(columns: list[list[Any]], rows: int) -> list[list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return (
                "" if value != value else format(value, ".0f" if 1e5 < abs(value) < 1e15 else "g")
            )
        written = "" if value is None else str(value)
        return written if len(written) <= _LONGEST else written[: _LONGEST - 1] + "…"

    return [[text(column[row]) for column in columns] for row in range(rows)]
