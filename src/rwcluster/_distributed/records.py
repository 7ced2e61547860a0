"""Records: tuples, perhaps nested, of arrays that have a row for each of the same things."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays.segments import segment_sum
from .._arrays.typing import HostArray

Record = TypeVar("Record")


def map_arrays(function: Callable[..., Any], *records: Record) -> Record:
    """Apply a function to the arrays in the same place of each record.

    None stays None, and fields that share their arrays go on sharing them.
    """
    return _mapped(function, records, {})


def _mapped(function: Callable[..., Any], records: tuple[Any, ...], done: dict[Any, Any]) -> Any:
    if isinstance(first := records[0], tuple):
        fields = [_mapped(function, arrays, done) for arrays in zip(*records, strict=True)]
        return getattr(first, "_make", tuple)(fields)
    if (same := tuple(map(id, records))) not in done:
        done[same] = None if first is None else function(*records)
    return done[same]


def rows_of(record: Record, index: HostArray | slice) -> Record:
    if isinstance(index, slice):
        return map_arrays(lambda values: values[index], record)
    return map_arrays(lambda values: values.take(index, axis=0), record)


def joined(*records: Record) -> Record:
    if len(records) == 1:
        return records[0]
    return map_arrays(lambda *arrays: np.concatenate(arrays), *records)


def spread(record: Record, index: HostArray, count: int) -> Record:
    """Return a record of `count` rows, with these at `index` and zeros elsewhere."""

    def place(values: HostArray) -> HostArray:
        whole = np.zeros((count, *values.shape[1:]), values.dtype)
        whole[index] = values
        return whole

    return map_arrays(place, record)


def added(*records: Record) -> Record:
    return map_arrays(lambda *values: sum(values), *records)


class Sums(NamedTuple):
    """Sums for each of some distinct keys, in ascending order."""

    key: HostArray
    values: Any  # a record

    @classmethod
    def by(cls, key: HostArray, values: tuple[Any, ...], weight: HostArray | None = None) -> "Sums":
        used = np.bincount(key) > 0
        segment, count = (np.cumsum(used) - 1)[key], int(used.sum())
        sums = map_arrays(lambda column: segment_sum(column, segment, count, weight), values)
        return cls(np.flatnonzero(used), sums)


def add_sums(*parts: Sums) -> Sums:
    return Sums.by(*joined(*parts))
