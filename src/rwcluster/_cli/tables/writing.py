"""Writing a table in the format that its file name asks for."""

import gzip
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from ..files import is_stream, replacing
from ..messages import counted
from .doubts import warn
from .numbers import ANY_NUMBER, count_true

_FORMATS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".parquet": "parquet", ".npy": "npy"}
_ROWS_AT_ONCE = 2**16


def format_of(path: Path | None) -> str:
    """Return a delimiter, "parquet" or "npy"."""
    if path is None or is_stream(path):
        return ","
    name = path.name.lower()
    found = _FORMATS.get(Path(name.removesuffix(".gz")).suffix)
    if found is None or (len(found) > 1 and name.endswith(".gz")):
        raise ValueError(f"--output {path}: write .csv or .tsv (also with .gz), .parquet or .npy.")
    return found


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
    with replacing(path) as stream:
        if kind == "npy":
            np.save(stream, columns[-1].to_numpy())
        elif kind == "parquet":
            parquet.write_table(pa.table(columns, names=names), stream)
        elif path is not None and path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as zipped:  # the same bytes each time
                _write_text(zipped, names, columns, kind)
        else:
            _write_text(stream, names, columns, kind)


def _marked(column: Any) -> tuple[Any, int]:
    kind = getattr(column.type, "value_type", column.type)
    if not re.search("string|binary", str(kind)) or pa.types.is_nested(column.type):
        return column, 0
    cells = _as_text(column)
    live = compute.match_substring_regex(cells, r"^[\t\r]|^\s*(=|[-+@]\s*\S)")
    live = compute.and_not(live, compute.match_substring_regex(cells, ANY_NUMBER))
    marked = compute.if_else(live, compute.binary_join_element_wise("'", cells, ""), cells)
    return marked, count_true(live)


def _write_text(
    stream: BinaryIO | gzip.GzipFile, names: list[str], columns: list[Any], delimiter: str
) -> None:
    # Arrow's own writer quotes every text cell, which would change how they were typed.
    def write(block: list[Any]) -> None:
        cells = [_cells(column, delimiter) for column in block]
        lines = compute.binary_join_element_wise(*cells, delimiter).to_pylist()
        stream.write(("\n".join(lines) + "\n").encode())

    write([pa.array([name]) for name in names])
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        write([column[first : first + _ROWS_AT_ONCE] for column in columns])


def _as_text(column: Any) -> Any:
    try:
        cells = column.cast(pa.string())
    except pa.ArrowException:  # lists, structs and raw bytes
        cells = pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())
    return cells.fill_null("")


def _cells(column: Any, delimiter: str) -> Any:
    cells = _as_text(column)
    special = compute.match_substring_regex(cells, f'["\r\n{delimiter}]')
    if not compute.any(special).as_py():
        return cells
    quoted = compute.binary_join_element_wise(
        '"', compute.replace_substring(cells, '"', '""'), '"', ""
    )
    return compute.if_else(special, quoted, cells)
