"""Writing a table in the format that its file name asks for."""

import gzip
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from ..._arrays.typing import HostArray
from ..files import is_stream, replacing
from ..messages import counted, warn
from .cells import as_json, as_numbers, as_text
from .features import Features
from .numbers import ANY_NUMBER, count_true
from .table import Table

_FORMATS = {
    ".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".jsonl": "json", ".ndjson": "json",
    ".parquet": "parquet", ".npy": "npy",
}  # fmt: skip
_ROWS_AT_ONCE = 2**16
Stream = BinaryIO | gzip.GzipFile


def format_of(path: Path | None) -> str:
    """Return a delimiter, "json", "parquet" or "npy"."""
    if path is None or is_stream(path):
        return ","
    name = path.name.lower()
    found = _FORMATS.get(Path(name.removesuffix(".gz")).suffix)
    if found is None or (found in ("parquet", "npy") and name.endswith(".gz")):
        raise ValueError(
            f"--output {path}: write .csv, .tsv or .jsonl (also with .gz), .parquet or .npy."
        )
    return found


def write_results(
    path: Path | None, table: Table, features: Features, added: dict[str, HostArray]
) -> None:
    """Write the rows of the input, each with its values of `added`."""
    kind, results = format_of(path), list(map(pa.array, added.values()))
    names, columns = ([], []) if table.bare else (table.names, list(table.columns))
    if table.as_text and kind in ("parquet", "json"):
        for i in features.columns:
            columns[i] = as_numbers(columns[i], features.decimal)
    for new in added:
        earlier = new
        while earlier in names:
            earlier = "earlier_" + earlier
        names = [earlier if name == new else name for name in names]
    if kind == "json" and table.records is not None and names == table.names:
        with _opened(path) as stream:
            _write_json(stream, list(added), results, table.records)
    else:
        write_table(path, [*names, *added], [*columns, *results], table.typed)


def write_table(
    path: Path | None, names: list[str], columns: list[Any], typed: bool = False
) -> None:
    """Write Arrow columns; an .npy file gets the last one alone.

    If they are `typed`, text that a spreadsheet would take for a formula is marked as text.
    """
    kind = format_of(path)
    if typed and len(kind) == 1:
        marked = [_marked(column) for column in (pa.array(names), *columns)]
        names, columns = marked[0][0].to_pylist(), [column for column, _ in marked[1:]]
        if count := sum(count for _, count in marked):
            warn(
                f"An apostrophe now starts {counted(count, 'text cell')} that a spreadsheet would "
                "run as a formula. Parquet output keeps text as it is."
            )
    with _opened(path) as stream:
        if kind == "npy":
            np.save(stream, columns[-1].to_numpy())
        elif kind == "parquet":
            parquet.write_table(pa.table(columns, names=_distinct(names)), stream)
        elif kind == "json":
            _write_json(stream, _distinct(names), columns)
        else:
            _write_text(stream, names, columns, kind)


@contextmanager
def _opened(path: Path | None) -> Iterator[Stream]:
    with replacing(path) as stream:
        if path is not None and path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as zipped:  # the same bytes each time
                yield zipped
        else:
            yield stream


def _distinct(names: list[str]) -> list[str]:
    """Number repeated names as pandas does, since a reader would keep just one of the columns."""
    taken = set(names)
    found: dict[str, None] = {}
    for name in names:
        if name in found:
            name = next(new for n in itertools.count(1) if (new := f"{name}.{n}") not in taken)
            taken.add(name)
        found[name] = None
    return list(found)


def _write_json(
    stream: Stream, names: list[str], columns: list[Any], records: list[str] | None = None
) -> None:
    """Write a line for each row. `records` are JSON objects, to which the columns are added."""
    keys = [f"{key}: " for key in as_json(pa.array(names))]
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        block, lines = slice(first, first + _ROWS_AT_ONCE), []
        rows = zip(*(as_json(column[block]) for column in columns), strict=True)
        for row, record in zip(
            rows, records[block] if records else itertools.repeat("{}"), strict=False
        ):
            own = " ".join(map(str.strip, record[1:-1].split("\n"))).strip()  # on one line
            fields = [own] * bool(own) + list(map(str.__add__, keys, row))
            lines.append("{" + ", ".join(fields) + "}\n")
        stream.write("".join(lines).encode())


def _marked(column: Any) -> tuple[Any, int]:
    kind = getattr(column.type, "value_type", column.type)
    if not re.search("string|binary", str(kind)) or pa.types.is_nested(column.type):
        return column, 0
    cells = as_text(column)
    live = compute.match_substring_regex(cells, r"^[\t\r]|^\s*(=|[-+@]\s*\S)")
    live = compute.and_not(live, compute.match_substring_regex(cells, ANY_NUMBER))
    marked = compute.if_else(live, compute.binary_join_element_wise("'", cells, ""), cells)
    return marked, count_true(live)


def _write_text(stream: Stream, names: list[str], columns: list[Any], delimiter: str) -> None:
    # Arrow's own writer quotes every text cell, which would change how they were typed.
    def write(block: list[Any]) -> None:
        cells = [_cells(column, delimiter) for column in block]
        lines = compute.binary_join_element_wise(*cells, delimiter).to_pylist()
        stream.write(("\n".join(lines) + "\n").encode())

    write([pa.array([name]) for name in names])
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        write([column[first : first + _ROWS_AT_ONCE] for column in columns])


def _cells(column: Any, delimiter: str) -> Any:
    cells = as_text(column)
    special = compute.match_substring_regex(cells, f'["\r\n{delimiter}]')
    if not compute.any(special).as_py():
        return cells
    quoted = compute.binary_join_element_wise(
        '"', compute.replace_substring(cells, '"', '""'), '"', ""
    )
    return compute.if_else(special, quoted, cells)
