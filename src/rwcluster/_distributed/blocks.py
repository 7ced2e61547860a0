"""The input as blocks of encoded rows, and results in the caller's chunks."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from dask.array.core import broadcast_to

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array, HostArray
from .._prepare.checks import checked_rows, wrong_weights
from .._prepare.errors import counting_from
from .._settings import Settings
from .._table.encoding import Encoded, encode
from .._table.schema import Schema, Values
from .chunks import Chunks, as_dask_array
from .tasks import Parts, each, inline, inline_field, keep, layer


@dataclass(frozen=True)
class Blocks:
    encoded: Parts  # `Encoded`, checked and on the host
    starts: HostArray  # the number of each block's first row, and then the number of rows
    chunks: tuple[int, ...]  # the caller's
    dtype: np.dtype[Any]
    library: str  # of the caller's chunks

    @classmethod
    def of(cls, chunks: Chunks, schema: Schema, settings: Settings, size: int) -> "Blocks":
        """Cut or join the chunks into blocks of up to `size` rows, and encode those."""
        starts = np.r_[0, np.cumsum(_evened(chunks.heights, size), dtype=np.int64)]
        checked = inline(_of_height, chunks.values, chunks.firsts, chunks.heights)
        series = _cut(checked, chunks.heights, starts), starts[:-1].tolist()
        shared: dict[str, Any] = {"schema": schema, "settings": settings, "dtype": chunks.dtype}
        if schema.categories or schema.mapping or schema.donors is not None:  # slow to do again
            (encoded,) = keep(each(_encoded, *series, **shared))
        else:
            encoded = inline(partial(_encoded, **shared), *series)
        return cls(encoded, starts, chunks.heights, chunks.dtype, chunks.library)

    @property
    def rows(self) -> Parts:
        """The coordinates of each block's rows."""
        return inline_field("X", self.encoded)

    @property
    def firsts(self) -> list[int]:
        return list(self.starts[:-1].tolist())

    @property
    def heights(self) -> tuple[int, ...]:
        return tuple(np.diff(self.starts).tolist())

    def __len__(self) -> int:
        """The number of rows."""
        return int(self.starts[-1])

    def result(self, values: Parts, dtype: Any, *columns: int) -> Any:
        """Return a value for each row as a Dask array, with the caller's chunks and library."""
        meta = np.empty((0,) * (1 + len(columns)), dtype)
        array = each(np.asarray, values, dtype=dtype).as_array(self.heights, meta, *columns)
        array = array.rechunk((self.chunks, *columns), method="tasks")
        if self.library == "numpy":
            return array
        return array.map_blocks(_uploaded, self.library, meta=_uploaded(meta, self.library))


def as_weights(sample_weight: Any, rows: int) -> Any:
    """Return a Dask array with a weight for each row, or None."""
    if sample_weight is None:
        return None
    weight = as_dask_array(sample_weight)
    if weight.shape not in ((), (rows,)):
        raise wrong_weights(weight.shape, rows)
    return broadcast_to(weight, (rows,))


def weights_in(weight: Any, heights: tuple[int, ...]) -> Parts | list[None]:
    """Return the weights of runs of so many rows, given those of `as_weights`."""
    if weight is None:
        return [None] * len(heights)
    return each(_as_floats, Parts.of(weight.rechunk((heights,), method="tasks")))


def _evened(chunks: tuple[int, ...], size: int) -> tuple[int, ...]:
    heights = [0]
    for height in chunks:
        if heights[-1] + height <= size:
            heights[-1] += height
        else:
            heights += np.diff(np.linspace(0, height, 1 - (-height // size)).astype(int)).tolist()
    return tuple(filter(None, heights))


def _cut(values: Parts, heights: tuple[int, ...], starts: HostArray) -> Parts:
    """Turn the `Values` of runs of so many rows into those of the runs between the `starts`."""
    filled = np.flatnonzero(heights)
    values, old = values.pick(filled), np.r_[0, np.cumsum(heights)[filled]]
    if np.array_equal(old, starts):
        return values
    # A chunk is cut where it lies, so that only its pieces travel.
    ends = np.union1d(old, starts)
    chunk = np.searchsorted(old, ends[:-1], side="right") - 1
    spans = [slice(*span) for span in (np.c_[ends[:-1], ends[1:]] - old[chunk, None]).tolist()]
    pieces = each(Values.at, values.pick(chunk), spans, name="cut")
    runs = pairwise(np.searchsorted(ends, starts).tolist())
    return layer(Values.stacked, (pieces.references[a:b] for a, b in runs), [pieces])


def _of_height(values: Values, first: int, height: int) -> Values:
    if values.numbers.shape[0] != height:
        raise ValueError(
            f"The chunk of X at row {first} has {values.numbers.shape[0]} rows, but X says that it "
            f"has {height}. X has to give the same rows each time that it is computed."
        )
    return values


def _encoded(
    values: Values, first: int, schema: Schema, settings: Settings, dtype: np.dtype[Any]
) -> Encoded:
    with counting_from(first):
        rows = encode(schema, values, lambda: np.asarray(schema.donors), settings)
        return rows._replace(X=checked_rows(rows.X).astype(dtype, copy=False))


def _as_floats(weight: Array) -> HostArray:
    return np.asarray(to_host(weight), np.float64)


def _uploaded(values: HostArray, library: str) -> Array:
    return Backend.named(library).put(values)
