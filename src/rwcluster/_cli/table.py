"""A table as it was read, with its cells still as they were typed."""

from dataclasses import dataclass, field
from typing import Any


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

    def __len__(self) -> int:
        return len(self.columns[0])


def numbered_names(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]
