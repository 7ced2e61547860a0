"""Reading a table's cells as numbers and category codes."""

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .codes import Codes
from .decimals import NumberFormat, find_number_format
from .notations import parse_in_notation
from .numbers import Parsed, is_text, parse_column, with_flags
from .schema import Schema, Values
from .table import Table
from .vectors import as_lists, stacked


class Places(NamedTuple):
    """Where a table has a schema's columns, and those that only options name."""

    numbers: list[int]
    categories: tuple[int, ...] = ()
    truth: int | None = None
    weight: int | None = None
    undecided: tuple[int, ...] = ()  # columns that were passed over only because they are empty
    known: int | None = None


class Reading(NamedTuple):
    values: Values
    source: list[int]  # the table's column that each number of a row came from
    with_text: list[int]  # the table's columns in which some cell could not be read


def read_values(table: Table, schema: Schema, places: Places, decimal: str | None) -> Reading:
    """Read a schema's columns. A cell that is no number becomes NaN.

    `decimal` is the decimal mark, if the user has given one.
    """
    categories = tuple(Codes.of(table.columns[i], table.names[i]) for i in places.categories)
    chosen = places.numbers
    if table.bare and table.annotations.isdisjoint(chosen):
        every = chosen == list(range(table.matrix.shape[1])) or (table.is_sparse and not chosen)
        numbers = table.matrix if every else table.matrix[:, chosen]
        return Reading(Values(numbers, categories), chosen, [])
    written = dict(zip(chosen, schema.notations, strict=False))
    mark = decide_format(table, plain_places(schema, places), schema.number_format, decimal).decimal
    parts, with_text = [], []
    for place in chosen:
        if (lists := lists_in(table, place)) is not None:
            parts.append(stacked(lists, table.names[place]))
            continue
        column = numbers_in(table, place, mark, written.get(place, ""))
        column = with_flags(table.columns[place], column) if column.words else column
        parts.append(column.values[:, None])
        with_text += [place] * bool(column.words)
    table.parsed.clear()
    if schema.has_lists and len(chosen) == len(schema.names or ()):
        _widen_an_empty_list(parts, schema.width)
    numbers = parts[0] if len(parts) == 1 else np.hstack(parts or [np.empty((len(table), 0))])
    source = [i for i, part in zip(chosen, parts, strict=True) for _ in range(part.shape[1])]
    return Reading(Values(numbers, categories), source, with_text)


def plain_places(schema: Schema, places: Places) -> list[int]:
    """Return the columns of numbers that have no notation, and so share the table's mark."""
    return [
        i
        for i, own in zip_longest(places.numbers, schema.notations[: len(places.numbers)])
        if not own
    ]


def decide_format(
    table: Table, places: list[int], known: NumberFormat, decimal: str | None
) -> NumberFormat:
    """Return how the table writes its numbers. The columns of the first call decide that."""
    if table.number_format is None and decimal:
        table.number_format = NumberFormat(decimal, grouped=True)
    if table.number_format is None:
        plain = (place for place in places if lists_in(table, place) is None)
        texts = [(table.names[i], column) for i in plain if is_text(column := table.columns[i])]
        # A workbook or ARFF file writes its numbers in one way, wherever it was made.
        known = NumberFormat() if table.typed and table.as_text else known
        table.number_format = find_number_format(texts, table.delimiter, known)
    return table.number_format


def lists_in(table: Table, place: int) -> Any:
    """Return a column as Arrow lists of numbers, or None if it does not hold vectors."""
    if (place, "lists") not in table.parsed:
        table.parsed[place, "lists"] = as_lists(table.columns[place])
    return table.parsed[place, "lists"]


def numbers_in(table: Table, place: int, decimal: str, notation: str = "") -> Parsed:
    """Return a column's cells as numbers with this decimal mark, or in this notation."""
    if notation:
        return parse_in_notation(table.columns[place], notation)
    if (place, decimal) not in table.parsed:
        table.parsed[place, decimal] = parse_column(table.columns[place], decimal)
    return table.parsed[place, decimal]


def _widen_an_empty_list(parts: list[HostArray], width: int) -> None:
    """A column of lists that are all missing does not show its width, so give it what is short."""
    empty = [number for number, part in enumerate(parts) if np.isnan(part).all()]
    # It does not matter which of the empty columns is the list, if they stand side by side.
    if empty and np.ptp(empty) < len(empty) and all(part.shape[1] == 1 for part in parts):
        parts[empty[0]] = parts[empty[0]].repeat(width - len(parts) + 1, axis=1)
