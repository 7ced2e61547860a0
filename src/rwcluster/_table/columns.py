"""The columns of pandas, Polars and Arrow tables, and finding columns by name."""

from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .._arrays.typing import HostArray
from .._words import listed

_EMPTY = ["", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"]


class Codes(NamedTuple):
    """A column of categories."""

    levels: list[str]
    code: HostArray  # each row's place in `levels`, or -1 for an empty cell

    @classmethod
    def of(cls, column: Any, name: str) -> "Codes":
        """Read an Arrow column of any plain type as text."""
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        try:
            cells = compute.utf8_trim_whitespace(column.cast(pa.large_string()))
        except pa.ArrowException:
            raise ValueError(
                f"Column {name!r} holds {column.type}, which cannot be read as categories."
            ) from None
        found = compute.unique(cells).drop_null()
        found = found.filter(compute.invert(compute.is_in(found, pa.array(_EMPTY, found.type))))
        code = np.asarray(compute.index_in(cells, found).fill_null(-1), np.int32)
        return cls._merged(found, code)

    @classmethod
    def stacked(cls, parts: Sequence["Codes"]) -> "Codes":
        starts = np.cumsum([0, *(len(part.levels) for part in parts)])
        codes = [
            np.where(p.code < 0, -1, p.code + np.int64(s))
            for p, s in zip(parts, starts, strict=False)
        ]
        levels = pa.array([level for part in parts for level in part.levels], pa.large_string())
        return cls._merged(levels, np.concatenate(codes))

    @classmethod
    def _merged(cls, levels: Any, code: HostArray) -> "Codes":
        """Make one level of all spellings of a value, and name it by the first."""
        same = np.asarray(plain_spelling(levels).dictionary_encode().indices, np.int32)
        first = np.unique(same, return_index=True)[1]
        return cls(levels.take(first).to_pylist(), np.append(same, np.int32(-1))[code])

    def counts(self) -> HostArray:
        """Return the number of rows that have each level."""
        return np.bincount(self.code + 1, minlength=len(self.levels) + 1)[1:]

    def at(self, rows: HostArray) -> "Codes":
        return Codes(self.levels, self.code[rows])


def plain_spelling(levels: Any) -> Any:
    """Files of different formats write one value as True or TRUE, and as 2 or 2.0."""
    lower = compute.utf8_lower(pa.array(levels, pa.large_string()))
    return compute.replace_substring_regex(lower, r"^(-?\d+)[.,]0*$", r"\1")


def is_frame(X: object) -> bool:
    """Other libraries' frames are converted to arrays as a whole."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(X).__mro__}
    return bool(libraries & {"pandas", "polars", "pyarrow"}) and len(getattr(X, "shape", ())) == 2


def column_names(frame: Any) -> list[str]:
    arrow = isinstance(frame, pa.Table | pa.RecordBatch)
    return list(map(str, frame.column_names if arrow else frame.columns))


def has_names(frame: Any) -> bool:
    """As in scikit-learn, only text names a column."""
    return isinstance(frame, pa.Table | pa.RecordBatch) or all(
        isinstance(name, str) for name in frame.columns
    )


def pick_columns(frame: Any, places: list[int]) -> Any:
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return frame.select(places)
    return frame.iloc[:, places] if hasattr(type(frame), "iloc") else frame[:, places]


def arrow_column(frame: Any, place: int) -> Any:
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return frame.column(place)
    if not hasattr(type(frame), "iloc"):
        series = frame.to_series(place)
        kind = series.dtype.base_type().__name__
        if kind in ("Object", "Int128", "UInt128"):  # which Arrow lacks
            return arrow_cells(series.to_list())
        return (series.cast(str) if kind in ("Categorical", "Enum") else series).to_arrow()
    series = frame.iloc[:, place]
    if hasattr(series, "cat") and series.cat.categories.dtype.kind not in "fiub":
        # Intervals and dates are known by their text.
        code, levels = series.cat.codes.to_numpy(), list(map(_as_text, series.cat.categories))
        indices = pa.array(code, mask=code < 0)
        return pa.DictionaryArray.from_arrays(
            indices, pa.array(levels, pa.string()), ordered=series.cat.ordered
        )
    return arrow_cells(series.sparse.to_dense() if hasattr(series, "sparse") else series)


def _as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def arrow_cells(cells: Any) -> Any:
    """Convert a pandas or NumPy column. One whose cells differ in type becomes text."""
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        absent = [cell is None or (cell != cell) is not False for cell in cells]
        return pa.array(list(map(str, cells)), mask=np.array(absent))


def column_types(frame: Any) -> list[str]:
    types = frame.schema.types if isinstance(frame, pa.Table | pa.RecordBatch) else frame.dtypes
    return [str(kind).lower() for kind in types]


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def is_numeric(column: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    return any(test(column.type) for test in tests)


def find_columns(wanted: Sequence[str], present: list[str]) -> list[int]:
    """Return the place of each wanted name. Columns that share a name are taken in order.

    A name that is not there may stand in other capitals.
    """
    places, found, exact = defaultdict(list), [], set(present)
    loose = {name.strip().casefold(): name for name in wanted if name not in exact}
    known = set(wanted)
    present = [n if n in known else loose.get(n.strip().casefold(), n) for n in present]
    for place, name in enumerate(present):
        places[name].append(place)
    if absent := [name for name in dict.fromkeys(wanted) if name not in places]:
        like = get_close_matches(absent[0], [n for n in present[:1000] if n not in known], 1, 0.75)
        hint = f" Is {like[0]!r} the same as {absent[0]!r}?" if like else ""
        raise ValueError(
            f"The model needs the column{'s' * (len(absent) > 1)} {listed(list(map(repr, absent)))}"
            f", which the table lacks. The table has: {listed(present)}.{hint}"
        )
    for name in wanted:
        found += places[name][:1]
        del places[name][:1]
    if len(found) != len(wanted) or any(places[name] for name in wanted):
        name = next(name for name in wanted if present.count(name) != wanted.count(name))
        raise ValueError(
            f"The table has {present.count(name)} columns called {name!r}, and the model has "
            f"{wanted.count(name)}. Give each column a name of its own."
        )
    return found
