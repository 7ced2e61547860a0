"""Telling whether a table's points and commas mark decimals or thousands."""

import statistics
from typing import Any, NamedTuple

from pyarrow import compute

from .._runtime.notices import warn
from .numbers import ANY_NUMBER, PATTERNS, count_true, matches

Texts = list[tuple[str, Any]]  # the name and the Arrow cells of each column of text


class NumberFormat(NamedTuple):
    """How a table writes its numbers."""

    decimal: str = "."
    grouped: bool = False  # the other mark is known to separate thousands


def find_number_format(texts: Texts, delimiter: str | None, known: NumberFormat) -> NumberFormat:
    """Return the format that more cells can only be read with.

    `known` is that of the fit, or of another shard. It decides only what the cells leave open, and
    only for a mark whose meaning it has shown: a wrong guess is wrong by a factor of 1,000.
    """
    lead, doubt, grouped = 0, None, {".": False, ",": False}
    commas = any(compute.any(compute.match_substring(cells, ",")).as_py() for _, cells in texts)
    for name, column in texts if commas or known.decimal == "," else ():
        cells = compute.utf8_trim_whitespace(column)
        readable = {mark: matches(cells, PATTERNS[mark]) for mark in ".,"}
        lead += count_true(readable[","]) - count_true(readable["."])
        for mark, other in (".,", ",."):
            separated = compute.and_(readable[mark], compute.match_substring(cells, other))
            grouped[mark] |= bool(count_true(separated))
            either = cells.filter(compute.and_(separated, readable[other]))
            if len(either) and (other == "," or doubt is None):
                doubt = other, f"{either[0].as_py()!r} in column {name!r}"
    if not lead and doubt and (doubt[0] == "," or known.decimal == ","):
        if not known.grouped and doubt[0] != known.decimal:
            raise ValueError(
                f"The {'comma' if doubt[0] == ',' else 'point'} in {doubt[1]} could mark decimals "
                "or thousands. Say which with --decimal ',' or --decimal '.'."
            )
        return known
    if lead > 0 or (not lead and known.decimal == ","):
        decimal = ","
    else:
        settled = known == NumberFormat(".", True)
        decimal = _point_or_thousands(texts, delimiter, settled) if delimiter else "."
        grouped[","] = True  # if that is the answer, its points gave it
    return NumberFormat(decimal, grouped[decimal] or known == NumberFormat(decimal, True))


def column_mark(cells: Any, assumed: str, guess: bool) -> str:
    """Return the decimal mark that more of one column's cells need, or else the `assumed` one.

    With `guess`, a column like 974, 1.180 is taken to have points between its thousands.
    """
    lead = count_true(matches(cells, PATTERNS[","])) - count_true(matches(cells, PATTERNS["."]))
    if lead:
        return "," if lead > 0 else "."
    found = _grouped(cells.drop_null()) if guess else None
    return "," if found and _unlike_decimals(*found) else assumed


def _point_or_thousands(texts: Texts, delimiter: str, settled: bool) -> str:
    """Look for columns like 974, 1.180 in a file that has no decimal commas to tell by.

    If the user has `settled` on a decimal point before, only a cell with two points overrules it.
    """
    grouped = {name: found for name, column in texts if (found := _grouped(column))}
    if not grouped:
        return "."
    only_decimal = any(
        count_true(compute.and_not(matches(cells, PATTERNS["."]), matches(cells, PATTERNS[","])))
        for cells in (compute.utf8_trim_whitespace(column) for _, column in texts)
    )
    for name, (dotted, whole) in grouped.items():
        twice = any(cell.count(".") > 1 for cell in dotted)
        addresses = not whole and all(cell.count(".") == 3 for cell in dotted)
        if twice and not (only_decimal or addresses):
            return ","
        if twice or settled:
            continue
        doubt = f"The point in {dotted[0]!r} in column {name!r} could mark decimals or thousands."
        if _unlike_decimals(dotted, whole):
            if not only_decimal:
                raise ValueError(
                    f"{doubt} Say which with --decimal '.' or, for thousands, --decimal ','."
                )
            warn(f"{doubt} It is read as decimals, like those in other columns.")
        elif delimiter == ";" and not only_decimal:
            warn(f"{doubt} It is read as decimals. For thousands give --decimal ','.")
    return "."


def _grouped(column: Any) -> tuple[list[str], list[int]] | None:
    """Return some cells with points and some without, if all could be in groups of thousands."""
    for part in (column[:200], column):  # the first rows rule out most columns
        cells = compute.utf8_trim_whitespace(part)
        dotted = matches(cells, r"^-?[1-9][0-9]{0,2}(\.[0-9]{3})+$")
        whole = matches(cells, r"^-?[0-9]{1,3}$")
        if count_true(compute.and_not(matches(cells, ANY_NUMBER), compute.or_(dotted, whole))):
            return None
    if not count_true(dotted):
        return None
    some = [cells.filter(flags)[:1000].to_pylist() for flags in (dotted, whole)]
    return some[0], [abs(int(cell)) for cell in some[1] if int(cell)]


def _unlike_decimals(dotted: list[str], whole: list[int]) -> bool:
    """What writes 974 and not 974.000 does not write 1.180, and decimals lie among the others."""
    larger = bool(whole) and statistics.median(whole) > max(abs(float(cell)) for cell in dotted)
    return larger or (bool(whole) and any(cell.endswith("0") for cell in dotted))
