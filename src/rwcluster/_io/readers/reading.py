"""Telling a file's format by its content."""

import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import pyarrow as pa
import python_calamine

from ..._runtime.memory import format_size
from ..._table.table import Table
from .arff import is_arff, read_arff
from .arrays import NPY, read_matrix_market, read_npy, read_npz
from .arrow import read_arrow_stream, read_feather, read_parquet
from .common import Dialect
from .compression import Room, unpacked
from .encodings import decoded
from .records import is_json, read_json
from .refusals import binary_refusal, refuse_buried, refuse_text
from .stores import is_store, read_store
from .text import read_text
from .workbooks import XLS, read_workbook

_DAMAGE = (
    EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException,
    python_calamine.CalamineError, TokenError,
)  # fmt: skip
_MARKS: dict[str, bytes | tuple[bytes, ...]] = {
    "npy": NPY,
    "zip": b"PK\x03\x04",
    "xls": XLS,
    "parquet": b"PAR1",
    "feather": (b"ARROW1", b"FEA1"),
    "arrow stream": b"\xff\xff\xff\xff",
}
_ZIP_END = b"PK\x05\x06"


def read_table(
    source: str,
    dialect: Dialect,
    room: Room | None = None,
    name: str | None = None,
    may_be_empty: bool = False,
) -> Table:
    name = name or ("standard input" if source == "-" else source)
    room, size = room or Room.under(None), ""
    try:
        if source != "-" and is_store(Path(source)):
            with naming(name):
                table = read_store(Path(source), dialect.part)
        else:
            content = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
            with naming(name):
                content = unpacked(content, room)
                size = f"'s {format_size(len(content))}"
                table = read_content(content, dialect, room)
    except MemoryError as error:
        raise MemoryError(
            f"Reading {name}{size} ran out of memory. Allow more, or save the table as Parquet or "
            ".npy and give --workers."
        ) from error
    if not (len(table) or may_be_empty):
        raise ValueError(f"{name} has no rows of data.")
    return table


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name in the errors of reading it."""
    try:
        yield
    except (MemoryError, FileNotFoundError, PermissionError):  # Arrow's are also its other errors
        raise
    except _DAMAGE as error:
        raise ValueError(f"{name} is damaged or cut short: {error}") from error
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def binary_format(head: bytes) -> str | None:
    """Return the name of the binary format that starts so, if it is one that is read."""
    if (
        b"\0" in head[:4096] or not head[:4].isalnum()
    ):  # a header of text may start with the same letters
        return next((name for name, mark in _MARKS.items() if head.startswith(mark)), None)
    return None


def text_format(text: str) -> str | None:
    """Return the name of the format that starts so, or None for delimited text."""
    if text[:14].lower() == "%%matrixmarket":
        return "matrix market"
    return "arff" if is_arff(text) else "json" if is_json(text) else None


def read_content(content: bytes, dialect: Dialect, room: Room) -> Table:
    """Read the whole content of a file, once it is unpacked, with the reader of its format."""
    match binary_format(content):
        case "npy":
            return read_npy(content, dialect.part)
        case "zip":
            return _read_zip(content, dialect, room)
        case "xls":
            return read_workbook(content, dialect)
        case "parquet":
            return read_parquet(content)
        case "feather":
            return read_feather(content)
        case "arrow stream" if content[7:8] == b"\0":  # the top byte of its schema's length
            return read_arrow_stream(content)
    if refusal := binary_refusal(content):
        raise refusal
    text = decoded(content, dialect.encoding)
    if not dialect.delimiter:
        # Empty lines in place of the skipped ones keep the numbers of the rest.
        *skipped, rest = text.split("\n", dialect.skip_rows)
        lined = "\n" * len(skipped) + rest
        match text_format(rest):
            case "matrix market":
                return read_matrix_market(lined, room)
            case "arff":
                return read_arff(lined, room)
            case "json":
                return read_json(lined)
        refuse_text(rest)
        refuse_buried(lined[: 2**16])
    return read_text(text, dialect)


def _read_zip(content: bytes, dialect: Dialect, room: Room) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members, names = archive.infolist(), archive.namelist()
    # A zip is read from its end, which would pass over a file in front of it.
    after = content[content.rindex(_ZIP_END) + 22 + len(archive.comment) :]
    if min((member.header_offset for member in members), default=1) or after.strip(b"\0\r\n"):
        raise ValueError(
            "it is a zip file (.npz or a workbook) joined with other data. Give one file, with "
            "all the rows in it."
        )
    if all(name.endswith(".npy") for name in names):
        wanted = [m for m in members if dialect.part in (None, m.filename.removesuffix(".npy"))]
        room.check(max((member.file_size for member in wanted), default=0))
        return read_npz(content, dialect.part)
    if any(name.endswith("/data.pkl") for name in names):
        raise ValueError("it is a PyTorch file, which rwcluster does not read. Save it as .npy.")
    if not {"[Content_Types].xml", "mimetype"} & set(names):
        raise ValueError("it is a zip archive. Unpack the table first.")
    room.check(max(member.file_size for member in members))
    return read_workbook(content, dialect)
