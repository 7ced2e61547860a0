"""Numbers that are written with a unit, or as dates.

A column's *notation* is "date:" and then the format of its text, or "unit:" and then its decimal
mark and its unit, if any. It is "" for plain numbers, which share their file's decimal mark.
"""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .codes import as_words
from .decimals import column_mark
from .numbers import Parsed, count_true, is_text, matches, parse_column, plain_column

_MOST_MISTYPED = 0.1  # of a column's filled cells
_SIGN = r"[$€£¥₹₩₽]|[A-Z]{1,3}\$|(?:USD|EUR|GBP|CHF|JPY|INR|CAD|AUD|SEK|NOK|DKK) ?"
_SPACE = r"[ \x{a0}\x{202f}]"
_AMOUNT = (
    rf"^(?P<open>[-+\x{{2212}}(]?) ?(?P<before>{_SIGN})?{_SPACE}*"
    rf"(?P<digits>[-+(]?[.,]?\d(?:[\d.,']|{_SPACE})*?){_SPACE}?"
    r"(?P<after>[%‰$€£¥₹₩₽°\pL][\pL/²³°]{0,9}\.?)?(?P<close>\)?)$"
)
_ISO = "%Y-%m-%d"
_DAYS = (
    _ISO, "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y",
    "%b %d %Y", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%d-%m-%Y", "%m-%d-%Y",
)  # fmt: skip
_CLOCK = r"[ T](?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[AaPp][Mm])?"
_TIME_OF_DAY = _CLOCK + r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d))?$"
_IN_A_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def find_notation(column: Any, decimal: str) -> str:
    """Return the notation in which nearly all of a column's cells can be read, or "".

    `decimal` is the mark to assume if the cells do not show theirs.
    """
    if pa.types.is_temporal((column := plain_column(column)).type):
        dated = pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)
        return f"date:{_ISO}" if dated else "unit:.days"
    if not is_text(column):
        return ""
    cells = as_words(column, "").drop_null()
    cells = cells.filter(compute.invert(compute.is_in(cells, pa.array(["-", "--"], cells.type))))
    needed = (1 - _MOST_MISTYPED) * len(cells)
    if not len(cells) or count_true(matches(cells, r"\d")) < needed:
        return ""
    if count_true(matches(cells, r"\d[-/. ].*\d[-/., ]|\d[- ]\pL{3}|\pL{3} \d")) >= needed:
        some = cells.unique().sort()
        some = some.take(list(range(0, len(some), 1 + len(some) // 2000)))
        read = [len(some) - _days(some, form).null_count for form in _DAYS]
        if max(read) >= (1 - _MOST_MISTYPED) * len(some):
            return f"date:{_DAYS[read.index(max(read))]}"
    parts = compute.extract_regex(cells, _AMOUNT)
    found = compute.value_counts(_units(parts).drop_null())
    counts = Counter({entry["values"]: entry["counts"] for entry in found.to_pylist()})
    bare = counts.pop("", 0)
    for unit, count in counts.most_common(1):
        if count + bare >= needed and (count > bare or not unit.isalpha()):
            usual = "." if unit in ("$", "£") else decimal
            return f"unit:{column_mark(_part(parts, 'digits'), usual, guess=True)}{unit}"
    return ""


def parse_in_notation(column: Any, notation: str) -> Parsed:
    """Read a column as floats. A cell in another unit or format counts as a word."""
    kind, _, detail = notation.partition(":")
    if pa.types.is_temporal((column := plain_column(column)).type):
        return parse_column(_as_days(column), ".")
    if not is_text(column):
        return parse_column(column, ".")
    cells = as_words(column, "")
    if kind == "date":
        days = parse_column(compute.coalesce(_days(cells, detail), _days(cells, _ISO)), ".").values
        return Parsed(days, int(np.isnan(days).sum()) - cells.null_count)
    parts = compute.extract_regex(cells, _AMOUNT)
    pieces = (_part(parts, name) for name in ("open", "digits", "close"))
    number = compute.binary_join_element_wise(*pieces, pa.scalar("", cells.type))
    fits = compute.is_in(_units(parts), pa.array([detail[1:], ""], cells.type))
    cells = compute.if_else(fits, number, cells)
    return parse_column(cells, column_mark(cells, detail[0], guess=False))


def _part(parts: Any, name: str) -> Any:
    return compute.struct_field(parts, name)


def _units(parts: Any) -> Any:
    before, after = _part(parts, "before"), _part(parts, "after")
    joined = compute.binary_join_element_wise(before, after, pa.scalar("", before.type))
    unit = compute.utf8_lower(compute.utf8_trim(joined, " ."))
    return compute.replace_substring_regex(unit, r"^(\pL{3,})s$", r"\1")  # 1 year, 2 years


def _as_days(column: Any) -> Any:
    """Return dates as days since 1970, and durations and times of day as days."""
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    whole = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
    return compute.divide(whole.cast(pa.float64(), safe=False), _IN_A_DAY[column.type.unit] * 1.0)


def _days(cells: Any, form: str) -> Any:
    """Read text as days since 1970, or null. A time of day and a time zone may follow the date."""
    dates = compute.replace_substring_regex(cells, _TIME_OF_DAY, "")
    days = _as_days(compute.strptime(dates, form, "s", error_is_null=True))
    # %Y would take the 24 of 1/2/24 for a year in antiquity.
    days = compute.if_else(compute.greater(days, -200_000), days, None)
    clock = compute.extract_regex(cells, _TIME_OF_DAY)

    def number(name: str) -> Any:
        text = compute.replace_substring_regex(_part(clock, name), r"^\+|^$", "0")
        return text.cast(pa.float64()).fill_null(0).to_numpy(zero_copy_only=False)

    def says(name: str, pattern: str) -> Any:
        return matches(_part(clock, name), pattern).fill_null(False).to_numpy(zero_copy_only=False)

    hours = number("h") - 12 * (says("half", ".") & (number("h") == 12)) + 12 * says("half", "[Pp]")
    zone = number("zone") + number("minutes") / 60 * (1 - 2 * says("zone", "-"))
    return compute.add(days, (hours - zone + number("m") / 60 + number("s") / 3600) / 24)
