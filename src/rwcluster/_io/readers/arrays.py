"""Reading NumPy's files and Matrix Market."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..._arrays.typing import HostArray
from ..._runtime.imports import importing
from ..._table.table import Table
from ..._words import listed
from .common import joined, pick
from .compression import Room

NPY = b"\x93NUMPY"
_REAL = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
_VALUES = {
    "real": [_REAL],
    "double": [_REAL],
    "integer": [r"[-+]?\d+"],
    "unsigned-integer": [r"\d+"],
    "pattern": [],
}


def read_npy(content: bytes, part: str | None) -> Table:
    """Read every array of a file, which `cat` or repeated saves may have filled with several."""
    stream = io.BytesIO(content)
    arrays: dict[str, HostArray] = {}
    while (at := stream.tell()) < len(content):
        if not content.startswith(NPY, at):
            raise ValueError(
                f"its last {len(content) - at:,} bytes are not part of any .npy array. Save the "
                "data again."
            )
        arrays[str(len(arrays) + 1)] = np.lib.format.read_array(stream, allow_pickle=False)
    if len(arrays) > 1 and part is not None:
        return from_array(arrays[pick(list(arrays), part, "array")])
    if len({array.shape[1:] for array in arrays.values()}) > 1:
        shapes = listed([f"{number} of shape {array.shape}" for number, array in arrays.items()])
        raise ValueError(f"it holds arrays that cannot be stacked: {shapes}. Pick with --array.")
    return joined(list(map(from_array, arrays.values())), "arrays")


def read_npz(content: bytes, part: str | None) -> Table:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        if part is None and {"format", "shape", "data"} <= set(arrays.files):
            return Table.of_matrix(sparse.csr_array(sparse.load_npz(io.BytesIO(content))))
        return from_array(arrays[pick(arrays.files, part, "array")])


def from_array(array: HostArray) -> Table:
    """Return a matrix of floats, or the named columns of a structured array."""
    if array.dtype.names and array.ndim == 1:
        columns = dict(_fields(array))
        return Table(list(columns), list(columns.values()), typed=True)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise ValueError(
            f"it holds {array.dtype} with shape {array.shape}. Save real numbers, with one row "
            "for each point."
        )
    narrow = array.dtype.kind == "f" and array.itemsize <= 4
    array = array.astype(np.float32 if narrow else np.float64, copy=False)
    return Table.of_matrix(array[:, None] if array.ndim == 1 else array)


def _fields(array: HostArray, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the columns of a structured array. Nested ones get names like `position.x`."""
    for name in array.dtype.names or ():
        if array.dtype[name].names:
            yield from _fields(array[name], f"{prefix}{name}.")
        else:
            yield prefix + name, as_column(array[name], prefix + name)


def as_column(values: HostArray, name: str) -> Any:
    """Return the values for Arrow: bytes as text, HDF5's enums by name, and arrays as lists."""
    if values.ndim > 1:
        flat, width = as_column(values.ravel(), name), int(np.prod(values.shape[1:]))
        return pa.LargeListArray.from_arrays(width * np.arange(len(values) + 1), flat)
    if (metadata := values.dtype.metadata) and "enum" in metadata:
        words = {code: word for word, code in metadata["enum"].items()}
        return pa.array([words.get(code, str(code)) for code in values.tolist()], pa.string())
    try:
        if values.dtype.kind not in "OSTUV":
            return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))
        column = pa.array(values.tolist(), None if len(values) else pa.string())
    except pa.ArrowException as error:
        raise ValueError(
            f"its column {name!r} holds {values.dtype}, which is neither text nor real numbers. "
            "Save the table without it."
        ) from error
    with suppress(pa.ArrowException):  # bytes that are not UTF-8 stay as they are
        return column.cast(pa.string()) if pa.types.is_binary(column.type) else column
    return column


def read_matrix_market(text: str, room: Room) -> Table:
    """Read a dense or sparse matrix, after checking each line, which SciPy does not."""
    head = re.match(
        r"\n*%%MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(\S+).*\n"
        r"(?:[ \t\r]*(?:%.*)?\n)*"
        r"[ \t]*(\d{1,15})[ \t]+(\d{1,15})(?:[ \t]+(\d{1,15}))?[ \t\r]*\n",
        text,
        re.IGNORECASE,
    )
    if not head or head[2].lower() not in _VALUES:
        raise ValueError(
            "it starts like Matrix Market, but its header does not declare a matrix of real "
            "numbers and its size. Write it again with scipy.io.mmwrite."
        )
    rows, columns, entries = (int(count or 0) for count in head.groups()[2:])
    listed_by_place = head[1].lower() == "coordinate"
    room.check(8 * (rows + columns + 2 * entries if listed_by_place else rows * columns))
    # SciPy takes the start of "1,5" for a number, and passes over the rest of a line.
    entry = "[ \t]+".join([r"\d+"] * 2 * listed_by_place + _VALUES[head[2].lower()])
    if bad := re.compile(rf"(?m)^(?![ \t]*(?:{entry})?[ \t\r]*$).+").search(text, head.end()):
        line = text.count("\n", 0, bad.start()) + 1
        raise ValueError(f"line {line} is not a valid matrix entry: {bad[0][:60]!r}. Fix it.")
    if not rows * columns:
        return Table([], [])
    with importing():
        from scipy.io import mmread
    try:
        with warnings.catch_warnings(action="ignore"):  # of the type that it returns
            found = mmread(io.BytesIO(f"{text.strip()}\n".encode()))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"its entries do not match its Matrix Market header: {error}") from error
    if not sparse.issparse(found):
        return from_array(found)
    table = Table.of_matrix(sparse.csr_array(found))
    table.notes.append(
        "each row of the matrix is a point; if it is genes by cells, transpose it first"
    )
    return table
