"""Reading JSON Lines, and JSON arrays of records.

Arrow's own reader would turn text into timestamps and long IDs into floats.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._arrays.typing import HostArray
from ..._table.table import Table, numbered_names
from ..._words import listed
from .arrays import from_array
from .common import MOST_COLUMNS, TOO_WIDE

_SPACE = re.compile(r"[\s\x1e\ufeff]*")
_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*[{[])')
_NUMBERS = {int, float, type(None)}
_FEW_SHARED = "its records have {:,} keys, and share few of them. Save a sparse .npz instead."


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise KeyError(next(key for key in found if keys.count(key) > 1))
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


def is_json(text: str) -> bool:
    """A table may have brackets in its first cell too, but then a delimiter follows them."""
    first = text[: 2**24].lstrip().partition("\n")[0]
    try:
        value, end = _DECODER.raw_decode(first)
    except (ValueError, KeyError, RecursionError):
        return bool(_START.match(text))
    return isinstance(value, dict | list) and not re.match(r" *(?:[,;|]|\t\S)", first[end:])


class Outline(NamedTuple):
    """What all the parts of a file have to agree on."""

    keys: list[str]
    is_array: bool  # its rows are lists of numbers alone

    @classmethod
    def of(cls, parts: Iterable[tuple[str, int]]) -> "Outline":
        """Take the text of each part, and the number of lines above it."""
        keys: dict[str, Any] = {}
        is_array = True
        for text, lines_above in parts:
            rows = [row for row, _ in _rows(text, lines_above)]
            for row in rows:
                if isinstance(row, dict):
                    keys |= row
            is_array = is_array and _as_array(rows) is not None
            if len(keys) > MOST_COLUMNS:
                raise ValueError(TOO_WIDE)
        return cls(list(keys), is_array)


def read_json(text: str, lines_above: int = 0, outline: Outline | None = None) -> Table:
    """Read a whole file, or a part of the one that has this `outline`."""
    if not (found := list(_rows(text, lines_above))):
        return Table([], [])
    rows, sources = [row for row, _ in found], [source for _, source in found]
    if all(isinstance(row, list) for row in rows):
        return _from_lists(rows, outline is None or outline.is_array)
    for number, (row, source) in enumerate(found, 1):
        if not isinstance(row, dict):
            raise ValueError(f"data row {number} is not a JSON object: {source[:60]!r}. Fix it.")
    names = (outline and outline.keys) or list(dict.fromkeys(name for row in rows for name in row))
    alone = outline is None and len(rows) == 1 and not text.lstrip().startswith("[")
    if alone and not _is_record(*found[0]):
        raise ValueError(
            f"it is one JSON object, with the keys {listed(names)}. Save a list of records, as "
            "pandas' to_json(orient='records') does, or pick the list out with jq. If it is one "
            "record, put it in [ ]."
        )
    if len(names) > MOST_COLUMNS or len(names) * len(rows) > 10**6 + 10 * len(text):
        raise ValueError(TOO_WIDE if len(rows) < 100 else _FEW_SHARED.format(len(names)))
    columns = [_column([row.get(name) for row in rows]) for name in names]
    return Table(list(map(_encodable, names)), columns, typed=True, records=sources)


def _is_record(value: dict[str, Any], source: str) -> bool:
    """Say whether an object that is alone in its file is one row, rather than a whole table."""
    nested = [inner for inner in value.values() if isinstance(inner, dict | list)]
    nested += [deeper for inner in nested if isinstance(inner, dict) for deeper in inner.values()]
    return not nested or not ("\n" in source or any(map(_is_table, [value, *nested])))


def _is_table(value: Any) -> bool:
    """Say whether this is a list of rows, an object of objects, or one of equally long lists."""
    if not isinstance(value, dict):
        return isinstance(value, list) and any(isinstance(row, dict | list) for row in value)
    kinds = set(map(type, value.values()))
    columns = kinds == {list} and len(value) > 1 and len(set(map(len, value.values()))) == 1
    return columns or kinds == {dict}


def _rows(text: str, lines_above: int) -> Iterator[tuple[Any, str]]:
    """Yield each row with its text. An array that holds arrays or objects is a list of rows."""

    def skip(at: int) -> int:
        space = _SPACE.match(text, at)
        assert space
        return space.end()

    def fault(at: int, cause: str) -> ValueError:
        line = lines_above + text.count("\n", 0, at) + 1
        return ValueError(f"line {line} is not valid JSON: {cause}. Fix that line.")

    at, inside = skip(0), False
    while at < len(text) or inside:
        if not inside and text[at] == "[" and text.startswith(("{", "["), first := skip(at + 1)):
            at, inside = first, True
        try:
            value, end = _DECODER.raw_decode(text, at)
        except json.JSONDecodeError as error:
            # In JSON Lines a record that was cut short is noticed only on the next line.
            one_line = text[at:].lstrip("{[")[:1] not in "\r\n"
            raise fault(at if one_line and not inside else error.pos, error.msg) from None
        except KeyError as error:
            raise fault(at, f"its record has the key {error} twice") from None
        except (RecursionError, ValueError):
            raise fault(at, "it is nested too deeply, or has a number that is too long") from None
        yield value, text[at:end]
        at = skip(end)
        if inside:
            if not text.startswith((",", "]"), at):
                raise fault(at, "a comma or the list's closing bracket is missing")
            at, inside = skip(at + 1), text[at] == ","


def _as_array(rows: list[Any]) -> HostArray | None:
    """Return the rows as floats, if they are equally long lists of numbers that floats hold."""
    if all(isinstance(row, list) and _NUMBERS.issuperset(map(type, row)) for row in rows):
        with suppress(OverflowError, ValueError):
            if not (np.abs(array := np.array(rows, np.float64)) >= 2**53).any():
                return array
    return None


def _from_lists(rows: list[list[Any]], may_be_array: bool) -> Table:
    """Return rows that are lists, as a bare array if they and all others hold only numbers."""
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"row {number} has {len(row)} values, where the first has {len(rows[0])}. Fix it."
            )
    if may_be_array and (array := _as_array(rows)) is not None:
        return from_array(array)
    if len(rows[0]) > MOST_COLUMNS:
        raise ValueError(TOO_WIDE)
    columns = [_column(list(values)) for values in zip(*rows, strict=True)]
    return Table(numbered_names(len(columns)), columns, typed=True)


def _column(values: list[Any]) -> Any:
    """Return the values in the type that holds them all unchanged, or else as text."""
    kinds = set(map(type, values)) - {type(None)}
    plain = kinds <= _NUMBERS or kinds in ({str}, {bool})
    if kinds == {list}:
        plain = all(_NUMBERS.issuperset(map(type, value or ())) for value in values)
    if plain or len(kinds) == 1:
        for kind in (None, pa.uint64()) if kinds == {int} else (None,):
            with suppress(pa.ArrowException, OverflowError, UnicodeError, RecursionError):
                column = pa.array(values, kind)
                # Parquet has no struct without fields.
                if plain or ("struct<>" not in str(column.type) and column.to_pylist() == values):
                    return column
    return pa.array([None if v is None else _encodable(_as_text(v)) for v in values], pa.string())


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot. It stays spelled out."""
    return text.encode(errors="backslashreplace").decode()
