"""The way from Python's data frames and arrays to a schema and its values."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa

from .._arrays.backend import Backend, to_host
from .._prepare.checks import as_floats, unpacked
from .._prepare.errors import row_number
from .._runtime.notices import warn
from .._settings import Settings
from .._words import listed
from .categories import METRICS, Category
from .choice import choose_raw_columns
from .codes import Codes, as_words
from .decimals import NumberFormat
from .names import find_columns
from .numbers import is_text, plain_column
from .schema import Schema, Values
from .table import LazyColumns, Table, numbered_names
from .values import Places, lists_in, read_values


def is_frame(X: object) -> bool:
    """Say whether X is a data frame in memory: of pandas, Polars, Arrow, cuDF or Modin."""
    if type(X) is np.ndarray:
        return False
    return isinstance(X, pa.RecordBatch) or nw.dependencies.is_into_dataframe(X)


def is_dask_frame(X: Any) -> bool:
    return hasattr(type(X), "to_dask_array") and X.ndim == 2


def _labels_of(X: Any) -> list[Any]:
    """Narwhals refuses repeated names, which pandas and Arrow allow."""
    return list(X.column_names if isinstance(X, pa.Table | pa.RecordBatch) else X.columns)


def _has_names(X: Any) -> bool:
    """As in scikit-learn, only text names a column."""
    return all(isinstance(label, str) for label in _labels_of(X))


def frame_table(X: Any) -> Table:
    """Return a data frame as a table. A column is converted when it is first used."""
    names, made = list(map(str, _labels_of(X))), {}

    def column(place: int) -> Any:
        if place not in made:
            made[place] = _arrow_column(X, place)
        return made[place]

    return Table(names, LazyColumns(len(names), column), typed=True)


def _arrow_column(X: Any, place: int) -> Any:
    if isinstance(X, pa.Table | pa.RecordBatch):
        return X.column(place)
    if not nw.dependencies.is_pandas_dataframe(X):
        series = nw.from_native(X, eager_only=True)[:, place]
        if series.dtype in (nw.Object, nw.Int128, nw.UInt128):  # which Arrow lacks
            return arrow_cells(series.to_list())
        column = series.to_arrow()
        # The order of an Enum's words does not make them measurements.
        return plain_column(column).dictionary_encode() if series.dtype == nw.Enum else column
    series = X.iloc[:, place]
    if hasattr(series, "cat") and series.cat.categories.dtype.kind not in "fiub":
        # Intervals and dates are known by their text.
        code, levels = series.cat.codes.to_numpy(), list(map(_as_text, series.cat.categories))
        indices, words = pa.array(code, mask=code < 0), pa.array(levels, pa.string())
        return pa.DictionaryArray.from_arrays(indices, words, ordered=series.cat.ordered)
    return arrow_cells(series.sparse.to_dense() if hasattr(series, "sparse") else series)


def _as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def arrow_cells(cells: Any) -> Any:
    """Convert a pandas or NumPy column. One of mixed types becomes numbers, or else text."""
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        with suppress(ValueError, TypeError, OverflowError):
            return pa.array(np.asarray(cells, np.float64), from_pandas=True)
        absent = [cell is None or (cell != cell) is not False for cell in cells]
        return pa.array(list(map(str, cells)), mask=np.array(absent))


def holds_only_numbers(X: Any) -> bool:
    """Such a frame becomes an array in one step, however wide it is."""
    with suppress(nw.exceptions.DuplicateError, TypeError):
        types = nw.from_native(X, eager_only=True).schema.values()
        return all(kind.is_numeric() or kind == nw.Boolean for kind in types)
    return False


def read_input(X: Any, settings: Settings) -> tuple[Schema, Values]:
    """Return the schema and the values of a fit in Python, which clusters all columns of X.

    Columns of a category type are categories, and all others have to hold numbers.
    """
    X, raw = X.compute() if is_dask_frame(X) else X, settings.scale == "auto"
    if not is_frame(X := _mixed_as_frame(X) if raw else X):
        return Schema(), Values(X)
    table, named = frame_table(X), _has_names(X)
    if raw and len(table) and all(lists_in(table, i) is None for i in range(len(table.names))):
        return _read_raw(table, settings.missing)
    if holds_only_numbers(X):
        numbers = X if settings.on_bits else _as_array(X)  # floats would take 64 times the memory
        return Schema(names=tuple(table.names) if named else None), Values(numbers)
    usable = settings.merge == "graph" and settings.metric in METRICS
    chosen = [
        i for i, name in enumerate(table.names) if _is_category(table.columns[i], name, usable)
    ]
    others = [i for i in range(len(table.names)) if i not in chosen]
    values = _read_strictly(table, Schema(), Places(others, tuple(chosen)))
    width = values.numbers.shape[1]
    # Lists leave no place between their numbers, so the categories then come last.
    places = chosen if width == len(others) else range(width, width + len(chosen))
    categories = tuple(Category(table.names[i], n) for i, n in zip(chosen, places, strict=True))
    names = tuple(table.names[i] for i in others) if named or chosen else None
    return Schema(width, names, categories=categories), values


def _mixed_as_frame(X: Any) -> Any:
    """Return an array or a list of rows that holds text or objects as a table."""
    if not isinstance(X, list | np.ndarray) or (
        isinstance(X, np.ndarray) and X.dtype.kind not in "OUS"
    ):
        return X
    with suppress(ValueError, TypeError):
        return np.asarray(X, np.float64)
    if (cells := np.asarray(X, object)).ndim != 2:
        return X
    return _frame_of_cells(cells)


def _frame_of_cells(cells: Any) -> Any:
    """Return objects of shape (rows, columns) as an Arrow table with numbered columns."""
    return pa.table(list(map(arrow_cells, cells.T)), numbered_names(cells.shape[1]))


def _read_raw(table: Table, missing: str) -> tuple[Schema, Values]:
    """Take what can be clustered out of any frame. The model keeps the frame's own places."""
    every = list(range(len(table.names)))
    # Python has no option for the decimal mark, so 1,234 is read as Python itself writes it.
    schema, places = choose_raw_columns(table, Places(every), False, NumberFormat(".", True), None)
    rest = sorted(set(every) - {*places.numbers, *places.categories})
    schema = replace(
        schema,
        by_name=True,
        categories=tuple(
            c._replace(place=i) for c, i in zip(schema.categories, places.categories, strict=True)
        ),
        carried=tuple(c._replace(place=i) for c, i in zip(schema.carried, rest, strict=True)),
    )
    if schema.carried:
        reasons = listed([f"{column.name!r} {column.reason}" for column in schema.carried])
        warn(f"Some columns are not clustered: {reasons}. Leave them out to silence this.")
    return schema, _read_leniently(table, schema, places, missing)


def _read_leniently(table: Table, schema: Schema, places: Places, missing: str) -> Values:
    """Read a raw table's columns. Text among the numbers is a gap."""
    reading = read_values(table, schema, places, None)
    if (
        missing == "error"
        and schema.fill is None
        and (gaps := np.isnan(reading.values.numbers)).any()
    ):
        row, place = np.argwhere(gaps)[0]
        cell = table.columns[column := reading.source[place]][row].as_py()
        found = "a gap (NaN)" if cell is None or cell != cell else f"{cell!r:.40}"
        raise ValueError(
            f"Column {table.names[column]!r} has {found} in row {row_number(row)}, and not a "
            "number. Pass missing='nearest' to estimate such values from similar rows, or "
            "missing='drop' to leave their rows out."
        )
    for column in reading.with_text:
        warn(f"Column {table.names[column]!r} has text among its numbers, which counts as missing.")
    return reading.values


def _as_array(X: Any) -> Any:
    """An empty frame is left for stage 1 to refuse, unless it only stands for a Dask frame."""
    return as_floats(X) if min(X.shape) else X


def _is_category(column: Any, name: str, usable: bool) -> bool:
    """Ordered numbers are measurements. So are any numbers, if categories are not `usable`."""
    if not pa.types.is_dictionary(column.type):
        return False
    return (usable and not column.type.ordered) or Codes.of(column, name).as_numbers() is None


def finds_columns(X: object, schema: Schema) -> bool:
    """Say whether a model finds its own columns in X. If not, X has just those, in order."""
    if not (is_frame(X) or is_dask_frame(X)):
        return bool(schema.categories or schema.carried or any(schema.notations))
    return bool(
        schema.categories or schema.notations or (schema.by_name and schema.names and _has_names(X))
    )


def read_for_model(X: Any, schema: Schema, missing: str) -> Values:
    """Return the values of a model's columns in a data frame or an array."""
    if is_dask_frame(X) and not finds_columns(X, schema):
        read_for_model(X._meta, schema, missing)  # which refuses dates, before anything is computed
        return Values(X)
    X = X.compute() if is_dask_frame(X) else X
    if not finds_columns(X, schema):
        if not is_frame(X := unpacked(X)):
            return Values(X)
        if holds_only_numbers(X):
            return Values(_as_array(X))
        return _read_strictly(frame_table(X), schema, Places(list(range(X.shape[1]))))
    if not is_frame(X):
        return _read_array(X, schema, missing)
    table, count = frame_table(X), len(schema.names or ())
    if not schema.categories and holds_only_numbers(X) and min(X.shape):
        table = replace(table, matrix=as_floats(X))
    places = find_columns(schema.all_names, table.names)
    found = Places(places[:count], tuple(places[count:]))
    if schema.notations:
        return _read_leniently(table, schema, found, missing)
    return _read_strictly(table, schema, found)


def _read_array(X: Any, schema: Schema, missing: str) -> Values:
    """Read an array whose columns are those of the fitted frame, categories among them."""
    cells, categories = np.asarray(to_host(X), object), schema.categories
    if cells.shape[1:] != (schema.width + len(schema.blank_places),):
        raise ValueError(
            f"X has shape {cells.shape}, but the model takes rows of {schema.width} numbers and "
            f"{len(schema.blank_places)} categories{' or carried columns' * bool(schema.carried)}."
        )
    if schema.notations:
        table, places = frame_table(_frame_of_cells(cells)), schema.column_places()
        return _read_leniently(
            table, schema, Places(places[: schema.width], tuple(places[schema.width :])), missing
        )
    numbers = np.delete(cells, schema.blank_places, axis=1)
    codes = tuple(Codes.of(arrow_cells(cells[:, c.place]), c.name) for c in categories)
    return Values(Backend.of(X).put(numbers, np.float64), codes)


def _read_strictly(table: Table, schema: Schema, places: Places) -> Values:
    """Refuse a column that holds anything but numbers and gaps.

    Commas are read only by a model that learnt their meaning from a file.
    """
    for place in () if table.bare else places.numbers:
        name, column = table.names[place], plain_column(table.columns[place])
        if pa.types.is_temporal(column.type) or "pandas.period" in str(column.type):
            raise ValueError(
                f"Column {name!r} holds dates or times ({column.type}). Leave it out, or turn it "
                "into a number, such as the days since a date."
            )
        if is_text(column) and schema.number_format == NumberFormat():
            _refuse_commas(column, name)
    reading = read_values(table, schema, places, None)
    for place in reading.with_text:
        raise _not_numbers(table.columns[place], table.names[place])
    return reading.values


def _refuse_commas(column: Any, name: str) -> None:
    cells = column.filter(pa.compute.match_substring_regex(column, r"^[^\[]*,"))
    if len(cells):
        raise _not_numbers(cells, name)


def _not_numbers(column: Any, name: str) -> ValueError:
    if not is_text(column := plain_column(column)):
        return ValueError(f"Column {name!r} holds {column.type}, and not numbers. Leave it out.")
    words = as_words(column, name).drop_null().unique().to_pylist()
    word = next((w for w in words if Codes([w], np.zeros(1, int)).as_numbers() is None), words[0])
    return ValueError(
        f"Column {name!r} holds text, such as {word!r:.40}. To cluster on it, give it a category "
        "type, as pandas' astype('category') does. Otherwise leave it out."
    )
