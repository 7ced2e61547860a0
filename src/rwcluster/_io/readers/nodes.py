"""Reading one node of an HDF5 file or a Zarr store: an array, a sparse matrix or a data frame.

The last two are groups of arrays, laid out as AnnData does it. h5py and Zarr give their nodes the
same interface, so neither is imported here.
"""

from math import prod
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..._table.table import Table
from .arrays import as_column, from_array

_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


def is_group(node: Any) -> bool:
    """Say whether a node holds other nodes."""
    return hasattr(node, "keys")


def _texts(node: Any, name: str) -> list[str]:
    """Return the strings of an attribute. Writers store text or bytes, alone or in an array."""
    values = np.ravel(node.attrs.get(name, ())).tolist()
    return [v.decode() if isinstance(v, bytes) else v for v in values if isinstance(v, str | bytes)]


def encoding_of(node: Any) -> str:
    """Return AnnData's name for what a node holds, or "" if it has none."""
    return "".join(_texts(node, "encoding-type") or _texts(node, "h5sparse_format"))


def sparse_format(node: Any) -> str | None:
    """Return "csr" or "csc" for a sparse matrix."""
    kind = encoding_of(node).removesuffix("_matrix")
    return kind if kind in _SPARSE else None


def field_names(node: Any) -> tuple[str, ...]:
    """Return the columns of a compound array, and none for any other node."""
    return node.dtype.names or () if len(getattr(node, "shape", None) or ()) == 1 else ()


def is_frame(node: Any) -> bool:
    """Say whether a node is a group with an array for each column."""
    return is_group(node) and ("_index" in node.attrs or encoding_of(node) == "dataframe")


def _frame_names(group: Any) -> list[str]:
    """Return the columns of a data frame, with its index first."""
    index = "".join(_texts(group, "_index")) or "_index"
    return list(dict.fromkeys([index, *_texts(group, "column-order")]))


def shape_of(node: Any) -> tuple[int, ...]:
    """Return the shape of anything that `read_node` reads, and () for any other node."""
    if sparse_format(node):
        return tuple(map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape"))))
    if is_frame(node):
        index, *others = _frame_names(node)
        if is_group(column := node[index]):
            column = column["codes" if "codes" in column else "values"]
        return column.shape[0], len(others)
    return getattr(node, "shape", None) or ()


def size_of(node: Any) -> int:
    """Return roughly the bytes that a node takes once it is read."""
    if sparse_format(node):
        return size_of(node["data"]) + size_of(node["indices"])
    return prod(shape_of(node)) * (8 if is_frame(node) else max(4, int(node.dtype.itemsize)))


def read_node(node: Any, rows: slice) -> Table:
    """Read a run of rows. Those of a CSC matrix can be read only all at once."""
    if sparse_format(node):
        return Table.of_matrix(_sparse_matrix(node, rows))
    if is_frame(node):
        return _frame(node, rows)
    return from_array(np.asarray(node[rows] if node.shape else node[...]))


def _sparse_matrix(group: Any, rows: slice) -> Any:
    """Return the rows as CSR, checked, since SciPy takes its indices on trust."""
    kind, shape, starts = str(sparse_format(group)), shape_of(group), group["indptr"][...]
    if kind == "csr" and len(starts) == shape[0] + 1:  # or else SciPy reports the damage
        first, last, _ = rows.indices(shape[0])
        starts, shape = starts[first : last + 1], (last - first, shape[1])
    entries = slice(int(starts[0]), int(starts[-1]))
    arrays = group["data"][entries], group["indices"][entries], starts - starts[0]
    matrix = _SPARSE[kind](arrays, shape)
    matrix.check_format(full_check=True)
    return sparse.csr_array(matrix)


def _frame(group: Any, rows: slice) -> Table:
    """Return a data frame. Its index, which comes first, and its categories measure nothing."""
    names, columns, labels = _frame_names(group), [], {0}
    for place, name in enumerate(names):
        node = group[name]
        if is_group(node) and "codes" in node:
            columns.append(categorical(node["codes"][rows], node["categories"]))
            labels.add(place)
        elif "categories" in node.attrs:  # AnnData 0.7: a reference in HDF5, and a path in Zarr
            columns.append(categorical(node[rows], group[node.attrs["categories"]]))
            labels.add(place)
        else:
            columns.append(_column(node, rows))
    if len(set(map(len, columns))) > 1:
        raise OSError(f"the columns of {group.name} differ in length")
    return Table(names, columns, typed=True, annotations=labels)


def categorical(codes: Any, categories: Any) -> Any:
    """Return the category that each code stands for. A negative code is a missing value."""
    codes = np.asarray(codes, np.int64)
    return _column(categories, slice(None)).take(pa.array(codes, mask=codes < 0))


def _column(node: Any, rows: slice) -> Any:
    """Return a plain column, or one that is stored with a mask of its missing values."""
    if not is_group(node):
        return as_column(np.asarray(node[rows]), node.name)
    values = _column(node["values"], rows)
    return values.take(pa.array(np.arange(len(values)), mask=node["mask"][rows].astype(bool)))
