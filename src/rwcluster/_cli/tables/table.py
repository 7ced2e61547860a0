"""A table as it was read, with its cells still as they were typed."""

from dataclasses import dataclass, field
from typing import Any

from ..messages import listed


@dataclass(frozen=True)
class Dialect:
    """What the user said about the file; None is left to detection."""

    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    encoding: str | None = None
    part: str | None = None


@dataclass
class Table:
    names: list[str]
    columns: list[Any]  # Arrow arrays
    notes: list[str] = field(default_factory=list)  # what was guessed, for the summary
    bare: bool = False  # an array, with no names or text to carry through
    typed: bool = False  # its file tells text from formulas, as CSV does not
    labels: set[int] = field(default_factory=set)  # the file says that these measure nothing
    matrix: Any = None  # sparse rows, in place of columns

    def __len__(self) -> int:
        return len(self.columns[0]) if self.matrix is None else int(self.matrix.shape[0])


def numbered_names(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]


def pick(names: list[str], wanted: str | None, noun: str) -> str:
    if wanted in names:
        return wanted
    if wanted is None and len(names) == 1:
        return names[0]
    found = f"has no {noun} {wanted!r}" if wanted else f"has {len(names)} {noun}s"
    raise ValueError(f"it {found}. Pick one with --{noun}: {listed(names)}.")
