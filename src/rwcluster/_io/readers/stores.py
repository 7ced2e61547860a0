"""Reading some or all rows of an array in an HDF5 file or a Zarr store, AnnData's among them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..._table.table import Table
from .arrays import from_array
from .common import pick

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SPARSE = {"csr_matrix": sparse.csr_array, "csc_matrix": sparse.csc_array}


def is_store(path: Path) -> bool:
    if path.is_dir():
        return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb", buffering=0) as stream:
        head = stream.read(len(_HDF5))
        stream.seek(-len(head), os.SEEK_CUR)  # /dev/stdin may share its place with other readers
    return head == _HDF5


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    name = "zarr" if path.is_dir() else "h5py"
    try:
        library = import_module(name)
    except ImportError as error:
        raise ImportError(
            f'Reading {path} needs {name}. Install it: pip install "rwcluster[formats]"'
        ) from error
    try:
        if name == "zarr":
            yield library.open(str(path), mode="r")
        else:
            with library.File(path, "r", locking=False) as file:
                yield file
    except (RuntimeError, KeyError, TypeError) as error:  # which is how they report damage
        raise OSError(str(error)) from error


def _is_sparse(node: Any) -> bool:
    return node.attrs.get("encoding-type") in _SPARSE


def _tables(node: Any, path: str = "", depth: int = 0) -> Iterator[str]:
    """Yield the names of the arrays under a group that have rows and columns."""
    for name in sorted(node.keys()) if depth < 8 else ():  # links may go round in a circle
        if (child := node.get(name)) is None:
            continue
        if hasattr(child, "keys") and not _is_sparse(child):
            yield from _tables(child, f"{path}{name}/", depth + 1)
        elif _is_sparse(child) or len(getattr(child, "shape", None) or ()) == 2:
            yield path + name


def _chosen(root: Any, part: str | None) -> Any:
    if not hasattr(root, "keys"):
        return root
    names = list(_tables(root))
    if part is not None:
        # AnnData's users know an embedding by its key alone.
        for name in (part.strip("/"), f"obsm/{part}"):
            if name in names or hasattr(root.get(name), "shape"):
                return root[name]
    return root[pick(names, part, "array")]


def store_shape(path: Path, part: str | None) -> tuple[int, int] | None:
    """Return the rows of the chosen array and the bytes of each, or None if it is sparse."""
    with _opened(path) as root:
        if _is_sparse(array := _chosen(root, part)):
            return None
        rows, *others = array.shape or (1,)
        return rows, max(4, array.dtype.itemsize) * int(np.prod(others))


def read_store(path: Path, part: str | None, rows: slice = slice(None)) -> Table:
    with _opened(path) as root:
        if _is_sparse(array := _chosen(root, part)):
            entries = tuple(array[name][...] for name in ("data", "indices", "indptr"))
            matrix = _SPARSE[array.attrs["encoding-type"]](entries, tuple(array.attrs["shape"]))
            matrix.check_format(full_check=True)
            table = Table.of_matrix(sparse.csr_array(matrix))
        else:
            table = from_array(np.asarray(array[rows] if array.shape else array[...]))
        of_cells = array.name.lstrip("/").partition("/")[0] in ("X", "obsm", "obsp", "layers")
        if table.bare and of_cells and root.attrs.get("encoding-type") == "anndata":
            return table.with_columns(_frame(root["obs"], rows))
        return table


def _frame(group: Any, rows: slice) -> dict[str, Any]:
    """Return the columns of a data frame that AnnData has stored, with its index first."""
    names = [group.attrs["_index"], *group.attrs["column-order"]]
    return {"obs_names" if n == "_index" else str(n): _column(group[n], rows) for n in names}


def _column(node: Any, rows: slice) -> Any:
    if not hasattr(node, "keys"):
        values = node[rows]
        if values.dtype.kind in "biuf":
            return pa.array(values)
        return pa.array([v.decode() if isinstance(v, bytes) else v for v in values], pa.string())
    if "codes" in node:
        codes = node["codes"][rows]
        return _column(node["categories"], slice(None)).take(pa.array(codes, mask=codes < 0))
    values, absent = _column(node["values"], rows), node["mask"][rows]
    return values.take(pa.array(np.arange(len(values)), mask=absent))
