"""Reading numbers as people type them."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ..._runtime.typing import HostArray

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
_EITHER = re.compile(ANY_NUMBER)


def is_number(cell: str) -> bool:
    return len(cell) < 1000 and bool(_EITHER.match(cell.strip(' \t\r\u00a0"')))


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def count_true(flags: Any) -> int:
    return int(compute.sum(flags.cast(pa.int64())).as_py() or 0)


def _matches(cells: Any, pattern: str) -> Any:
    return compute.match_substring_regex(cells, pattern)


def find_decimal(names: list[str], columns: list[Any]) -> str:
    """Return the decimal mark that more cells can only be read with."""
    texts = [(name, column) for name, column in zip(names, columns, strict=True) if is_text(column)]
    if not any(compute.any(compute.match_substring(column, ",")).as_py() for _, column in texts):
        return "."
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
            f"The comma of {doubtful} could mark decimals or thousands. Say which with "
            "--decimal ',' or --decimal '.'."
        )
    return "," if lead > 0 else "."


@dataclass(frozen=True)
class Parsed:
    values: HostArray  # NaN where there is no finite number
    numbers: int
    words: int  # cells that are neither numbers nor marked as missing
    codes: bool = False  # whole numbers with leading zeros
    units: bool = False  # mostly numbers with a sign or unit attached


def parse_column(column: Any, decimal: str, allow_infinity: bool = False) -> Parsed:
    known = partial(_known, allow_infinity)
    if not is_text(column):
        kind = column.type
        if not (
            pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        ):
            return Parsed(np.full(len(column), np.nan), 0, len(column))
        narrow = pa.types.is_floating(kind) and kind.bit_width <= 32
        return known(column.cast(pa.float32() if narrow else pa.float64(), safe=False), 0)
    cells = compute.utf8_trim(column.fill_null(""), ' \t\r\u00a0"')
    head = cells[:5000]
    codes = count_true(_matches(head, "^0[0-9]+$")) > 0 and not count_true(
        _matches(head, "[0-9][.,]")
    )
    if decimal == ".":
        try:
            return known(cells.cast(pa.float64()), 0, codes)
        except pa.ArrowInvalid:
            pass
    readable = _matches(cells, _PATTERNS[decimal])
    absent = compute.is_in(compute.utf8_lower(cells), pa.array(MISSING, cells.type))
    units = count_true(_matches(head, r"^([-+]?[$€£¥] ?[-0-9.,]+|[-+]?[0-9.,]+ ?[%$€£°\pL]{1,3})$"))
    other = "," if decimal == "." else "."
    cells = compute.if_else(readable, cells, pa.scalar(None, cells.type))
    for old, new in [
        (f"[{other}{_SEPARATORS})]", ""),
        (",", "."),
        ("[(\u2212]", "-"),
        ("[dD]", "e"),
    ]:
        if compute.any(_matches(cells, old)).as_py():
            cells = compute.replace_substring_regex(cells, old, new)
    words = len(cells) - count_true(readable) - count_true(absent)
    return known(cells.cast(pa.float64()), words, codes, 2 * units > len(head))


def _known(
    allow_infinity: bool, numbers: Any, words: int, codes: bool = False, units: bool = False
) -> Parsed:
    values = numbers.to_numpy(zero_copy_only=False)
    finite = values > -np.inf if allow_infinity else np.isfinite(values)
    return Parsed(np.where(finite, values, np.nan), int(finite.sum()), words, codes, units)
