"""Proving that a file in an output folder is an earlier result, and so may be replaced."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.notices import collected_warnings
from .._table.choice import FOLLOWS_CLUSTER
from .._table.numbers import parse_column
from .._table.table import Table
from .cells import as_text
from .pieces import Piece, cut_shard
from .readers.arrow import ROW_INDEX
from .readers.common import Dialect
from .writing import format_of

_ATTRIBUTE = "user.rwcluster"
_BYTES, _ROWS = 2**20, 1000  # of the start of each file are compared


def signature(path: Path) -> bytes:
    """Return what changes when a file is written to."""
    status = path.lstat()
    return f"{status.st_size} {status.st_mtime_ns}".encode()


def mark(path: Path) -> None:
    """Note in an extended attribute that this is a result, where the file system has those."""
    with suppress(OSError, AttributeError):
        os.setxattr(path, _ATTRIBUTE, signature(path))


def is_marked(path: Path) -> bool:
    """Say whether `mark` was called on the file, and it has not changed since."""
    with suppress(OSError, AttributeError):
        return os.getxattr(path, _ATTRIBUTE) == signature(path)
    return False


def holds_result_for(path: Path, pieces: list[Piece], dialect: Dialect) -> bool:
    """Say whether a file starts with these pieces' own rows, and adds nothing but our columns.

    This recognises results that have no mark: those of earlier releases, and copies.
    """
    with suppress(OSError, ValueError, EOFError, MemoryError), collected_warnings():
        if not path.stat().st_size:
            return True
        given, kind = next(pieces[0].blocks(dialect, _BYTES)), format_of(path)
        if kind == "npy":
            labels, count = (
                np.load(path, mmap_mode="r"),
                (pieces[-1].rows or slice(len(given))).stop,
            )
            return (
                labels.shape == (count,)
                and labels.dtype == np.int64
                and labels.min(initial=0) >= -1
            )
        ours = Dialect(header=True, delimiter=kind if len(kind) == 1 else None)
        written = cut_shard(str(path), path, ours, 64 * _BYTES, strict=False)[0]
        return _adds_labels(next(written.blocks(ours, _BYTES)), given)
    return False


def _adds_labels(written: Table, given: Table) -> bool:
    names = written.names.copy()
    while names and FOLLOWS_CLUSTER.fullmatch(names[-1]):
        names.pop()
    if names[-1:] != ["cluster"] or not (count := min(len(written), len(given), _ROWS)):
        return names[-1:] == ["cluster"] and not len(written)
    carried = list(given.carried)
    for place, name in enumerate(names[:-1]):
        # A column keeps its place if it was renamed, and its name if others were left out.
        sources = {*carried[place : place + 1], *(i for i in carried if given.names[i] == name)}
        cells = written.columns[place][:count]
        if name != ROW_INDEX and not any(_same(cells, given.columns[i][:count]) for i in sources):
            return False
    return True


def _same(written: Any, given: Any) -> bool:
    """Parquet holds a text file's numbers as numbers, and text may have gained an apostrophe."""
    one, other = ([cell.lstrip("'") for cell in as_text(c).to_pylist()] for c in (written, given))
    if one == other:
        return True
    numbers = parse_column(written, ".")
    read = (parse_column(given, decimal).values for decimal in ".,")
    return not numbers.words and any(
        np.array_equal(numbers.values, r, equal_nan=True) for r in read
    )
