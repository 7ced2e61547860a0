"""Finding where a table starts, and what its columns are called."""

import re
from functools import reduce
from itertools import pairwise
from typing import Any

from pyarrow import compute

from ..._table.numbers import MISSING, count_true, is_number
from ..._table.table import Table, numbered_names
from ..._words import counted

Row = list[str]


def find_header(
    rows: list[Row], width: int, header: bool | None
) -> tuple[list[str] | None, int, list[str]]:
    """Return the names if there are any, the first row of data, and notes on what was guessed."""
    filled = [i for i, row in enumerate(rows) if any(map(str.strip, row))]
    if not filled or header is False:
        return None, filled[0] if filled else len(rows), []
    body = [rows[i] for i in filled if len(rows[i]) == width]
    body = body[min(len(body) // 2, 10) :]
    numeric = [c for c in range(width) if 2 * sum(_is_value(row[c]) for row in body) >= len(body)]
    first, headed = len(rows), False
    for i in filled:
        if _is_data(rows[i], numeric, width, header, headed):
            first = i
            break
        headed = headed or bool(_as_names(rows[i], width) and all(map(str.strip, rows[i][1:])))
    above = [i for i in filled if i < first]
    if not numeric:
        above, first = filled[:1], filled[0] + 1
    named = [i for i in above if _as_names(rows[i], width)]
    # A row of units repeats itself or is in brackets, and stands below the names.
    plain = [i for i in named if not _is_units(rows[i])]
    line = max(plain or named, default=None)
    if line is None and first < len(rows) and (header or len(rows[first]) == width):
        later = [row for row in body if row is not rows[first]]
        if header or _numbers_are_names(rows[first], later, numeric):
            line, first = first, first + 1
    titles = [",".join(rows[i]).strip(", ")[:40] for i in above if i != line]
    notes = [f"skipped text above the data: {'; '.join(map(repr, titles))}"] if titles else []
    if line is None:
        return None, first, [*notes, "no header: the first row is data (or give --header)"]
    if len(names := _as_names(rows[line], width) or rows[line]) != width:
        raise ValueError(
            f"the header has {len(names)} cells where the rows have {width}. Fix it, or give "
            "--skip-rows or --no-header."
        )
    return names, first, notes


def _is_value(cell: str) -> bool:
    """Infinity counts, since it can fill most of a matrix of distances."""
    return is_number(cell) or cell.strip().lower() in ("inf", "infinity")


def _is_data(row: Row, numeric: list[int], width: int, header: bool | None, headed: bool) -> bool:
    """`headed` says that a full row of names stands above this one."""
    if row[0].lstrip().startswith("#") and not any(map(is_number, row[1:])):
        return False
    if len(row) != width:  # a broken row of numbers is for the parser to report
        return all(map(is_number, row))
    cells = [row[column].strip() for column in numeric]
    if len(cells) > 1 and all(re.fullmatch(r"\(\d\d?\)", cell) for cell in cells):
        numbers = [int(cell[1:-1]) for cell in cells]
        if all(b == a + 1 for a, b in pairwise(numbers)):  # (1), (2), ... number the columns
            return False
    words = [cell for cell in cells if not is_number(cell) and cell.lower() not in MISSING]
    if not any(map(is_number, cells)):
        blank_but_labelled = not any(cells) and len(numeric) > 0
        return not (words or blank_but_labelled or len(set(cells)) == len(cells) > 1)
    if words and sum(map(bool, map(str.strip, row))) <= width / 2:  # a title with a year, say
        return False
    if headed or all(re.match(r"[-+.]?\d", word) for word in words):
        return True
    if header or 2 * len(words) > len(cells) or (not is_number(cells[0]) and width == 2):
        return False
    raise ValueError(
        f"the row with {words[0][:60]!r} could be the header, or data with a mistyped number. "
        "Say which with --header or --no-header."
    )


def _as_names(row: Row, width: int) -> Row | None:
    names = [cell.strip() for cell in row]
    if names[0].startswith("#") and (names[0] != "#" or len(names) > width):  # NumPy's savetxt
        names[0] = names[0].lstrip("# ")
        names = names if names[0] else names[1:]
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1 > 1:  # R leaves its row names unnamed
        names.insert(0, "")
    if len(names) != width:
        return None
    enough = sum(map(bool, names)) > 1 or width == 1 or (width == 2 and names[-1])
    return names if enough else None


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(set(cells)) < len(cells) or all(cell[0] in "([-=" for cell in cells)


def _numbers_are_names(row: Row, later: list[Row], numeric: list[int]) -> bool:
    """Tell a header of numbers, as pandas writes for unnamed columns, from a first row of data."""
    cells = [row[column].strip() for column in numeric]
    indexed = len(cells) > 1 and not row[0].strip()
    cells = cells[1:] if indexed and numeric[0] == 0 else cells
    if not all(cell.isdecimal() for cell in cells) or not later:
        return False
    numbers = [int(cell) for cell in cells]
    whole = all(re.fullmatch(r"\s*-?\d*\s*", other[c]) for other in later for c in numeric)
    if numbers == list(range(len(numbers))) and (indexed or not whole) and len(numbers) > 1:
        return True
    counted = len(numbers) > 2 and all(b == a + 1 for a, b in pairwise(numbers))
    years = len(numbers) > 1 and all(1800 < a < b < 2200 for a, b in pairwise(numbers))
    if (counted and (numbers[0] == 0 or not whole)) or years:
        raise ValueError(
            f"its first row ({', '.join(cells[:4])}, ...) could be the header or data. Say which "
            "with --header or --no-header."
        )
    return False


def finish_table(
    names: list[str] | None, columns: list[Any], notes: list[str]
) -> tuple[Table, list[int]]:
    """Drop blank rows, and columns with neither a name nor a value. Say which columns stay."""
    filled = [compute.not_equal(compute.utf8_trim_whitespace(column), "") for column in columns]
    keep = reduce(compute.or_, filled)
    if blank := len(keep) - count_true(keep):
        columns = [column.filter(keep) for column in columns]
        notes = [*notes, f"skipped {counted(blank, 'blank row')}"]
    used = [
        i for i, flags in enumerate(filled) if (names and names[i]) or compute.any(flags).as_py()
    ]
    names = [names[i] for i in used] if names else numbered_names(len(used))
    return Table(names, [columns[i] for i in used], notes, as_text=True), used
