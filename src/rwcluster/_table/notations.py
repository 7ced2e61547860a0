"""Numbers that are written with a unit, or as dates.

A column's *notation* is "" for plain numbers, "unit:" and then its unit, or "date:" and then the
format of its text.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyarrow import compute

from .codes import as_words
from .numbers import count_true, is_text, matches, plain_column
from .table import LazyColumns, Table

_MOST_MISTYPED = 0.1  # of a column's filled cells
_SIGN = r"[$€£¥₹₩₽]|[A-Z]{1,3}\$|(?:USD|EUR|GBP|CHF|JPY|INR|CAD|AUD|SEK|NOK|DKK) ?"
_AMOUNT = (
    rf"^(?P<open>[-+\x{{2212}}(]?) ?(?P<before>{_SIGN})? ?"
    r"(?P<digits>[-+]?[.,]?\d[\d.,' \x{a0}]*?)"
    r"[ \x{a0}]?(?P<after>[%‰$€£¥₹₩₽°\pL][\pL/²³°]{0,9}\.?)?(?P<close>\)?)$"
)
_ISO = "%Y-%m-%d"
_DAYS = (
    _ISO, "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y",
    "%b %d %Y", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%d-%m-%Y", "%m-%d-%Y",
)  # fmt: skip
_CLOCK = r"[ T](?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[AaPp][Mm])?"
_TIME_OF_DAY = _CLOCK + r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d))?$"
_IN_A_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def find_notation(column: Any) -> str:
    """Return the notation in which nearly all of a column's cells can be read, or ""."""
    if pa.types.is_temporal((column := plain_column(column)).type):
        dated = pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)
        return f"date:{_ISO}" if dated else "unit:days"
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
    found = compute.value_counts(_units(compute.extract_regex(cells, _AMOUNT)).drop_null())
    counts = Counter({entry["values"]: entry["counts"] for entry in found.to_pylist()})
    bare = counts.pop("", 0)
    for unit, count in counts.most_common(1):
        if count + bare >= needed and (count > bare or not unit.isalpha()):
            return f"unit:{unit}"
    return ""


def without_notations(table: Table, places: Sequence[int], notations: Sequence[str]) -> Table:
    """Return the table with plain numbers in these columns. A cell that has none stays text."""
    wanted = {place: own for place, own in zip(places, notations, strict=False) if own}
    if not wanted:
        return table
    plain = {place: _plain(table.columns[place], own) for place, own in wanted.items()}
    columns = LazyColumns(len(table.names), lambda i: plain[i] if i in plain else table.columns[i])
    return replace(table, columns=columns, parsed={})


def _plain(column: Any, notation: str) -> Any:
    kind, _, detail = notation.partition(":")
    if pa.types.is_temporal((column := plain_column(column)).type):
        return _as_days(column)
    if not is_text(column):
        return column
    cells = as_words(column, "")
    if kind == "date":
        return compute.coalesce(_days(cells, detail), _days(cells, _ISO))
    parts = compute.extract_regex(cells, _AMOUNT)
    sign, digits, close = (_part(parts, name) for name in ("open", "digits", "close"))
    if detail in ("$", "£"):  # whose commas never mark decimals before three digits
        digits = compute.replace_substring_regex(digits, r",(\d{3})", r"\1")
    number = compute.binary_join_element_wise(sign, digits, close, pa.scalar("", cells.type))
    fits = compute.is_in(_units(parts), pa.array([detail, ""], cells.type))
    return compute.if_else(fits, number, cells)


def _part(parts: Any, name: str) -> Any:
    return compute.struct_field(parts, name)


def _units(parts: Any) -> Any:
    before, after = _part(parts, "before"), _part(parts, "after")
    joined = compute.binary_join_element_wise(before, after, pa.scalar("", before.type))
    return compute.utf8_lower(compute.utf8_trim(joined, " ."))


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
