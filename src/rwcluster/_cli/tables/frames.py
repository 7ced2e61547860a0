"""Reading Parquet, and what pandas notes in it about columns that are not measurements."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from .table import Table


def read_parquet(content: bytes) -> Table:
    stored = parquet.ParquetFile(pa.BufferReader(content)).read()
    table = Table(stored.column_names, stored.columns, typed=True)
    labels: set[str] = set()
    with suppress(ValueError, KeyError, TypeError, AttributeError):  # any program may write there
        notes = stored.schema.pandas_metadata or {}
        labels |= {c["field_name"] for c in notes["columns"] if c["pandas_type"] == "categorical"}
        for index in notes["index_columns"]:
            labels |= {index} if isinstance(index, str) else _add_range(table, index)
    for i, field in enumerate(stored.schema):
        if (frequency := _period_frequency(field)) is not None:
            labels.add(field.name)
            table.columns[i] = _periods(table.columns[i], frequency)
    table.labels = {i for i, name in enumerate(table.names) if name in labels}
    return table


def _add_range(table: Table, index: dict[str, Any]) -> set[str]:
    """A range is stored as its ends alone. Make it a column, unless it only counts the rows."""
    values = range(index["start"], index["stop"], index["step"])
    if len(values) != len(table) or (index["name"] is None and values == range(len(table))):
        return set()
    name = index["name"]
    name = "__index_level_0__" if name is None or name in table.names else str(name)
    table.names.append(name)
    table.columns.append(pa.array(np.arange(values.start, values.stop, values.step)))
    return {name}


def _period_frequency(field: Any) -> str | None:
    if getattr(field.type, "extension_name", "") == "pandas.period":  # pandas is loaded
        return str(field.type.freq)
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    return str(json.loads(notes[b"ARROW:extension:metadata"])["freq"])


def _periods(column: Any, frequency: str) -> Any:
    """Return periods as text like 2024-03, or without pandas as the ordinals that it stored."""
    column = column.combine_chunks()
    ordinals = getattr(column, "storage", column)
    with suppress(ImportError, ValueError, AttributeError):
        from pandas import PeriodIndex

        periods = PeriodIndex.from_ordinals(ordinals.fill_null(0).to_numpy(), freq=frequency)
        absent = ordinals.is_null().to_numpy(zero_copy_only=False)
        return pa.array(np.asarray(periods.astype(str), object), pa.string(), mask=absent)
    return ordinals
