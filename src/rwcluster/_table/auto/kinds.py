"""What each column of a raw table is: numbers, categories, or something that is only carried."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..categories import MOST_LEVELS
from ..codes import Codes
from ..decimals import NumberFormat
from ..doubts import ID_NAME
from ..notations import find_notation, without_notations
from ..numbers import is_numeric, is_text, plain_column
from ..table import Table
from ..values import decide_format, numbers_in


class Kinds(NamedTuple):
    """Each is keyed by the columns' places in the table."""

    numbers: dict[int, str]  # the notation of each
    categories: list[int]
    carried: dict[int, str]  # why each is not clustered
    number_format: NumberFormat


def sort_columns(
    table: Table, places: list[int], asked: bool, known: NumberFormat, decimal: str | None
) -> Kinds:
    """Sort these columns. Those that the user `asked` for are clustered if they can be."""
    listed = {i for i in places if _is_category_type(table, i)}
    notations = {i: find_notation(table.columns[i]) for i in places if i not in listed}
    plain = without_notations(table, list(notations), list(notations.values()))
    found = Kinds({}, [], {}, decide_format(plain, list(notations), known, decimal))
    for place in places:
        name, column = table.names[place], plain_column(table.columns[place])
        if pa.types.is_nested(column.type) or "binary" in str(column.type):
            found.carried[place] = "holds lists or other objects"
            continue
        is_number, reason = False, None
        if place in notations:
            is_number, reason = _as_numbers(plain, place, found.number_format.decimal, asked)
        if not is_number and not reason:
            reason = _not_categories(Codes.of(column, name), asked)
        if reason:
            found.carried[place] = reason
        elif is_number:
            found.numbers[place] = notations[place]
        else:
            found.categories.append(place)
    return found


def _is_category_type(table: Table, place: int) -> bool:
    """Its file or frame says so. Ordered numbers, such as ratings, are still measurements."""
    column = table.columns[place]
    if pa.types.is_dictionary(column.type):
        return not (column.type.ordered and is_numeric(plain_column(column)))
    return place in table.annotations


def _as_numbers(table: Table, place: int, decimal: str, asked: bool) -> tuple[bool, str | None]:
    """Say whether a column holds measurements, or else give any reason to carry it."""
    column, parsed = plain_column(table.columns[place]), numbers_in(table, place, decimal)
    values = parsed.values[np.isfinite(parsed.values)]
    if not (is_text(column) or is_numeric(column)) or len(values) <= 4 * parsed.words:
        return False, None
    if asked:
        return True, None
    if parsed.codes or parsed.long:
        return False, None
    if 2 * len(values) < len(column):
        return False, "is mostly empty"
    if values.min() == values.max():
        return False, "has one value"
    if (values % 1).any():
        return True, None
    if ID_NAME.fullmatch(table.names[place]) and not table.names[place].lower().endswith("index"):
        return False, None
    counts_up = len(values) >= 20 and np.ptp(values) + 1 == len(values) == len(np.unique(values))
    return not counts_up, "numbers the rows" if counts_up else None


def _not_categories(codes: Codes, asked: bool) -> str | None:
    counts = np.sort(codes.counts())[::-1]
    if not counts.any():
        return "is empty"
    if asked:
        return None
    if 2 * counts.sum() < len(codes.code):
        return "is mostly empty"
    if np.count_nonzero(counts) == 1:
        return "has one value"
    common = counts[:MOST_LEVELS]
    if 2 * common[common > 2].sum() < counts.sum():
        return "has few repeated values, like IDs or free text"
    return None
