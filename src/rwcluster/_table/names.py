"""Finding columns by name. Capitals, outer spaces and Unicode forms matter only in a tie."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches

from .._words import listed
from .table import Table


def folded(name: str) -> str:
    """Return a name without what only matters in a tie."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def find_columns(wanted: Sequence[str], present: list[str]) -> list[int]:
    """Return the place of each of a model's columns. Those that share a name are taken in order."""
    places, found, exact, known = defaultdict(list), [], set(present), set(wanted)
    loose = {folded(name): name for name in wanted if name not in exact}
    present = [name if name in known else loose.get(folded(name), name) for name in present]
    for place, name in enumerate(present):
        places[name].append(place)
    if absent := [name for name in dict.fromkeys(wanted) if name not in places]:
        like = get_close_matches(absent[0], [n for n in present[:1000] if n not in known], 1, 0.75)
        hint = f" Is {like[0]!r} the same as {absent[0]!r}?" if like else ""
        raise ValueError(
            f"The model needs the column{'s' * (len(absent) > 1)} {listed(list(map(repr, absent)))}"
            f", which the table lacks. The table has: {listed(present)}.{hint}"
        )
    for name in wanted:
        found += places[name][:1]
        del places[name][:1]
    if len(found) != len(wanted) or any(places[name] for name in wanted):
        name = next(name for name in wanted if present.count(name) != wanted.count(name))
        raise ValueError(
            f"The table has {present.count(name)} columns called {name!r}, and the model has "
            f"{wanted.count(name)}. Give each column a name of its own."
        )
    return found


def named_columns(table: Table, texts: tuple[str, ...], option: str) -> list[int]:
    """Return the places that an option gives: names, positions from 1, ranges, or "last"."""
    parts = (
        part.strip() if text not in table.names else part
        for text in texts
        for part in ([text] if text in table.names else text.split(","))
    )
    return list(dict.fromkeys(place for part in parts for place in _places(table, part, option)))


def _places(table: Table, part: str, option: str) -> Sequence[int]:
    names = table.names
    found = [place for place, name in enumerate(names) if name == part]
    # An array's columns answer to column1, column2, ... whatever their names.
    span = re.fullmatch(r"(?:column)?(\d+)(?:-(\d+))?" if table.bare else r"(\d+)(?:-(\d+))?", part)
    if not found and part in ("last", "-1"):
        return [place for place, name in enumerate(names) if name not in table.from_folders][-1:]
    if not found and span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
        return range(int(span[1]) - 1, int(span[2] or span[1]))
    found = found or [place for place, name in enumerate(names) if folded(name) == folded(part)]
    if table.bare:  # an annotation may be named after a gene
        found = [place for place in found if place in table.annotations] or found
    if len(found) > 1:
        raise ValueError(f"{option}: several columns are called {part!r}. Give a number.")
    if not found:
        raise ValueError(
            f"{option}: there is no column {part!r}. Give a number from 1 to {len(names)}, or one "
            f"of: {listed([names[place] for place in table.carried] or names)}."
        )
    return found


def one_column(table: Table, text: str | None, option: str) -> int | None:
    """As `named_columns`, for an option that takes a single column or none."""
    found = named_columns(table, () if text is None else (text,), option)
    if len(found) > 1:
        raise ValueError(f"{option} takes one column; got {text!r}.")
    return found[0] if found else None
