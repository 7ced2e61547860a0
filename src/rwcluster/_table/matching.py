"""Finding a saved model's columns in a new table, and reading them."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute
from scipy import sparse

from .._arrays.typing import HostArray
from .._runtime.notices import warn
from .._words import counted, listed
from .columns import Codes, find_columns, is_text
from .encoding import Encoding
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
from .numbers import parse_column
from .references import named_columns, one_column
from .table import Table, numbered_names

_TELLING_ROWS = 10  # with a gap in one column, which is then no accident


class Matched(NamedTuple):
    numbers: Any
    cells: list[Codes]
    kept: HostArray  # which of the table's rows these are
    choice: Choice
    unseen: tuple[int, ...] = ()  # columns that were passed over only because they are empty so far


def read_for_model(
    table: Table, encoding: Encoding, selection: Selection, earlier: Matched | None, at_end: bool
) -> Matched:
    """Read one block of a file, in the columns of the `earlier` one if there is any.

    `at_end` says that the table ends the file, so that its last row may hold totals.
    """
    if sparse.issparse(table.matrix):
        _check_width(table.matrix.shape[1], encoding, [])
        return Matched(table.matrix, [], np.arange(len(table)), Choice([]))
    if earlier is None:
        places, unseen = _places(table, encoding, selection)
    else:
        places = [*earlier.choice.columns, *earlier.choice.categories]
        unseen = _still_empty(table, earlier.unseen, earlier.choice.decimal)
    count = len(places) - len(encoding.categories)
    columns, truth = places[:count], one_column(table, selection.truth, "--truth")
    # Too few columns are an error, unless an empty one stands for the model's column of lists.
    width = encoding.width if count in (1, len(encoding.names or ())) else count
    X, source, decimal, lists = read_columns(table, columns, selection, width)
    with_gaps = {source[i] for i in np.flatnonzero(np.isnan(X).any(axis=0))}
    if flagged := _flags_as_numbers(table, with_gaps):
        X, source, decimal, lists = read_columns(flagged, columns, selection, width)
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
    return Matched(X, read_categories(table, choice, kept), kept, choice, unseen)


def _places(
    table: Table, encoding: Encoding, selection: Selection
) -> tuple[list[int], tuple[int, ...]]:
    """Return the table's columns for the model's numbers and categories, and the `unseen` ones."""
    numeric, wanted = list(encoding.names or ()), encoding.all_names
    if asked := named_columns(table, selection.columns, "--columns"):
        if encoding.categories and len(asked) != len(wanted):
            raise ValueError(
                f"--columns needs one column for each of the model's: {listed(wanted)}."
            )
        return asked, ()
    # Where one side has no real names, the columns of numbers are taken in order.
    unnamed = numeric == numbered_names(len(numeric))
    as_array = table.bare and len(numeric) == 1 < encoding.width
    loose = (unnamed or as_array) and not (numeric and set(numeric) <= set(table.names))
    if (loose or (unnamed and table.bare)) and not encoding.categories:
        if table.bare and table.matrix.shape[1] == encoding.width and not selection.truth:
            return list(range(encoding.width)), ()
        choice = choose_columns(table, selection)[0]
        aside = {*choice.columns, choice.truth, *table.labels}
        others = () if choice.lists else (i for i in range(len(table.names)) if i not in aside)
        return choice.columns, tuple(i for i in others if _is_empty(table.columns[i]))
    try:
        return find_columns(wanted, table.names), ()
    except ValueError as error:
        raise ValueError(
            f"{error} If they have other names here, list them with --columns."
        ) from None


def _is_empty(column: Any) -> bool:
    if column.null_count == len(column):
        return True
    found = parse_column(column, ".")
    return not (found.numbers or found.words)


def _still_empty(table: Table, unseen: tuple[int, ...], decimal: str) -> tuple[int, ...]:
    """Refuse numbers in these columns, since they put the choice of columns in doubt."""
    empty = []
    for place in unseen:
        if _is_empty(column := table.columns[place]):
            empty.append(place)
        elif (found := parse_column(column, decimal)).numbers > found.words:
            raise ValueError(
                f"Column {table.names[place]!r} has numbers only far down, and the model does not "
                "know its columns' names. Pick the model's columns with --columns."
            )
    return tuple(empty)


def _check_width(width: int, encoding: Encoding, names: list[str]) -> None:
    if width != encoding.width:
        which = f" ({listed(names)}). Pick them with --columns" if names else ""
        raise ValueError(
            f"The model takes {counted(encoding.width, 'number')} for each row, but the table "
            f"gives {width:,}{which}."
        )


def _flags_as_numbers(table: Table, places: set[int]) -> Table | None:
    """Return the table with 1 and 0 for True and False, as in Python, if these columns have any."""
    changed = {}
    for place in () if table.bare else places:
        column = table.columns[place]
        if pa.types.is_boolean(column.type):
            changed[place] = column.cast(pa.int8())
        elif is_text(column):
            ones = compute.replace_substring_regex(column, "^(?i:true)$", "1")
            numbers = compute.replace_substring_regex(ones, "^(?i:false)$", "0")
            if not numbers.equals(column):
                changed[place] = numbers
    if not changed:
        return None
    return replace(table, columns=[changed.get(i, own) for i, own in enumerate(table.columns)])
