"""Columns that hold a list of numbers in each cell, which is how embeddings are stored."""

from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .._arrays.typing import HostArray
from .._prepare.errors import row_number
from .numbers import count_true, is_text, parse_column

_WRITTEN_LIST = r"^\[\s*[-+.0-9][-+.0-9eE,\snaif]*\]$"


def as_lists(column: Any) -> Any:
    """Return the column as lists of numbers, or None if it does not hold vectors."""
    if is_text(column):
        head = column[:50].drop_null()
        if 2 * count_true(compute.match_substring_regex(head, _WRITTEN_LIST)) <= len(head):
            return None
        cells = compute.utf8_trim(column, "[] \t\r\n")
        cells = compute.if_else(compute.equal(cells, ""), pa.scalar(None, cells.type), cells)
        column = _as_floats(compute.split_pattern_regex(cells, r"[,\s]+"))
        least = 8  # shorter ones in text are more often ranges or tags
    else:
        least = 1
    inner = getattr(column.type, "value_type", None)
    if inner is None or pa.types.is_dictionary(column.type):
        return None
    if not (pa.types.is_floating(inner) or pa.types.is_integer(inner)):
        return None
    lengths = _lengths(column)
    counts = np.bincount(lengths[lengths > 0], minlength=1)
    # Lists of any length, like tokens, are no coordinates.
    return column if 2 * counts.max() > counts.sum() and counts.argmax() >= least else None


def _as_floats(lists: Any) -> Any:
    """A value that is no number becomes NaN, to be reported with its row."""
    lengths = _lengths(lists)
    values = parse_column(compute.list_flatten(lists), ".").values
    starts = np.r_[0, np.cumsum(lengths.clip(0))]
    return pa.LargeListArray.from_arrays(starts, values, mask=pa.array(lengths < 0))


def _lengths(column: Any) -> HostArray:
    return np.asarray(compute.list_value_length(column).fill_null(-1), np.int64)


def usual_length(column: Any) -> int:
    """Return the commonest length of a column's lists."""
    lengths = _lengths(column)
    return int(np.bincount(lengths[lengths > 0]).argmax())


def stacked(column: Any, name: str) -> HostArray:
    """Return a row for each list, with NaN where a list or a number is missing."""
    lengths, usual = _lengths(column), usual_length(column)
    if (wrong := (lengths != usual) & (lengths >= 0)).any():
        raise ValueError(
            f"Data row {row_number(wrong.argmax()) + 1}, column {name!r}: the list has "
            f"{lengths[wrong.argmax()]} values, where the others have {usual}. Fix that row."
        )
    narrow = column.type.value_type in (pa.float16(), pa.float32())
    flat = compute.list_flatten(column).cast(pa.float32() if narrow else pa.float64(), safe=False)
    values = np.asarray(flat).reshape(-1, usual)
    if len(values) == len(column):
        return values
    whole = np.full((len(column), usual), np.nan, values.dtype)
    whole[lengths > 0] = values
    return whole
