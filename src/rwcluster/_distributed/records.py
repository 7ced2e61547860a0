"""Operations on records, which treat a tuple of arrays as the columns of one table.

A record is an array, or a tuple of records. All its arrays have the same number of rows.
"""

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
    """The recursion of `map_arrays`. `done` holds the results so far, by the ids of the arrays."""
    if isinstance(first := records[0], tuple):
        fields = [_mapped(function, arrays, done) for arrays in zip(*records, strict=True)]
        return getattr(first, "_make", tuple)(fields)
    if (same := tuple(map(id, records))) not in done:
        done[same] = None if first is None else function(*records)
    return done[same]


def rows_of(record: Record, index: HostArray | slice) -> Record:
    """Select the same rows of every array. `index` holds integers, and may not be a mask."""
    if isinstance(index, slice):
        return map_arrays(lambda values: values[index], record)
    return map_arrays(lambda values: values.take(index, axis=0), record)


def joined(*records: Record) -> Record:
    """Concatenate records of one type along their rows."""
    if len(records) == 1:
        return records[0]
    return map_arrays(lambda *arrays: np.concatenate(arrays), *records)


def scatter_rows(record: Record, index: HostArray, count: int) -> Record:
    """Return a record of `count` rows, with these at `index` and zeros elsewhere."""

    def place(values: HostArray) -> HostArray:
        whole = np.zeros((count, *values.shape[1:]), values.dtype)
        whole[index] = values
        return whole

    return map_arrays(place, record)


def added(*records: Record) -> Record:
    """Add records of one shape, field by field. Their fields may also be plain numbers."""
    return map_arrays(lambda *values: sum(values), *records)


def argmin_by(key: HostArray, value: HostArray, tiebreak: HostArray) -> HostArray:
    """Return the index of the lowest `value` for each distinct `key`, in the order of the keys.

    All three have shape (rows,), and no key is negative. Of equal values, the one with the lowest
    `tiebreak` is taken.
    """
    order = np.lexsort((tiebreak, value, key))
    return order[np.diff(key[order], prepend=-1) != 0]


class Sums(NamedTuple):
    """The result of a group-by sum."""

    key: HostArray  # (keys,): those that occur, in ascending order
    values: Any  # a record with one row of sums per key

    @classmethod
    def by(cls, key: HostArray, values: tuple[Any, ...], weight: HostArray | None = None) -> "Sums":
        """Sum the rows of `values`, each times its `weight`, that have the same integer `key`."""
        used = np.bincount(key) > 0
        segment, count = (np.cumsum(used) - 1)[key], int(used.sum())
        sums = map_arrays(lambda column: segment_sum(column, segment, count, weight), values)
        return cls(np.flatnonzero(used), sums)


def add_sums(*parts: Sums) -> Sums:
    """Combine the sums of several tasks, whose keys may differ."""
    return Sums.by(*joined(*parts))
