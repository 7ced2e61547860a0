"""Reading numbers as people type them."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .._arrays.typing import HostArray

MISSING = frozenset(
    "? na n/a #n/a <na> nan -nan null none nil missing - -- . inf -inf +inf infinity -infinity "
    "#value! #div/0! #num! #ref! #name? #null! #spill! #calc!".split()
) | {""}
_SEPARATORS = " '\u00a0\u202f\u2019"  # of thousands, whichever the decimal mark is


def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else "."
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SEPARATORS}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    # Accounts put a negative amount in brackets.
    return f"^(?:[-+\u2212]?{digits}(?:[eEdD][-+]?[0-9]+)?|[(]{digits}[)])$"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
ANY_NUMBER = "|".join(PATTERNS.values())
LONG_NUMBER = r"^[-+]?[0-9]{16,}(\.[0-9]*)?$"  # a float holds 15 digits for certain
_INFINITY = "^[-+]?inf(inity)?$"
_WITH_UNIT = r"^([-+]?[$€£¥] ?[-0-9.,]+|[-+]?[0-9.,]+ ?[%$€£°\pL]{1,3})$"
_EITHER = re.compile(ANY_NUMBER)


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def is_numeric(column: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    return any(test(column.type) for test in tests)


def plain_column(column: Any) -> Any:
    """Return an Arrow column without dictionary codes or views, which few functions take."""
    if pa.types.is_dictionary(column.type):
        parts = [
            plain_column(part.dictionary).take(part.indices)
            for part in getattr(column, "chunks", [column])
        ]
        return (
            pa.concat_arrays(parts) if parts else plain_column(pa.array([], column.type.value_type))
        )
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


def is_number(cell: str) -> bool:
    return len(cell) < 1000 and bool(_EITHER.match(cell.strip(' \t\r\u00a0"')))


def count_true(flags: Any) -> int:
    return int(compute.sum(flags.cast(pa.int64())).as_py() or 0)


def matches(cells: Any, pattern: str) -> Any:
    return compute.match_substring_regex(cells, pattern)


def any_match(cells: Any, pattern: str) -> bool:
    return bool(compute.any(matches(cells, pattern)).as_py())


class Parsed(NamedTuple):
    """A column's cells as numbers, and the signs that they may be no measurements."""

    values: HostArray  # (rows,): NaN where there is no number
    words: int = 0  # cells that are neither numbers nor marked as missing
    codes: bool = False  # whole numbers with leading zeros
    units: bool = False  # mostly numbers with a sign or unit attached
    long: bool = False  # whole numbers with more digits than a float holds


def parse_column(column: Any, decimal: str) -> Parsed:
    """Read an Arrow column as floats: float32 if it is that narrow, or else float64."""
    kind = (column := plain_column(column)).type
    if is_numeric(column):
        narrow = pa.types.is_floating(kind) and kind.bit_width <= 32
        values = _floats(column.cast(pa.float32() if narrow else pa.float64(), safe=False))
        whole = pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)
        long = whole and _lose_digits(column.take(_huge(values)).cast(pa.string()))
        return Parsed(values, long=long)
    if not is_text(column):
        return Parsed(np.full(len(column), np.nan), len(column) - column.null_count)
    cells, numbers, words, units = _trimmed(column), None, 0, False
    head = cells[:5000]
    codes = any_match(head, "^0[0-9]+$") and not any_match(head, "[0-9][.,]")
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            numbers = cells.cast(pa.float64())
    if numbers is None:
        plain, words = plain_numbers(cells, decimal)
        numbers = plain.cast(pa.float64())
        units = 2 * count_true(matches(head, _WITH_UNIT)) > len(head)
    huge = _huge(values := _floats(numbers))
    long = len(huge) > 0 and _lose_digits(plain_numbers(cells.take(huge), decimal)[0])
    return Parsed(values, words, codes, units, long)


def with_flags(column: Any, parsed: Parsed) -> Parsed:
    """Read true and false as 1 and 0, unless the column has other numbers than those."""
    column, values = plain_column(column), parsed.values
    if pa.types.is_boolean(column.type):
        return Parsed(_floats(column.cast(pa.float64())))
    if not (is_text(column) and (np.isnan(values) | (values == 0) | (values == 1)).all()):
        return parsed
    flag = compute.index_in(compute.utf8_lower(_trimmed(column)), pa.array(["false", "true"]))
    found = _floats(flag.cast(pa.float64()))
    return Parsed(np.fmax(values, found), parsed.words - len(flag) + flag.null_count)


def _floats(column: Any) -> HostArray:
    return column.to_numpy(zero_copy_only=False)


def _trimmed(column: Any) -> Any:
    return compute.utf8_trim(column.fill_null(""), ' \t\r\u00a0"')


def _huge(values: HostArray) -> HostArray:
    """Return some rows whose values are past the last whole number that a float holds exactly."""
    return np.flatnonzero(np.abs(values) >= 2**53)[:1000]


def _lose_digits(cells: Any) -> bool:
    """Say whether these are whole numbers that no float was written as."""
    found = (re.fullmatch(r"-?(\d{1,300})(\.0*)?", cell or "") for cell in cells.to_pylist())
    written = [whole[1] for whole in found if whole]
    return any(len(digits.strip("0")) > 15 and int(digits) != float(digits) for digits in written)


def plain_numbers(column: Any, decimal: str) -> tuple[Any, int]:
    """Return text cells as a program writes numbers, or null, and how many were words."""
    cells = _trimmed(column)
    lower = compute.utf8_lower(cells)
    readable = compute.or_(matches(cells, PATTERNS[decimal]), matches(lower, _INFINITY))
    absent = compute.is_in(lower, pa.array(MISSING, cells.type))
    words = len(cells) - count_true(compute.or_(readable, absent))
    other = "," if decimal == "." else "."
    cells = compute.if_else(readable, cells, pa.scalar(None, cells.type))
    for old, new in [
        (f"[+{other}{_SEPARATORS})]", ""),
        (",", "."),
        ("[(\u2212]", "-"),
        ("[dD]", "e"),
    ]:
        if any_match(cells, old):
            cells = compute.replace_substring_regex(cells, old, new)
    return cells, words
