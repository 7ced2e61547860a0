"""Reading numbers as people type them."""

import re
import statistics
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from .._arrays.typing import HostArray
from .._runtime.notices import warn
from .columns import is_numeric, is_text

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


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
ANY_NUMBER = "|".join(_PATTERNS.values())
LONG_NUMBER = r"^[-+]?[0-9]{16,}(\.[0-9]*)?$"  # a float holds 15 digits for certain
_INFINITY = "^[-+]?inf(inity)?$"
_WITH_UNIT = r"^([-+]?[$€£¥] ?[-0-9.,]+|[-+]?[0-9.,]+ ?[%$€£°\pL]{1,3})$"
_EITHER = re.compile(ANY_NUMBER)


def is_number(cell: str) -> bool:
    return len(cell) < 1000 and bool(_EITHER.match(cell.strip(' \t\r\u00a0"')))


def count_true(flags: Any) -> int:
    return int(compute.sum(flags.cast(pa.int64())).as_py() or 0)


def _matches(cells: Any, pattern: str) -> Any:
    return compute.match_substring_regex(cells, pattern)


def find_decimal(names: list[str], columns: list[Any], delimiter: str | None) -> str:
    """Return the decimal mark that more cells can only be read with."""
    texts = [(name, column) for name, column in zip(names, columns, strict=True) if is_text(column)]
    if not any(compute.any(compute.match_substring(column, ",")).as_py() for _, column in texts):
        return _point_or_thousands(texts, delimiter) if delimiter else "."
    lead, doubtful = 0, None
    for name, column in texts:
        cells = compute.utf8_trim_whitespace(column)
        point, comma = (_matches(cells, _PATTERNS[decimal]) for decimal in ".,")
        lead += count_true(comma) - count_true(point)
        either = cells.filter(compute.and_(compute.and_(point, comma), _matches(cells, ",")))
        if len(either):
            doubtful = f"{either[0].as_py()!r} in column {name!r}"
    if doubtful and not lead:
        raise ValueError(
            f"The comma in {doubtful} could mark decimals or thousands. Say which with "
            "--decimal ',' or --decimal '.'."
        )
    if lead > 0:
        return ","
    return _point_or_thousands(texts, delimiter) if delimiter else "."


def _point_or_thousands(texts: list[tuple[str, Any]], delimiter: str) -> str:
    """Look for columns like 974, 1.180 in a file that has no decimal commas to tell by."""
    grouped = {name: found for name, column in texts if (found := _grouped(column))}
    if not grouped:
        return "."
    only_decimal = any(
        count_true(
            compute.and_not(_matches(cells, _PATTERNS["."]), _matches(cells, _PATTERNS[","]))
        )
        for cells in (compute.utf8_trim_whitespace(column) for _, column in texts)
    )
    for name, (dotted, whole) in grouped.items():
        twice = any(cell.count(".") > 1 for cell in dotted)
        if (
            twice
            and not only_decimal
            and (whole or not all(cell.count(".") == 3 for cell in dotted))
        ):
            return ","
        doubt = f"The point in {dotted[0]!r} in column {name!r} could mark decimals or thousands."
        if not twice and _unlike_decimals(dotted, whole):
            if not only_decimal:
                raise ValueError(
                    f"{doubt} Say which with --decimal '.' or, for thousands, --decimal ','."
                )
            warn(f"{doubt} It is read as decimals, like those in other columns.")
        elif not twice and delimiter == ";" and not only_decimal:
            warn(f"{doubt} It is read as decimals. For thousands give --decimal ','.")
    return "."


def _grouped(column: Any) -> tuple[list[str], list[int]] | None:
    """Return some cells with points and some without, if all could be in groups of thousands."""
    for part in (column[:200], column):  # the first rows rule out most columns
        cells = compute.utf8_trim_whitespace(part)
        dotted = _matches(cells, r"^-?[1-9][0-9]{0,2}(\.[0-9]{3})+$")
        whole = _matches(cells, r"^-?[0-9]{1,3}$")
        if count_true(compute.and_not(_matches(cells, ANY_NUMBER), compute.or_(dotted, whole))):
            return None
    if not count_true(dotted):
        return None
    some = [cells.filter(flags)[:1000].to_pylist() for flags in (dotted, whole)]
    return some[0], [abs(int(cell)) for cell in some[1] if int(cell)]


def _unlike_decimals(dotted: list[str], whole: list[int]) -> bool:
    """What writes 974 and not 974.000 does not write 1.180, and decimals lie among the others."""
    larger = bool(whole) and statistics.median(whole) > max(abs(float(cell)) for cell in dotted)
    return larger or (bool(whole) and any(cell.endswith("0") for cell in dotted))


@dataclass(frozen=True)
class Parsed:
    values: HostArray  # NaN where there is no finite number
    numbers: int
    words: int  # cells that are neither numbers nor marked as missing
    codes: bool = False  # whole numbers with leading zeros
    units: bool = False  # mostly numbers with a sign or unit attached
    long: bool = False  # whole numbers with more digits than a float holds


def parse_column(column: Any, decimal: str, allow_infinity: bool = False) -> Parsed:
    known = partial(_known, allow_infinity)
    if not is_text(column):
        kind = column.type
        if not is_numeric(column):
            return Parsed(np.full(len(column), np.nan), 0, len(column))
        narrow = pa.types.is_floating(kind) and kind.bit_width <= 32
        stored = known(column.cast(pa.float32() if narrow else pa.float64(), safe=False), 0)
        whole = pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)
        long = whole and _lose_digits(column.take(_huge(stored.values)).cast(pa.string()))
        return replace(stored, long=long)
    cells = _trimmed(column)
    head = cells[:5000]
    codes = count_true(_matches(head, "^0[0-9]+$")) > 0 and not count_true(
        _matches(head, "[0-9][.,]")
    )
    found = None
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            found = known(cells.cast(pa.float64()), 0, codes)
    if found is None:
        plain, words = plain_numbers(cells, decimal)
        units = count_true(_matches(head, _WITH_UNIT))
        found = known(plain.cast(pa.float64()), words, codes, 2 * units > len(head))
    huge = _huge(found.values)
    long = len(huge) > 0 and _lose_digits(plain_numbers(cells.take(huge), decimal)[0])
    return replace(found, long=long)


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
    readable = compute.or_(_matches(cells, _PATTERNS[decimal]), _matches(lower, _INFINITY))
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
        if compute.any(_matches(cells, old)).as_py():
            cells = compute.replace_substring_regex(cells, old, new)
    return cells, words


def _known(
    allow_infinity: bool, numbers: Any, words: int, codes: bool = False, units: bool = False
) -> Parsed:
    values = numbers.to_numpy(zero_copy_only=False)
    finite = values > -np.inf if allow_infinity else np.isfinite(values)
    return Parsed(np.where(finite, values, np.nan), int(finite.sum()), words, codes, units)
