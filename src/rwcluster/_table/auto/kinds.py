"""What each column of a raw table is: numbers, categories, or something that is only carried."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..categories import MOST_LEVELS
from ..codes import Codes
from ..decimals import NumberFormat, column_mark
from ..doubts import ID_NAME
from ..notations import find_notation
from ..numbers import Parsed, is_numeric, is_text, plain_column
from ..table import Table
from ..values import decide_format, numbers_in

_CODE_NAME = re.compile(
    r"(?i)(?<![a-z])((zip|post|postal)[ _]?code|zip|plz|phone)(?![a-z_ ]*[a-z])"
)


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
    notations = {i: find_notation(table.columns[i], ".") for i in places if i not in listed}
    shared = [i for i, own in notations.items() if table.as_text or table.delimiter if not own]
    found = Kinds({}, [], {}, decide_format(table, shared, known, decimal))
    mark = found.number_format.decimal
    for place in notations.keys() - shared:
        notations[place] = _own_notation(table.columns[place], mark)
    for place in places:
        name, column = table.names[place], plain_column(table.columns[place])
        if pa.types.is_nested(column.type) or "binary" in str(column.type):
            found.carried[place] = "holds lists or other objects"
            continue
        is_number, reason = False, None
        if place in notations:
            parsed = numbers_in(table, place, mark, notations[place])
            is_number, reason = _as_numbers(name, column, parsed, asked)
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


def _own_notation(column: Any, mark: str) -> str:
    """Outside a file of text, each column of text has a decimal mark of its own."""
    if (found := find_notation(column, mark)) or not is_text(column := plain_column(column)):
        return found
    return f"unit:{column_mark(column, mark, guess=True)}"


def _as_numbers(name: str, column: Any, parsed: Parsed, asked: bool) -> tuple[bool, str | None]:
    """Say whether a column holds measurements, or else give any reason to carry it."""
    values = parsed.values[np.isfinite(parsed.values)]
    if len(values) <= 4 * parsed.words:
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
    if _CODE_NAME.search(name) or (ID_NAME.fullmatch(name) and not name.lower().endswith("index")):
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
        return "looks like IDs or free text, and not like numbers, dates or categories"
    return None
