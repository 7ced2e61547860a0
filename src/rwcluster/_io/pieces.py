"""Cutting a shard into runs of rows that one task can read."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from .._runtime.memory import format_size
from .._table.table import Table
from .readers.arrays import NPY, from_array
from .readers.arrow import read_parquet_rows
from .readers.common import Dialect
from .readers.compression import Room
from .readers.reading import naming, read_table
from .readers.stores import is_store, read_store, store_shape

_MOST_ROWS = 2**20
_PIECE_SHARE = 1 / 24  # of a worker's memory; reading and writing text takes nine times its size


class Piece(NamedTuple):
    name: str  # of its shard, as the user knows it
    path: Path
    kind: str  # "store", "npy", "parquet", or "other"
    size: int  # roughly, in bytes
    rows: slice | None = None  # None is the whole shard
    room: Room | None = None  # for one that may be compressed

    @property
    def first(self) -> int:
        return int(self.rows.start) if self.rows else 0

    def read(self, dialect: Dialect, memory_limit: str | None) -> Table:
        pa.default_memory_pool().release_unused()  # it would keep what the last piece took
        if self.rows is None:
            if not self.path.stat().st_size and self.kind == "other":
                return Table([], [])
            room = self.room or Room.under(memory_limit)
            return read_table(str(self.path), dialect, room, self.name, may_be_empty=True)
        with naming(self.name):
            if self.kind == "store":
                return read_store(self.path, dialect.part, self.rows)
            if self.kind == "npy":
                return from_array(np.asarray(np.load(self.path, mmap_mode="r")[self.rows]))
            return read_parquet_rows(self.path, self.rows)


def cut_shard(name: str, path: Path, dialect: Dialect, memory: int, strict: bool) -> list[Piece]:
    """Plan for `memory` bytes. If `strict`, refuse a shard that cannot be read in so few."""
    with naming(name):
        kind, rows, size = _measure(path, dialect.part)
    if rows is None:
        if strict and size > memory * _PIECE_SHARE:
            raise ValueError(
                f"{name} is {format_size(size)} and has to be read at once, which is too much for "
                f"a worker with {format_size(memory)}. Split it into files of at most "
                f"{format_size(memory * _PIECE_SHARE)}, save it as Parquet or .npy, or raise "
                "--memory-limit."
            )
        most = int(memory * _PIECE_SHARE)
        room = Room(most, f"a worker with {format_size(memory)} can read only {format_size(most)}")
        return [Piece(name, path, kind, size, room=room if strict else None)]
    step = max(1, min(_MOST_ROWS, int(rows * memory * _PIECE_SHARE / max(size, 1))))
    if rows <= step and kind != "store":
        return [Piece(name, path, kind, size)]
    ends = np.linspace(0, rows, 1 + max(1, -(-rows // step))).astype(np.int64).tolist()
    each = size // (len(ends) - 1)
    return [Piece(name, path, kind, each, slice(*span)) for span in pairwise(ends)]


def _measure(path: Path, part: str | None) -> tuple[str, int | None, int]:
    """Return a shard's kind, its rows if it can be cut, and its bytes in memory or else on disk."""
    if is_store(path):
        if (shape := store_shape(path, part)) is None:
            raise ValueError(
                "the array is sparse, and so cannot be read in shards. Pick an embedding with "
                "--array, such as obsm/X_pca, or give this input alone with no workers."
            )
        return "store", shape[0], shape[0] * shape[1]
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(b"PAR1") and b"\0" in head:
        notes = parquet.read_metadata(path)
        groups = list(map(notes.row_group, range(notes.num_row_groups)))
        columns = [group.column(i) for group in groups for i in range(group.num_columns)]
        stored = sum(column.total_compressed_size for column in columns) + notes.serialized_size
        if stored > 0.9 * size - 2**12:  # or else another file stands in front of it
            unpacked = (max(c.total_uncompressed_size, 4 * c.num_values) for c in columns)
            return "parquet", notes.num_rows, sum(unpacked)
        return "parquet", None, size
    if head.startswith(NPY):
        with suppress(ValueError):  # reading it whole gives the better message
            array = np.load(path, mmap_mode="r")
            if array.ndim and array.offset + array.nbytes == size:
                return "npy", len(array), array.size * max(4, array.itemsize)
        return "npy", None, size
    return "other", None, size
