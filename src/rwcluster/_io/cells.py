"""A column's values as each kind of output holds them, with no digit lost."""

import json
import math
from typing import Any

import pyarrow as pa
from pyarrow import compute

from .._table.numbers import LONG_NUMBER, count_true, plain_numbers


def as_numbers(column: Any, decimal: str) -> Any:
    """Return a column of text as integers or floats, or as it is if that would change a value."""
    plain, words = plain_numbers(column, decimal)
    if words or compute.any(compute.match_substring_regex(plain, r"^[-+]?0[0-9]")).as_py():
        return column
    whole = count_true(compute.match_substring_regex(plain, r"^-?[0-9]+$"))
    if whole == len(plain) - plain.null_count:
        for kind in (pa.int64(), pa.uint64()):
            try:
                return plain.cast(kind)
            except pa.ArrowInvalid:
                continue
    if compute.any(compute.match_substring_regex(plain, LONG_NUMBER)).as_py():
        return column
    return plain.cast(pa.float64())


def as_text(column: Any) -> Any:
    if pa.types.is_nested(column.type):
        return pa.array(
            [None if v is None else _json(v) for v in column.to_pylist()], pa.string()
        ).fill_null("")
    try:
        cells = column.cast(pa.string())
    except pa.ArrowException:  # raw bytes
        cells = pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())
    return cells.fill_null("")


def as_json(column: Any) -> list[str]:
    """JSON has no NaN or infinity, so they become null and text."""
    kind = getattr(column.type, "value_type", None) if pa.types.is_dictionary(column.type) else None
    column = column if kind is None else column.cast(kind)
    cells, kind = as_text(column).to_pylist(), column.type
    if pa.types.is_floating(kind):
        odd = {"nan": "", "inf": '"inf"', "-inf": '"-inf"'}
        cells = [odd.get(cell, cell) for cell in cells]
    literal = "is_integer", "is_floating", "is_decimal", "is_boolean", "is_nested"
    if any(getattr(pa.types, test)(kind) for test in literal):
        return [cell or "null" for cell in cells]
    absent = column.is_null().to_pylist()
    return [_json(None if gap else cell) for cell, gap in zip(cells, absent, strict=True)]


_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=str)


def _json(value: Any) -> str:
    try:
        return _ENCODER.encode(value)
    except ValueError:
        return _ENCODER.encode(_finite(value))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
