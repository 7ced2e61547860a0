"""Columns that are spelled in the names of folders, as in ``year=2020/part-0.parquet``."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from .._table.table import Table
from .readers.arrow import ROW_INDEX

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # 007 is a code, and stays text


class FolderValue(NamedTuple):
    """What all the rows of a shard have in one column."""

    name: str
    text: str | None
    whole: bool  # the column has whole numbers in all shards


def folder_values(paths: Sequence[Path], root: Path) -> list[tuple[FolderValue, ...]]:
    """Read the names of the folders between `root` and each file. All get the same columns."""
    found = []
    for path in paths:
        folders = Path(os.path.abspath(path)).relative_to(root).parent.parts  # noqa: PTH100
        pairs = (folder.split("=", 1) for folder in folders if "=" in folder[1:])
        found.append({unquote(k): None if v == _NO_VALUE else unquote(v) for k, v in pairs if k})
    whole: dict[str, bool] = {}
    for name, text in (pair for own in found for pair in own.items()):
        whole[name] = whole.get(name, True) and (text is None or bool(_WHOLE.fullmatch(text)))
    return [tuple(FolderValue(n, own.get(n), w) for n, w in whole.items()) for own in found]


def with_folder_values(table: Table, values: Sequence[FolderValue]) -> Table:
    """Add carried columns to a table, other than those that it has itself."""
    added = {
        name: pa.repeat(
            pa.scalar(text, pa.string()).cast("int64" if whole else "string"), len(table)
        )
        for name, text, whole in values
        if name not in table.names
    }
    if not added or not (table.names or table.bare):
        return table
    if table.bare:
        added = {table.names[i]: table.columns[i] for i in table.carried} | added
        own = replace(table, names=table.matrix_names)
        return replace(own.with_columns(added), from_folders=frozenset(added) - set(table.names))
    end = len(table.names) - (table.names[-1] == ROW_INDEX)  # which has to stay the last
    columns, moved = list(table.columns), {i + len(added) * (i >= end) for i in table.annotations}
    return replace(
        table,
        names=[*table.names[:end], *added, *table.names[end:]],
        columns=[*columns[:end], *added.values(), *columns[end:]],
        annotations=moved | set(range(end, end + len(added))),
        from_folders=frozenset(added),
    )
