"""Reading Weka's ARFF. SciPy's reader takes no strings or sparse rows, and rounds long IDs."""

import re
from typing import NamedTuple

import pyarrow as pa

from ..._table.table import Table
from .common import MOST_COLUMNS, TOO_WIDE
from .compression import Room

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_VALUE = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*,")
_WORD = re.compile(rf"{_QUOTED}|[^,\s]+")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


class _Attribute(NamedTuple):
    name: str
    numeric: bool
    default: str  # in a sparse row that leaves it out


def is_arff(text: str) -> bool:
    return bool(re.match(r"(?i)(?:\s*+%[^\n]*+)*+\s*@(?:relation|attribute)\s", text))


def read_arff(text: str, room: Room) -> Table:
    """Read the attributes, and then a row from each line after @data."""
    attributes: list[_Attribute] = []
    rows: list[list[str]] | None = None
    separators: set[str] = set()
    for number, whole in enumerate(text.split("\n"), 1):
        line = (_BEFORE_COMMENT.findall(whole)[0] if "%" in whole else whole).strip()
        try:
            if rows is not None:
                rows += [_row(line, attributes, separators)] if line.strip(", \t") else []
            elif line.lower() == "@data" and attributes:
                rows = []
                room.check(4 * len(attributes) * text.count("{"))  # sparse rows are filled in
            elif line and not line.lower().startswith("@relation"):
                attributes.append(_attribute(line))
        except LookupError as fault:
            raise ValueError(f"line {number} {fault.args[0]}: {line[:60]!r}. Fix it.") from None
        if len(attributes) > MOST_COLUMNS:
            raise ValueError(TOO_WIDE)
    columns = [pa.array(column, pa.string()) for column in zip(*rows or [], strict=True)]
    annotations = {i for i, attribute in enumerate(attributes) if not attribute.numeric}
    names = [attribute.name for attribute in attributes]
    return Table(names, columns, typed=True, as_text=True, annotations=annotations)


def _attribute(line: str) -> _Attribute:
    if not (found := _ATTRIBUTE.match(line)):
        raise LookupError("comes before @data, but is not an @attribute line")
    name, kind = _unquoted(found[1]), found[2]
    if kind.startswith("{"):
        return _Attribute(name, False, _unquoted(_VALUE.findall(kind[1:].rstrip("}") + ",")[0]))
    if not (known := re.match(r"(?i)(numeric|real|integer)|string|date", kind)):
        raise LookupError("has a type that is not numeric, nominal, string or date")
    return _Attribute(name, bool(known[1]), "0" if known[1] else "")


def _row(line: str, attributes: list[_Attribute], separators: set[str]) -> list[str]:
    """Return a line's values, and add what separates them to the file's `separators`.

    Weka takes commas and spaces alike. Here a file must keep to one of them, or a row that lacks a
    value would be made up by a space in its text.
    """
    if line.startswith("{") and line.endswith("}"):
        return _sparse_row(line[1:-1], attributes)
    quoted = "'" in line or '"' in line
    if len(attributes) == 1 or "," in (_WORD.sub("", line) if quoted else line):
        separators.add("commas")
        cells = _VALUE.findall(line + ",") if quoted else list(map(str.strip, line.split(",")))
    else:
        separators.add("spaces")
        cells = _WORD.findall(line)
    if len(cells) > len(attributes) == len(filled := list(filter(None, cells))):
        cells = filled  # Weka passes over a comma too many
    if len(cells) != len(attributes):
        raise LookupError(f"has {len(cells)} values for {len(attributes)} attributes")
    if len(separators) > 1:
        raise LookupError("and the rows above it do not all have commas between their values")
    return list(map(_unquoted, cells)) if quoted else cells


def _sparse_row(entries: str, attributes: list[_Attribute]) -> list[str]:
    """Return all values of a row that lists some, as in `0 1.5, 3 'New York'`."""
    row, words = [attribute.default for attribute in attributes], _WORD.findall(entries)
    places = {int(word) for word in words[::2] if word.isdecimal() and len(word) < 10}
    paired = all(entry.count("w") in (0, 2) for entry in _WORD.sub("w", entries).split(","))
    if not paired or 2 * len(places) != len(words) or max(places, default=0) >= len(row):
        raise LookupError("is not a valid sparse row of attribute indices, each with one value")
    for place, value in zip(words[::2], words[1::2], strict=True):
        row[int(place)] = _unquoted(value)
    return row


def _unquoted(word: str) -> str:
    if len(word) < 2 or word[0] not in "'\"" or word[-1] != word[0]:
        return word
    return re.sub(r"""\\([nrt\\'"%])""", lambda found: _ESCAPES.get(found[1], found[1]), word[1:-1])
