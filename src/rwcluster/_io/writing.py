"""Writing a table in the format that its file name asks for."""

import gzip
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from .._arrays.typing import HostArray
from .._runtime.files import is_stream, replacing
from .._runtime.notices import warn
from .._table.numbers import ANY_NUMBER, count_true, is_text
from .._words import counted
from .cells import as_json, as_text

_FORMATS = {
    ".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".jsonl": "json", ".ndjson": "json",
    ".parquet": "parquet", ".npy": "npy",
}  # fmt: skip
NAME_COLUMN = "cluster_name"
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


class Block(NamedTuple):
    """Some rows of a table to write."""

    names: list[str]
    columns: list[Any]  # Arrow arrays
    typed: bool = False  # text that a spreadsheet would take for a formula has to be marked
    records: list[str] | None = None  # JSON objects, to which the columns are added
    cells: list[Any] | None = None  # the columns before any text was read as numbers


def write_blocks(
    path: Path | None, blocks: Iterable[Block], types: list[Any] | None = None
) -> None:
    """Write one below the other; an .npy file gets the last column alone.

    `types` are those that Parquet is to give the first columns.
    """
    kind = format_of(path)
    with _opened(path) as stream:
        if kind == "npy":
            _write_npy(stream, (block.columns[-1].to_numpy() for block in blocks))
        elif kind == "parquet":
            _write_parquet(stream, blocks, types or [])
        elif kind == "json":
            for block in blocks:
                _write_json(stream, _distinct(block.names), block.columns, block.records)
        else:
            _write_delimited(stream, blocks, kind)


def _write_npy(stream: Any, parts: Iterable[HostArray]) -> None:
    def write_header(count: int) -> None:  # NumPy pads it to a length that any count fits in
        header = {"descr": np.dtype(np.int64).str, "fortran_order": False, "shape": (count,)}
        np.lib.format.write_array_header_1_0(stream, header)

    write_header(0)
    count = sum(stream.write(np.ascontiguousarray(part, np.int64).data) for part in parts) // 8
    stream.seek(0)
    write_header(count)


def _write_parquet(stream: Stream, blocks: Iterable[Block], types: list[Any]) -> None:
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            if writer and not len(block.columns[0]):
                continue
            first = map(_cast, block.columns, block.cells or block.columns, types)
            columns = [*first, *block.columns[len(types) :]]
            table = pa.table(columns, names=_distinct(block.names))
            writer = writer or stack.enter_context(parquet.ParquetWriter(stream, table.schema))
            writer.write_table(table)


def _cast(column: Any, cells: Any, kind: Any) -> Any:
    """Where other blocks make a column text, this one's numbers stay as they were typed."""
    column = cells if kind == pa.large_string() else column
    if not len(column):
        return pa.array([], kind)
    if kind == pa.large_string() and not is_text(column):
        column = compute.if_else(column.is_null(), None, as_text(column))
    return column.cast(kind)


def _write_delimited(stream: Stream, blocks: Iterable[Block], delimiter: str) -> None:
    count = 0
    for number, (names, columns, typed, *_) in enumerate(blocks):
        header = [pa.array([name]) for name in names] if number == 0 else []
        for rows in filter(None, (header, columns)):
            # The names of clusters may come from anywhere, whatever the input is.
            marked = [
                _marked(cells) if typed or name == NAME_COLUMN else (cells, 0)
                for name, cells in zip(names, rows, strict=True)
            ]
            rows, count = [c for c, _ in marked], count + sum(n for _, n in marked)
            _write_text(stream, rows, delimiter)
    if count:
        warn(
            f"An apostrophe now starts {counted(count, 'text cell')} that a spreadsheet would "
            "run as a formula. Parquet output keeps text as it is."
        )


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


def _write_text(stream: Stream, columns: list[Any], delimiter: str) -> None:
    # Arrow's own writer quotes every text cell, which would change how they were typed.
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        cells = [_cells(column[first : first + _ROWS_AT_ONCE], delimiter) for column in columns]
        lines = compute.binary_join_element_wise(*cells, delimiter).to_pylist()
        stream.write(("\n".join(lines) + "\n").encode())


def _cells(column: Any, delimiter: str) -> Any:
    cells = as_text(column)
    special = compute.match_substring_regex(cells, f'["\r\n{delimiter}]')
    if not compute.any(special).as_py():
        return cells
    quoted = compute.binary_join_element_wise(
        '"', compute.replace_substring(cells, '"', '""'), '"', ""
    )
    return compute.if_else(special, quoted, cells)
