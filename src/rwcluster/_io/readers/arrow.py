"""Reading Parquet and Arrow's files, and what pandas notes in them about its columns."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import feather, parquet

from ..._runtime.imports import importing
from ..._table.table import Table
from .common import joined
from .tensors import LONGEST_VECTOR, as_plain_lists, extension_name, is_spark_vector

_PARQUET = b"PAR1"
ROW_INDEX = "__index_level_0__"  # as pandas stores an index that has no name


def read_parquet(content: bytes) -> Table:
    tables, rest = [], memoryview(content)
    while rest:
        if rest[:4] != _PARQUET:
            raise ValueError("it is Parquet with other data appended. Give the Parquet file alone.")
        end = _end_of_first(rest)
        tables.append(_parquet_file(rest[:end]).read())
        rest = rest[end:]
    return _stacked(tables, "Parquet files")


def read_parquet_rows(path: Path, rows: slice) -> Table:
    """Read a run of a large file's rows, and hold little else, however long its row groups are."""
    with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
        notes, batches = file.metadata, []
        starts = np.cumsum([0, *(notes.row_group(i).num_rows for i in range(notes.num_row_groups))])
        groups = np.flatnonzero((starts[1:] > rows.start) & (starts[:-1] < rows.stop)).tolist()
        at, step = int(starts[groups[0]]), max(1, (rows.stop - rows.start) // 8)
        for batch in file.iter_batches(step, groups, use_threads=False):
            if at + len(batch) > rows.start:
                batches.append(batch[max(rows.start - at, 0) : rows.stop - at])
            if (at := at + len(batch)) >= rows.stop:
                break
        return from_batches(batches, file.schema_arrow, notes.num_rows, rows.start)


def from_batches(batches: list[Any], schema: Any, count: int, first: int) -> Table:
    """Return a run of rows that starts at row `first` of a file with `count`."""
    stored = pa.Table.from_batches(batches, schema)
    return _from_arrow(stored, whole=(count, slice(first, first + len(stored))))


def _parquet_file(content: memoryview) -> Any:
    return parquet.ParquetFile(pa.BufferReader(content))


def _column_chunks(notes: Any) -> list[Any]:
    """Return what a Parquet footer notes on each column of each row group."""
    groups = map(notes.row_group, range(notes.num_row_groups))
    return [group.column(i) for group in groups for i in range(group.num_columns)]


def _spare_bytes(notes: Any, size: int) -> int:
    """Return how many of a Parquet file's bytes its columns and footer do not account for."""
    stored = sum(chunk.total_compressed_size for chunk in _column_chunks(notes))
    return int(size - stored - notes.serialized_size)


def measure_parquet(path: Path) -> tuple[int, int] | None:
    """Return a file's rows and its bytes in memory, or None if another may stand in front of it."""
    notes, size, unpacked = parquet.read_metadata(path), path.stat().st_size, 0
    if _spare_bytes(notes, size) >= 0.1 * size + 2**12:
        return None
    vectors = {f"{f.name}.size" for f in notes.schema.to_arrow_schema() if is_spark_vector(f)}
    for chunk in _column_chunks(notes):
        unpacked += max(chunk.total_uncompressed_size, 4 * chunk.num_values)
        if chunk.path_in_schema in vectors and chunk.statistics:  # sparse ones are filled in
            unpacked += 8 * chunk.num_values * min(chunk.statistics.max or 0, LONGEST_VECTOR)
    return notes.num_rows, unpacked


def _end_of_first(content: memoryview) -> int:
    """Parquet is read from its end, so the bytes of a file in front would go unnoticed."""
    spare = _spare_bytes(_parquet_file(content).metadata, len(content))
    for mark in re.finditer(_PARQUET, content[:spare]):
        with suppress(pa.ArrowException, OSError):
            _parquet_file(content[: mark.end()])
            return mark.end()
    return len(content)


def read_feather(content: bytes) -> Table:
    """As Parquet, it is read from its end. A file ends at the first of its marks that can."""
    mark = b"FEA1" if content.startswith(b"FEA1") else b"ARROW1"
    tables, start = [], 0
    for found in re.finditer(mark, content):
        if found.start() > start and content.startswith(mark, start):
            with suppress(pa.ArrowException, OSError):
                part = pa.BufferReader(memoryview(content)[start : found.end()])
                tables.append(feather.read_table(part))
                start = found.end()
    if start < len(content):
        raise EOFError(f"its last {len(content) - start:,} bytes are not a complete Feather file")
    return _stacked(tables, "Feather files")


def read_arrow_stream(content: bytes) -> Table:
    tables, source = [], pa.BufferReader(content)
    while source.tell() < len(content):
        tables.append(pa.ipc.open_stream(source).read_all())
    return _stacked(tables, "Arrow streams")


def _stacked(stored: list[Any], noun: str) -> Table:
    """Put the tables of files that were joined end to end below each other."""
    tables = list(map(_from_arrow, stored))
    # They may be slices of a frame, of which only the one that starts at 0 has no index.
    if len({len(table.names) for table in tables}) > 1:
        tables = [_from_arrow(one, with_count=True) for one in stored]
    return joined(tables, noun)


def _from_arrow(
    stored: Any, with_count: bool = False, whole: tuple[int, slice] | None = None
) -> Table:
    """If these are only some rows of a file, `whole` gives the number of all, and which."""
    count, rows = whole or (len(stored), slice(None))
    stored.validate(full=True)  # Arrow takes its own files on trust, and would crash on damage
    names, columns = stored.column_names, list(map(_without_views, stored.columns))
    labels: set[str] = set()
    with suppress(ValueError, KeyError, TypeError, AttributeError):  # any program may write there
        notes = stored.schema.pandas_metadata or {}
        labels |= {c["field_name"] for c in notes["columns"] if c["pandas_type"] == "categorical"}
        for index in notes["index_columns"]:
            if isinstance(index, str):
                labels.add(index)
            elif values := _stored_range(index, count, with_count):
                name, values = index["name"], values[rows]
                names.append(ROW_INDEX if name is None or name in names else str(name))
                columns.append(pa.array(np.arange(values.start, values.stop, values.step)))
                labels.add(names[-1])
    for i, field in enumerate(stored.schema):
        if extension_name(field) == "pandas.period":
            labels.add(field.name)
            columns[i] = _periods(field, columns[i])
        else:
            columns[i] = as_plain_lists(field, columns[i])
    return Table(
        names, columns, typed=True, annotations={i for i, n in enumerate(names) if n in labels}
    )


def _without_views(column: Any) -> Any:
    """Polars writes text as views, which few of Arrow's functions take."""
    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    if pa.types.is_dictionary(column.type) and column.type.value_type in plain:
        return pa.array(column.to_pylist(), plain[column.type.value_type]).dictionary_encode()
    return column.cast(plain[column.type]) if column.type in plain else column


def _stored_range(index: dict[str, Any], rows: int, with_count: bool) -> range | None:
    """A range is stored as its ends alone. Return it, unless it only counts the rows."""
    values = range(index["start"], index["stop"], index["step"])
    counts = index["name"] is None and values == range(rows)
    return None if (counts and not with_count) or len(values) != rows else values


def _periods(field: Any, column: Any) -> Any:
    """Return periods as text like 2024-03, or without pandas as the ordinals that it stored."""
    column = column.combine_chunks()
    ordinals = getattr(column, "storage", column)
    with suppress(ImportError, ValueError, AttributeError, KeyError):
        with importing():
            from pandas import PeriodIndex
        frequency = getattr(field.type, "freq", None)  # which it has once pandas is loaded
        frequency = frequency or json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
        periods = PeriodIndex.from_ordinals(ordinals.fill_null(0).to_numpy(), freq=frequency)
        absent = ordinals.is_null().to_numpy(zero_copy_only=False)
        return pa.array(np.asarray(periods.astype(str), object), pa.string(), mask=absent)
    return ordinals
