"""Options that refer to columns, by name or by number."""

import re

from .._words import listed
from .table import Table


def named_columns(table: Table, texts: tuple[str, ...], option: str) -> list[int]:
    """Resolve names, numbers from 1 and ranges of numbers. A name wins over a number."""
    names, found = table.names, []
    for text in texts:
        for part in [text] if text in names else map(str.strip, text.split(",")):
            span = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
            if names.count(part) > 1:
                raise ValueError(f"{option}: several columns are called {part!r}. Give a number.")
            if part in names:
                found.append(names.index(part))
            elif part in ("last", "-1"):
                found.append(len(names) - 1)
            elif span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
                found += range(int(span[1]) - 1, int(span[2] or span[1]))
            else:
                raise ValueError(
                    f"{option}: there is no column {part!r}. Give a number from 1 to {len(names)}, "
                    f"or one of: {listed(names)}."
                )
    return list(dict.fromkeys(found))


def one_column(table: Table, text: str | None, option: str) -> int | None:
    found = named_columns(table, () if text is None else (text,), option)
    if len(found) > 1:
        raise ValueError(f"{option} takes one column; got {text!r}.")
    return found[0] if found else None
