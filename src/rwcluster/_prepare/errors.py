"""Errors that name a row, whose number can be corrected when X is a block of a larger input."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_first_row = ContextVar("first_row", default=0)


@contextmanager
def counting_from(first_row: int) -> Iterator[None]:
    """Number rows from `first_row` in the errors that are made in this thread."""
    token = _first_row.set(first_row)
    try:
        yield
    finally:
        _first_row.reset(token)


def row_number(row: int) -> int:
    return _first_row.get() + int(row)
