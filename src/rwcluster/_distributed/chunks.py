"""The caller's input, of any kind, as the `Values` of its chunks. Nothing is encoded yet."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import dask
import narwhals.stable.v2 as nw
import numpy as np
from dask.array.core import from_array
from scipy import sparse

from .._arrays.backend import to_host
from .._arrays.libraries import is_cupy, is_dask
from .._arrays.typing import HostArray
from .._prepare.checks import checked_rows, unpacked
from .._prepare.errors import counting_from
from .._runtime.imports import importing
from .._settings import Settings
from .._table.frames import (
    holds_only_numbers,
    is_dask_frame,
    is_frame,
    read_for_model,
    read_input,
)
from .._table.schema import Schema, Values
from .tasks import Parts, each, inline, keep, with_a_graph

_SCHEMA_ROWS = 20_000  # of a frame, from which the kinds of its columns are told


def library_of(X: Any) -> str:
    """Return where the chunks of an input are: "cupy" for CuPy's arrays and cuDF's frames."""
    chunk = getattr(X, "_meta", X)
    in_cudf = nw.dependencies.is_cudf_dataframe(chunk) or nw.dependencies.is_cudf_series(chunk)
    return "cupy" if in_cudf or is_cupy(chunk) else "numpy"


def _numbers(frame: Any) -> HostArray:
    return np.asarray(to_host(frame.values))


def as_dask_array(values: Any) -> Any:
    """Return a Dask array whose chunks are on the host, and have known sizes."""
    if hasattr(values, "to_dask_array"):
        # Dask's own conversion fails with array.query-planning.
        (parts, heights), meta = partitions_of(values), _numbers(values._meta)
        return each(_numbers, parts).as_array(heights, meta, *meta.shape[1:])
    if not is_dask(values):
        return from_array(np.asarray(to_host(values)), chunks=-1, name=False)
    values = with_a_graph(values)
    if library_of(values) == "cupy":  # Dask needs RMM or Numba's CUDA to send such chunks
        values = values.map_blocks(to_host, meta=np.empty((0,) * values.ndim, values.dtype))
    return values.copy().compute_chunk_sizes() if np.isnan(values.size) else values


@dataclass(frozen=True)
class Chunks:
    values: Parts  # `Values`, on the host
    heights: tuple[int, ...]
    width: int  # the numbers in a row
    dtype: np.dtype[Any]  # that a fit on one machine would compute in
    library: str  # of the caller's chunks

    @property
    def firsts(self) -> list[int]:
        return list(accumulate(self.heights[:-1], initial=0))

    @classmethod
    def of_array(cls, X: Any) -> "Chunks":
        """Take an array of any kind, or a Dask frame of plain numbers."""
        types, library = list(X.dtypes) if is_dask_frame(X) else None, library_of(X)
        if sparse.issparse(X) or sparse.issparse(getattr(X, "_meta", None)):
            raise ValueError(
                "backend='dask' takes dense rows, and X is sparse. Reduce it first, for example "
                "with TruncatedSVD, or fit it on one machine with backend='numpy'."
            )
        if not dask.is_dask_collection(X):
            X = checked_rows(unpacked(X), allow_nan=True)
        X = as_dask_array(X)
        if X.ndim != 2 or not X.size:
            raise _no_table(X.shape)
        if X.dtype.kind == "c":
            checked_rows(np.zeros((1, 1), X.dtype))
        narrow = all(kind.kind == "f" and kind.itemsize <= 4 for kind in types or [X.dtype])
        values = inline(Values, Parts.of(X.rechunk({1: -1}, method="tasks")))
        return cls(values, X.chunks[0], X.shape[1], np.dtype("f4" if narrow else "f8"), library)

    @classmethod
    def of_values(cls, values: Values) -> "Chunks":
        """Take values whose numbers may be a Dask collection, unless there are categories."""
        if not values.categories:
            return cls.of_array(values.numbers)
        X = to_host(values.numbers)
        return cls(each(Values, [X], [values.categories]), (len(X),), X.shape[1], X.dtype, "numpy")

    @classmethod
    def of_frame(cls, X: Any, schema: Schema, missing: str) -> "Chunks":
        """Find a schema's columns in each partition of a Dask frame."""
        return cls._of_partitions(X, *partitions_of(X), schema, missing)

    @classmethod
    def _of_partitions(
        cls, X: Any, parts: Parts, heights: tuple[int, ...], schema: Schema, missing: str
    ) -> "Chunks":
        filled = np.flatnonzero(heights)
        firsts, shared = np.cumsum([0, *heights[:-1]]).tolist(), (schema, missing)
        values = each(_read_partition, parts, firsts, read_by=shared)
        dtype = each(_precision, values.pick(filled[:1])).value()
        return cls(values, heights, schema.width, dtype, library_of(X))


def _no_table(shape: tuple[int, ...]) -> ValueError:
    return ValueError(f"X must be a table with rows and columns; its shape is {shape}.")


def _read_partition(frame: Any, first: int, read_by: tuple[Schema, str]) -> Values:
    with counting_from(first):
        values = read_for_model(frame, *read_by)
    return values._replace(numbers=to_host(values.numbers))


def _precision(values: Values) -> np.dtype[Any]:
    return values.numbers.dtype


def read_chunks(X: Any, settings: Settings) -> tuple[Schema, Chunks]:
    """Return the schema of a fit in Python, before it has learnt from the values, and its input."""
    if not dask.is_dask_collection(X):
        schema, values = read_input(X, settings)
        return schema, Chunks.of_values(values)
    if not is_dask_frame(X):
        return Schema(), Chunks.of_array(X)
    if settings.scale != "auto" and holds_only_numbers(X._meta) and settings.missing == "error":
        return read_input(X._meta, settings)[0], Chunks.of_array(X)
    parts, heights = partitions_of(X)
    rows = np.linspace(0, sum(heights) - 1, min(sum(heights), _SCHEMA_ROWS)).astype(np.int64)
    # A gap in the sample is left for its own partition to report, which knows its row.
    schema, values = read_input(_taken(parts, heights, rows), replace(settings, missing="nearest"))
    schema = replace(schema, width=values.numbers.shape[1])
    return schema, Chunks._of_partitions(X, parts, heights, schema, settings.missing)


def partitions_of(X: Any) -> tuple[Parts, tuple[int, ...]]:
    """Return the partitions of a Dask frame or series, and their numbers of rows."""
    parts = Parts.of_delayed(X.to_delayed())
    heights = tuple(keep(each(len, parts))[0].fetch())
    if not sum(heights):
        raise _no_table((0, *X._meta.shape[1:]))
    return parts, heights


def count_rows(X: Any) -> int:
    if is_dask(X):
        X = as_dask_array(X)
    return int(X.shape[0] if sparse.issparse(X) else len(X))


def take_rows(X: Any, rows: HostArray) -> Any:
    """Return some rows, in rising order, of any table. Those of a Dask one come to the client."""
    if hasattr(X, "to_dask_array"):
        return _taken(*partitions_of(X), rows)
    if is_dask(X):
        X = as_dask_array(X)
        return _taken(Parts.of(X.rechunk(dict.fromkeys(range(1, X.ndim), -1))), X.chunks[0], rows)
    return _rows(X, rows)


def _taken(parts: Parts, heights: tuple[int, ...], rows: HostArray) -> Any:
    starts = np.cumsum([0, *heights])
    own = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    used = [number for number, found in enumerate(own) if len(found)]
    (taken,) = keep(each(_rows, parts.pick(used), [own[i] - starts[i] for i in used]))
    found = taken.fetch()
    if not hasattr(found[0], "iloc"):
        return np.concatenate(found)
    with importing():
        from dask.dataframe.dispatch import concat

    return concat(found)  # which unites the partitions' categories


def _rows(X: Any, rows: HostArray) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if is_frame(X):
        return nw.from_native(X, eager_only=True)[rows].to_native()
    return (sparse.csr_array(X) if sparse.issparse(X) else np.asarray(to_host(X)))[rows]
