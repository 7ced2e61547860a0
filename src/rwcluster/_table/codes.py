"""Columns of categories, and which of their spellings mean the same."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .._arrays.typing import HostArray
from .numbers import any_match, plain_column

# Capitals count, since Na and None can be real values.
_EMPTY = r"? NA N/A n/a N/a N.A. n.a. #N/A #NA <NA> NaN nan NAN NaT NULL Null null \N".split()
# Each format has its own way to write whole numbers, times of day and dates.
_RESPELLINGS = (
    (r"^(-?\d+)[.,]0*$", r"\1"),
    (r"^(\d{4}-\d\d-\d\d)t(\d\d:\d\d)", r"\1 \2"),
    (r"(\d\d:\d\d:\d\d)(?:\.0*|(\.\d*[1-9])0*)?(?:z|\+00:?00)?$", r"\1\2"),
    (r"^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1"),
)


class Codes(NamedTuple):
    """A column of categories."""

    levels: list[str]  # its distinct values
    code: HostArray  # (rows,): each row's place in `levels`, or -1 for an empty cell

    @classmethod
    def of(cls, column: Any, name: str) -> "Codes":
        """Read an Arrow column of any plain type."""
        cells = as_words(column, name)
        found = compute.unique(cells).drop_null()
        code = np.asarray(compute.index_in(cells, found).fill_null(-1), np.int32)
        return cls._merged(found, _plain_spelling(found), code)

    @classmethod
    def stacked(cls, parts: Sequence["Codes"]) -> "Codes":
        """Return the rows of several parts of a column, one below the other."""
        starts = np.cumsum([0, *(len(part.levels) for part in parts)])
        codes = [
            np.where(part.code < 0, -1, part.code + start)
            for part, start in zip(parts, starts, strict=False)
        ]
        levels = pa.array([level for part in parts for level in part.levels], pa.large_string())
        keys = pa.concat_arrays(comparable(*(part.levels for part in parts)))
        return cls._merged(levels, keys, np.concatenate(codes))

    @classmethod
    def _merged(cls, levels: Any, keys: Any, code: HostArray) -> "Codes":
        """Make one level of all that have the same key, and name it by the first."""
        same = np.asarray(keys.dictionary_encode().indices, np.int32)
        first = np.unique(same, return_index=True)[1]
        return cls(levels.take(first).to_pylist(), np.append(same, np.int32(-1))[code])

    def counts(self) -> HostArray:
        """Return the number of rows that have each level."""
        return np.bincount(self.code + 1, minlength=len(self.levels) + 1)[1:]

    def at(self, rows: HostArray | slice) -> "Codes":
        return Codes(self.levels, self.code[rows])

    def as_numbers(self) -> HostArray | None:
        """Return each row's value, or None unless all levels are numbers or booleans."""
        with suppress(ValueError):
            values = [float({"true": "1", "false": "0"}.get(v, v)) for v in self.levels]
            return np.array([*values, np.nan])[self.code]
        return None


def as_words(column: Any, name: str) -> Any:
    """Return an Arrow column as trimmed text, with null for each way to write an empty cell."""
    try:
        cells = compute.utf8_trim_whitespace(plain_column(column).cast(pa.large_string()))
    except pa.ArrowException:
        raise ValueError(
            f"Column {name!r} holds {column.type}, which cannot be read as categories."
        ) from None
    empty = compute.is_in(cells, pa.array(["", *_EMPTY], cells.type))
    return compute.if_else(empty, pa.scalar(None, cells.type), cells)


def comparable(*parts: list[str]) -> list[Any]:
    """Return a key for each level of each part. Levels with equal keys are the same value.

    1.50 and 1,5 are the same as 1.5, unless a part tells them apart, as it may versions.
    """
    keys = list(map(_plain_spelling, parts))
    pattern = r"^(-?\d+)[.,](\d*[1-9])0*$"
    looser = [compute.replace_substring_regex(own, pattern, r"\1.\2") for own in keys]
    return looser if all(len(own.unique()) == len(own) for own in looser) else keys


def _plain_spelling(levels: Any) -> Any:
    keys = pa.array(levels, pa.large_string())
    if not compute.all(compute.string_is_ascii(keys), min_count=0).as_py():
        keys = compute.utf8_normalize(keys, "NFKD")
    keys = compute.utf8_lower(keys)
    if any_match(keys, r"^-?\d+[-.,:]"):
        for old, new in _RESPELLINGS:
            keys = compute.replace_substring_regex(keys, old, new)
    return keys
