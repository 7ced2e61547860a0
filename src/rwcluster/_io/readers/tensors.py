"""Turning the tensors and vectors of Arrow, Hugging Face and Spark into plain lists of numbers."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ..._runtime.notices import warn
from .compression import Room

LONGEST_VECTOR = 100_000  # that is filled in; Spark hashes words into 262,144 places
_HUGGING_FACE = re.compile(r"datasets\.features\.(?:features\.)?Array\dDExtensionType")
_SPARSE, _DENSE = 0, 1  # the types of Spark's vectors


def extension_name(field: Any) -> str:
    """Return the name of a column's extension type, whether or not its library is loaded."""
    stored = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    return str(getattr(field.type, "extension_name", stored))


def is_spark_vector(field: Any) -> bool:
    """Say whether a column has the layout of Spark ML's vectors."""
    names = [inner.name for inner in field.type] if pa.types.is_struct(field.type) else []
    return names == ["type", "size", "indices", "values"] and pa.types.is_int8(field.type[0].type)


def as_plain_lists(field: Any, column: Any) -> Any:
    """Return a column of tensors or vectors as flat lists, and any other column as it is."""
    if is_spark_vector(field):
        return _spark_vectors(column, field.name)
    if isinstance(field.type, pa.FixedShapeTensorType):
        flatten = _tensors
    elif _HUGGING_FACE.fullmatch(extension_name(field)):
        flatten = _nested_lists
    else:
        return column
    chunks = list(map(flatten, column.chunks))
    return pa.chunked_array(chunks, None if chunks else pa.large_list(pa.float64()))


def _tensors(tensors: Any, /) -> Any:
    """Return each tensor's values row by row, also where its axes are stored in another order."""
    kind, width = tensors.type, tensors.type.storage_type.list_size
    values = compute.list_flatten(tensors.storage)
    if kind.permutation:
        places = np.arange(width).reshape(kind.shape).transpose(kind.permutation).ravel()
        values = values.take((np.arange(0, len(values), width)[:, None] + places).ravel())
    return _lists(values, _lengths(tensors.storage), tensors)


def _nested_lists(arrays: Any, /) -> Any:
    """Return lists of lists, to any depth, as one list for each row."""
    values = arrays = getattr(arrays, "storage", arrays)
    ends = np.arange(len(arrays) + 1)
    while pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
        values, ends = compute.list_flatten(values), np.r_[0, _lengths(values).cumsum()][ends]
    return _lists(values, np.diff(ends), arrays)


def _spark_vectors(column: Any, name: str) -> Any:
    """Return dense vectors as they are, and sparse ones with their zeros filled in."""
    kinds, sizes, indices, values = (vectors := column.combine_chunks()).flatten()
    kinds, counts = np.asarray(kinds.fill_null(_DENSE)), _lengths(values)
    is_sparse = kinds == _SPARSE
    sizes = np.where(is_sparse, sizes.fill_null(-1), counts)
    if sizes[is_sparse].max(initial=0) > LONGEST_VECTOR:
        warn(
            f"Column {name!r} has sparse vectors of over {LONGEST_VECTOR:,} values, so it is not "
            "clustered. To cluster them, save them with scipy.sparse.save_npz."
        )
        return column
    Room.under(None).check(8 * sizes.sum())
    owners = np.repeat(np.arange(len(vectors)), counts)  # the row of each stored value
    places = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    broken = ~np.isin(kinds, (_SPARSE, _DENSE)) | (_lengths(indices) != counts * is_sparse)
    if not broken.any():
        places[is_sparse[owners]] = compute.list_flatten(indices).fill_null(-1)
        broken[owners[(places < 0) | (places >= sizes[owners])]] = True
    if (broken | (sizes < 0)).any():
        raise ValueError(
            f"column {name!r} has a Spark vector whose type, size, indices and values do not "
            "agree. Write it again, or convert it with pyspark.ml.functions.vector_to_array."
        )
    filled = np.zeros(sizes.sum())
    filled[(sizes.cumsum() - sizes)[owners] + places] = compute.list_flatten(values)
    return _lists(filled, sizes, vectors)


def _lengths(lists: Any) -> Any:
    """Return the length of each list, with 0 for a missing one."""
    return np.asarray(compute.list_value_length(lists).fill_null(0), np.int64)


def _lists(values: Any, lengths: Any, source: Any) -> Any:
    """Cut the values into lists, which are missing where the rows of `source` are."""
    return pa.LargeListArray.from_arrays(np.r_[0, lengths.cumsum()], values, mask=source.is_null())
