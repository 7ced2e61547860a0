"""Finding a saved model's columns in a new table, and reading them."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute
from scipy import sparse

from ..._arrays.typing import HostArray
from ..._table.columns import Codes, find_columns, is_text
from ..._table.encoding import Encoding
from ..._words import counted, listed
from ..messages import warn
from .features import (
    Choice,
    Selection,
    check_degrees,
    choose_columns,
    read_categories,
    read_columns,
    rows_to_cluster,
    without_summaries,
)
from .references import named_columns, one_column
from .table import Table, numbered_names

_TELLING_ROWS = 10  # with a gap in one column, which is then no accident


class Matched(NamedTuple):
    numbers: Any
    cells: list[Codes]
    kept: HostArray  # which of the table's rows these are
    choice: Choice


def read_for_model(
    table: Table, encoding: Encoding, selection: Selection, earlier: Choice | None, at_end: bool
) -> Matched:
    """Read one block of a file, in the columns of the `earlier` one if there is any.

    `at_end` says that the table ends the file, so that its last row may hold totals.
    """
    if sparse.issparse(table.matrix):
        _check_width(table.matrix.shape[1], encoding, [])
        return Matched(table.matrix, [], np.arange(len(table)), Choice([]))
    if earlier is None:
        places = _places(table, encoding, selection)
    else:
        places = [*earlier.columns, *earlier.categories]
    count = len(places) - len(encoding.categories)
    columns, truth = places[:count], one_column(table, selection.truth, "--truth")
    X, source, decimal, lists = read_columns(
        _flags_as_numbers(table, columns), columns, selection, encoding.width
    )
    choice, names = (
        Choice(columns, decimal, lists, truth, None, tuple(places[count:])),
        [table.names[i] for i in columns],
    )
    _check_width(X.shape[1], encoding, names)
    X = without_summaries(table, X, choice, selection) if at_end else X
    if selection.missing != "error" and len(X) >= _TELLING_ROWS:
        for place in dict.fromkeys(compress(source, np.isnan(X).sum(axis=0) == len(X))):
            warn(
                f"Column {table.names[place]!r} has no readable number in a long run of rows. "
                "Check its units and signs, and --decimal."
            )
    X, kept = rows_to_cluster(table, X, source, selection.missing)
    if encoding.degrees:
        check_degrees(X, names, kept)
    return Matched(X, read_categories(table, choice, kept), kept, choice)


def _places(table: Table, encoding: Encoding, selection: Selection) -> list[int]:
    """Return the table's columns for the model's numbers, and then for its categories."""
    numeric, wanted = list(encoding.names or ()), encoding.all_names
    if asked := named_columns(table, selection.columns, "--columns"):
        if encoding.categories and len(asked) != len(wanted):
            raise ValueError(
                f"--columns needs one column for each of the model's: {listed(wanted)}."
            )
        return asked
    # Where one side has no real names, the columns of numbers are taken in order.
    unnamed = numeric == numbered_names(len(numeric))
    as_array = table.bare and len(numeric) == 1 < encoding.width
    loose = (unnamed or as_array) and not (numeric and set(numeric) <= set(table.names))
    if (loose or (unnamed and table.bare)) and not encoding.categories:
        return choose_columns(table, selection)[0].columns
    try:
        return find_columns(wanted, table.names)
    except ValueError as error:
        raise ValueError(
            f"{error} If they have other names here, list them with --columns."
        ) from None


def _check_width(width: int, encoding: Encoding, names: list[str]) -> None:
    if width != encoding.width:
        which = f" ({listed(names)}). Pick them with --columns" if names else ""
        raise ValueError(
            f"The model takes {counted(encoding.width, 'number')} for each row, but the table "
            f"gives {width:,}{which}."
        )


def _flags_as_numbers(table: Table, places: list[int]) -> Table:
    """A model from Python may have been fitted on True and False as 1 and 0."""
    if table.bare:
        return table
    columns = list(table.columns)
    for place in places:
        column = columns[place]
        if pa.types.is_boolean(column.type):
            columns[place] = column.cast(pa.int8())
        elif is_text(column) and _holds_flags(column):
            column = compute.replace_substring_regex(column, "^(?i:true)$", "1")
            columns[place] = compute.replace_substring_regex(column, "^(?i:false)$", "0")
    return replace(table, columns=columns)


def _holds_flags(column: Any) -> bool:
    def any_is(cells: Any, pattern: str) -> bool:
        return bool(compute.any(compute.match_substring_regex(cells, pattern)).as_py())

    head = column[:100]  # digits there spare a search of the rest
    return any_is(head if any_is(head, "[0-9]") else column, "^(?i:true|false)$")
