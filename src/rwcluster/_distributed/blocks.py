"""The caller's Dask array or data frame as blocks of rows, and results in the caller's chunks."""

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.libraries import is_cupy
from .._arrays.typing import Array, HostArray
from .._prepare.checks import checked_rows, unpacked, wrong_weights
from .._prepare.errors import counting_from
from .tasks import Parts, each


def library_of(X: Any) -> str:
    return "cupy" if is_cupy(getattr(X, "_meta", X)) else "numpy"


def as_dask_array(values: Any) -> Any:
    """Return a Dask array whose chunks are on the host, and have known sizes."""
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array(lengths=True)
    if not isinstance(values, dask.array.Array):
        return dask.array.from_array(np.asarray(to_host(values)), chunks=-1, name=False)
    if library_of(values) == "cupy":  # Dask needs RMM or Numba's CUDA to send such chunks
        values = values.map_blocks(to_host, meta=np.empty((0,) * values.ndim, values.dtype))
    return values.copy().compute_chunk_sizes() if np.isnan(values.size) else values


def as_table(X: Any) -> tuple[Any, np.dtype[Any]]:
    """Return X as a Dask array, and the type that a local fit would compute in."""
    types = list(X.dtypes) if hasattr(X, "to_dask_array") and X.ndim == 2 else None
    if sparse.issparse(X) or sparse.issparse(getattr(X, "_meta", None)):
        raise ValueError(
            "backend='dask' takes dense rows, and X is sparse. Reduce it first, for example with "
            "TruncatedSVD, or fit it on one machine with backend='numpy'."
        )
    if not dask.is_dask_collection(X):
        X = checked_rows(unpacked(X))
    X = as_dask_array(X)
    if X.ndim != 2 or not X.size:
        raise ValueError(f"X must be a table with rows and columns; its shape is {X.shape}.")
    if X.dtype.kind == "c":
        checked_rows(np.zeros((1, 1), X.dtype))
    narrow = all(kind.kind == "f" and kind.itemsize <= 4 for kind in types or [X.dtype])
    return X, np.dtype(np.float32 if narrow else np.float64)


@dataclass(frozen=True)
class Blocks:
    rows: Parts  # checked, and on the host
    starts: HostArray  # the number of each block's first row, and then the number of rows
    chunks: tuple[int, ...]  # the caller's
    columns: int
    dtype: np.dtype[Any]
    library: str  # of the caller's chunks

    @classmethod
    def of(cls, X: Any, dtype: np.dtype[Any], size: int, library: str) -> "Blocks":
        """Cut or join the chunks of `as_table` into blocks of up to `size` rows."""
        heights = _evened(X.chunks[0], size)
        starts = np.r_[0, np.cumsum(heights, dtype=np.int64)]
        chunks = Parts.of(X.rechunk((heights, -1), method="tasks"))
        rows = each(_checked, chunks, starts.tolist()[:-1], heights, dtype=dtype)
        return cls(rows, starts, X.chunks[0], X.shape[1], dtype, library)

    @property
    def firsts(self) -> list[int]:
        return list(self.starts[:-1].tolist())

    @property
    def heights(self) -> tuple[int, ...]:
        return tuple(np.diff(self.starts).tolist())

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.starts[-1]), self.columns

    def weights(self, sample_weight: Any) -> Parts | list[None]:
        """Return the weights of each block's rows."""
        if sample_weight is None:
            return [None] * len(self.rows)
        weight = as_dask_array(sample_weight)
        if weight.shape not in ((), self.shape[:1]):
            raise wrong_weights(weight.shape, self.shape[0])
        weight = dask.array.broadcast_to(weight, self.shape[:1])
        return each(_as_floats, Parts.of(weight.rechunk((self.heights,), method="tasks")))

    def result(self, values: Parts, dtype: Any, *columns: int) -> Any:
        """Return a value for each row as a Dask array, with the caller's chunks and library."""
        meta = np.empty((0,) * (1 + len(columns)), dtype)
        array = each(np.asarray, values, dtype=dtype).as_array(self.heights, meta, *columns)
        array = array.rechunk((self.chunks, *columns), method="tasks")
        if self.library == "numpy":
            return array
        return array.map_blocks(_uploaded, self.library, meta=_uploaded(meta, self.library))


def _evened(chunks: tuple[int, ...], size: int) -> tuple[int, ...]:
    heights = [0]
    for height in chunks:
        if heights[-1] + height <= size:
            heights[-1] += height
        else:
            heights += np.diff(np.linspace(0, height, 1 - (-height // size)).astype(int)).tolist()
    return tuple(filter(None, heights))


def _checked(chunk: Any, first: int, height: int, dtype: np.dtype[Any]) -> HostArray:
    if chunk.shape[0] != height:
        raise ValueError(
            f"The chunk of X at row {first} has {chunk.shape[0]} rows, but X says that it has "
            f"{height}. X has to give the same rows each time that it is computed."
        )
    with counting_from(first):
        return checked_rows(chunk).astype(dtype, copy=False)


def _as_floats(weight: Array) -> HostArray:
    return np.asarray(to_host(weight), np.float64)


def _uploaded(values: HostArray, library: str) -> Array:
    return Backend.named(library).put(values)
