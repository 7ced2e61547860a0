"""What the readers share: the user's word on a file, limits, and files that hold several parts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..._table.table import Table
from ..._words import listed

MOST_COLUMNS = 100_000  # of text, where each costs time of its own
TOO_WIDE = f"it is over the limit of {MOST_COLUMNS:,} columns for a text file. Use .npy."


@dataclass(frozen=True)
class Dialect:
    """What the user said about the file; None is left to detection."""

    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    encoding: str | None = None
    part: str | None = None


class Layout(NamedTuple):
    """What the start of a text file showed, and what its later lines are read by."""

    delimiter: str
    width: int  # cells in a line
    used: list[int]  # of those, the ones that are the table's columns
    names: list[str]


def joined(tables: list[Table], noun: str) -> Table:
    """Put the rows of files that were joined end to end below each other."""
    first, notes = tables[0], [f"stacked {len(tables)} {noun}"]
    if len(tables) == 1:
        return first
    if all(table.bare for table in tables):
        return replace(Table.of_matrix(np.vstack([t.matrix for t in tables])), notes=notes)
    kinds = [[f"{n} ({c.type})" for n, c in zip(t.names, t.columns, strict=True)] for t in tables]
    for number, kind in enumerate(kinds, 1):
        if kind != kinds[0]:
            raise ValueError(
                f"it is {len(tables)} {noun} joined, whose columns differ: number 1 has "
                f"{listed(kinds[0])}, and number {number} has {listed(kind)}. Give them the same "
                "columns, or cluster one."
            )
    whole = pa.concat_tables([pa.table(list(t.columns), names=t.names) for t in tables])
    return replace(first, columns=whole.columns, notes=notes)


def pick(names: list[str], wanted: str | None, noun: str) -> str:
    if wanted in names:
        return wanted
    if wanted is None and len(names) == 1:
        return names[0]
    found = f"has no {noun} {wanted!r}" if wanted else f"has {len(names)} {noun}s"
    raise ValueError(f"it {found}. Pick one with --{noun}: {listed(names)}.")
