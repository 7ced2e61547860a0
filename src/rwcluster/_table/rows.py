"""The rows of a file's table that take part, with their weights and known classes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .._arrays.typing import HostArray
from .._prepare.errors import row_number
from .._runtime.notices import warn
from .._words import counted, listed
from .choice import Selection
from .codes import Codes, as_words
from .doubts import count_summaries
from .numbers import parse_column
from .schema import Schema, Values
from .table import Table
from .values import Places, Reading, decide_format, read_values

_TELLING_ROWS = 10  # in fewer, a column may be mostly empty by accident


class Rows(NamedTuple):
    """The rows to cluster or label. The table's other rows get the label -1."""

    values: Values
    kept: HostArray  # their places in the table
    total: int  # the rows of the table
    weight: HostArray | None = None
    classes: Any = None  # Arrow text, with null where the class is not known
    gaps: int = 0  # the NaNs among their numbers
    known: Any = None  # as `classes`, for the labels that the clusters are to follow

    @classmethod
    def stacked(cls, parts: list["Rows"]) -> "Rows":
        """Return the rows of several tables as those of one. It empties `parts` as it copies."""
        if len(parts) == 1:
            return parts.pop()
        starts = np.cumsum([0, *(part.total for part in parts)])
        kept = np.concatenate([p.kept + start for p, start in zip(parts, starts, strict=False)])
        parts[:] = [part for part in parts if len(part.kept)]
        columns = zip(*(part.values.categories for part in parts), strict=True)
        dtype = np.result_type(*{part.values.numbers.dtype for part in parts})
        numbers = np.empty((len(kept), parts[0].values.numbers.shape[1]), dtype)
        weights = [part.weight for part in parts if part.weight is not None]
        whole = cls(
            Values(numbers, tuple(map(Codes.stacked, columns))),
            kept,
            int(starts[-1]),
            np.hstack(weights) if weights else None,
            None if parts[0].classes is None else pa.concat_arrays([p.classes for p in parts]),
            sum(part.gaps for part in parts),
            None if parts[0].known is None else pa.concat_arrays([p.known for p in parts]),
        )
        while parts:
            last = parts.pop().values.numbers
            numbers[len(numbers) - len(last) :], numbers = last, numbers[: -len(last)]
        return whole


def read_rows(
    table: Table, schema: Schema, places: Places, selection: Selection, at_end: bool
) -> Rows:
    """Read a schema's columns, and leave out totals and the rows that --missing leaves out.

    `at_end` says that the table ends its file, so that its last rows may hold totals.
    """
    if not len(table):
        return Rows(Values(np.empty((0, schema.width), np.float32)), np.empty(0, np.int64), 0)
    reading = read_values(table, schema, places, selection.decimal)
    values, kept, gaps = reading.values, np.arange(len(table)), 0
    if (width := values.numbers.shape[1]) != schema.width:
        names = listed([table.names[i] for i in places.numbers])
        raise ValueError(
            f"The model takes {counted(schema.width, 'number')} for each row, but the table gives "
            f"{width:,}{f' ({names}). Pick them with --columns' * bool(names)}."
        )
    if not table.is_sparse:
        X = _without_infinity(values.numbers, selection.metric == "precomputed")
        measured = not (table.bare or schema.has_lists or selection.metric == "precomputed")
        if at_end and measured and selection.totals == "carry":
            X = X[: len(X) - count_summaries(table, X)]
        kept = _placeable(table, reading, np.isnan(X), selection.missing)
        values = values._replace(numbers=X)
        values = values.at(kept) if len(kept) < len(table) else values
        gaps = int(np.count_nonzero(np.isnan(values.numbers)))
    if schema.degrees:
        _check_degrees(values.numbers, [table.names[i] for i in places.numbers], kept)
    weight = None
    if places.weight is not None:
        decimal = decide_format(table, [], schema.number_format, selection.decimal).decimal
        weight = _read_weights(table, places.weight, decimal, kept)
    classes, known = (read_classes(table, place, kept) for place in (places.truth, places.known))
    return Rows(values, kept, len(table), weight, classes, gaps, known)


def _without_infinity(X: HostArray, distances: bool) -> HostArray:
    """In a file, infinity is a gap. Among distances it is a pair that was not measured."""
    infinite = np.isneginf(X) if distances else np.isinf(X)
    return np.ascontiguousarray(np.where(infinite, np.nan, X) if infinite.any() else X)


def _placeable(table: Table, reading: Reading, gaps: HostArray, missing: str) -> HostArray:
    """Return the rows that --missing keeps, given a mask of shape (rows, width) of the gaps."""
    if not gaps.any():
        return np.arange(len(gaps))
    if missing == "error":
        cure = "Fix it, give --missing nearest or drop, or leave the column out."
        raise _gap_error(table, gaps, reading.source, cure)
    shares = dict(zip(reading.source, gaps.mean(axis=0).tolist(), strict=True))
    for place, share in shares.items():
        if (share and place in reading.with_text) or (share > 0.5 and len(gaps) >= _TELLING_ROWS):
            warn(
                f"Column {table.names[place]!r} has no readable number in "
                f"{'most' if share > 0.5 else 'some'} of a run of rows, and those cells count as "
                "missing. Check its units and signs, and --decimal."
            )
    if missing not in ("drop", "nearest"):
        return np.arange(len(gaps))
    return np.flatnonzero(~(gaps.any(axis=1) if missing == "drop" else gaps.all(axis=1)))


def _gap_error(table: Table, gaps: HostArray, source: Sequence[int], cure: str) -> ValueError:
    """Name the first gap of a mask, whose columns come from the table's `source` columns."""
    row, place = np.argwhere(gaps)[0]
    column = source[place]
    cell = table.columns[column][row].as_py()
    found = "an empty cell" if cell is None or not str(cell).strip() else f"{cell!r:.60}"
    if source.count(column) > 1 and cell:
        found = "a value of the list"
    more = f", the first of {gaps.sum():,}" if gaps.sum() > 1 else ""
    return ValueError(
        f"Data row {row_number(row) + 1}, column {table.names[column]!r}: {found} is not a finite "
        f"number{more}. {cure}"
    )


def _check_degrees(X: HostArray, names: list[str], kept: HostArray) -> None:
    if X.shape[1] != 2:
        raise ValueError(
            f"--metric haversine needs just latitude and longitude, but gets {listed(names)}. "
            "Name the two with --columns."
        )
    if (beyond := (np.abs(X) > [90, 360]).any(axis=1)).any():
        raise ValueError(
            f"Data row {row_number(kept[beyond.argmax()]) + 1}: {X[beyond.argmax()].tolist()} is "
            "no latitude and longitude in degrees. If they are the other way round, order them "
            "with --columns."
        )


def _read_weights(table: Table, place: int, decimal: str, kept: HostArray) -> HostArray:
    given = parse_column(table.columns[place], decimal).values
    if (gaps := ~np.isfinite(given[: kept.max(initial=-1) + 1, None])).any():
        raise _gap_error(table, gaps, [place], "Every row needs a weight.")
    return given[kept]


def read_classes(table: Table, place: int | None, kept: HostArray) -> Any:
    """Return a column of classes for these rows as Arrow text, or None if there is no column."""
    if place is None:
        return None
    cells = as_words(table.columns[place], table.names[place]).take(kept)
    cells = compute.replace_substring_regex(cells, r"^(-?\d+)\.0$", r"\1")  # as pandas writes it
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
