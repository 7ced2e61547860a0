"""Telling a file's format by its content, and reading arrays."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import python_calamine
from scipy import sparse

from .frames import read_parquet
from .table import Dialect, Table, numbered_names, pick
from .text import read_text
from .workbooks import read_workbook

_COMPRESSIONS: dict[bytes | tuple[bytes, ...], Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_DAMAGE = (
    EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException,
    python_calamine.CalamineError,
)  # fmt: skip


def read_table(source: str, dialect: Dialect) -> Table:
    content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    name = "standard input" if source == "-" else source
    try:
        table = _read(content, dialect)
    except _DAMAGE as error:
        raise ValueError(f"{name} is damaged or cut short: {error}") from error
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    if (not table.columns and table.matrix is None) or not len(table):
        raise ValueError(f"{name} has no rows of data.")
    return table


def _read(content: bytes, dialect: Dialect) -> Table:
    for magic, decompress in _COMPRESSIONS.items():
        if content.startswith(magic):
            content = decompress(content)
    stream = io.BytesIO(content)
    if content.startswith(b"PAR1") and b"\0" in content[:4096]:
        return read_parquet(content)
    if content.startswith(b"\x93NUMPY"):
        return _from_array(np.load(stream, allow_pickle=False))
    if content.startswith(b"PK\x03\x04"):
        members = zipfile.ZipFile(stream).namelist()
        stream.seek(0)
        if dialect.part is None and {"format.npy", "shape.npy", "data.npy"} <= set(members):
            return Table([], [], bare=True, matrix=sparse.csr_array(sparse.load_npz(stream)))
        if all(member.endswith(".npy") for member in members):
            with np.load(stream, allow_pickle=False) as arrays:
                return _from_array(arrays[pick(arrays.files, dialect.part, "array")])
        if not {"[Content_Types].xml", "mimetype"} & set(members):
            raise ValueError("it is a zip archive. Unpack the table first.")
        return read_workbook(content, dialect)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(content, dialect)
    return read_text(content, dialect)


def _from_array(array: Any) -> Table:
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    if array.dtype.names and array.ndim == 1:
        return Table(list(array.dtype.names), [pa.array(array[n]) for n in array.dtype.names])
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise ValueError(
            f"it holds {array.dtype} with shape {array.shape}. Save real numbers, with one row "
            "for each point."
        )
    narrow = array.dtype.kind == "f" and array.itemsize <= 4
    array = array.astype(np.float32 if narrow else np.float64, copy=False)
    array = array[:, None] if array.ndim == 1 else array
    return Table(numbered_names(array.shape[1]), list(map(pa.array, array.T)), bare=True)
