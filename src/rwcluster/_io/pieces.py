"""Cutting a shard into runs of rows that one task can read."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._runtime.memory import format_size
from .._runtime.notices import collected_warnings
from .._table.table import Table
from .folder_names import FolderValue, with_folder_values
from .readers.arrays import from_array
from .readers.arrow import measure_parquet, read_parquet_rows
from .readers.common import Dialect
from .readers.compression import Room
from .readers.reading import binary_format, naming, read_table
from .readers.stores import is_store, measure_store, read_store
from .readers.streams import read_in_blocks

_MOST_ROWS = 2**20
_PIECE_SHARE = 1 / 24  # of a worker's memory; reading and writing text takes nine times its size


class Piece(NamedTuple):
    """A run of a shard's rows, not yet read. A fit's only input is read at once, and held."""

    name: str  # of its shard, as the user knows it
    path: Path
    kind: str  # "store", "npy", "parquet", or "other"
    size: int  # roughly, in bytes
    rows: slice | None = None  # None is the whole shard
    room: Room | None = None  # for one that may be compressed
    table: Table | None = None  # if it is held
    folder_values: tuple[FolderValue, ...] = ()

    @classmethod
    def held(cls, source: str, dialect: Dialect, memory_limit: str | None) -> "Piece":
        """Read a file, a pipe or, for "-", standard input."""
        table = read_table(source, dialect, Room.under(memory_limit))
        return cls(source, Path(source), "other", 0, table=table)

    def naming(self) -> AbstractContextManager[None]:
        """Put its shard's name in errors, unless it is the only input."""
        return naming(self.name) if self.table is None else nullcontext()

    def collecting_warnings(self) -> AbstractContextManager[list[str]]:
        """Hold back a shard's warnings. Those of the only input come before any error."""
        return collected_warnings() if self.table is None else nullcontext([])

    @property
    def first(self) -> int:
        return int(self.rows.start) if self.rows else 0

    def read(self, dialect: Dialect, memory_limit: str | None) -> Table:
        return with_folder_values(self._read_file(dialect, memory_limit), self.folder_values)

    def _read_file(self, dialect: Dialect, memory_limit: str | None) -> Table:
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

    def blocks(
        self, dialect: Dialect, size: int, memory_limit: str | None = None
    ) -> Iterator[Table]:
        """Yield it as tables of about `size` bytes where its format allows that, or else whole."""
        table = None
        if self.kind == "other":
            for table in read_in_blocks(self.path, self.name, dialect, size):
                yield with_folder_values(table, self.folder_values)
        if table is None:
            yield self.read(dialect, memory_limit)


def cut_shard(name: str, path: Path, dialect: Dialect, memory: int, strict: bool) -> list[Piece]:
    """Plan for `memory` bytes. If `strict`, for workers, refuse what they cannot read."""
    with naming(name):
        kind, rows, size = _measure(path, dialect.part, strict)
    most = int(memory * _PIECE_SHARE)
    if rows is None:
        if strict and size > most:
            raise ValueError(
                f"{name} is {format_size(size)} and has to be read at once, which is too much for "
                f"a worker with {format_size(memory)}. Split it into files of at most "
                f"{format_size(most)}, save it as Parquet or .npy, or raise --memory-limit."
            )
        room = Room(most, f"a worker with {format_size(memory)} can read only {format_size(most)}")
        return [Piece(name, path, kind, size, room=room if strict else None)]
    step = max(1, min(_MOST_ROWS, rows * most // max(size, 1)))
    if rows <= step and kind != "store":
        return [Piece(name, path, kind, size)]
    ends = np.linspace(0, rows, 1 + max(1, -(-rows // step))).astype(np.int64).tolist()
    each = size // (len(ends) - 1)
    return [Piece(name, path, kind, each, slice(*span)) for span in pairwise(ends)]


def _measure(path: Path, part: str | None, strict: bool) -> tuple[str, int | None, int]:
    """Return a shard's kind, its rows if it can be cut, and its bytes in memory or else on disk."""
    if is_store(path):
        rows, size, sparse = measure_store(path, part)
        if sparse and strict:
            raise ValueError(
                "the array is sparse, and so cannot be read in shards. Pick an embedding with "
                "--array, such as obsm/X_pca, or give this input alone with no workers."
            )
        return "store", None if sparse == "csc" else rows, size
    size = path.stat().st_size
    with path.open("rb") as stream:
        kind = binary_format(stream.read(4096))
    if kind == "parquet" and (measured := measure_parquet(path)):
        return kind, *measured
    if kind == "npy":
        with suppress(ValueError):  # reading it whole gives the better message
            array = np.load(path, mmap_mode="r")
            if array.ndim and array.offset + array.nbytes == size:
                return kind, len(array), array.size * max(4, array.itemsize)
    return kind if kind in ("parquet", "npy") else "other", None, size
