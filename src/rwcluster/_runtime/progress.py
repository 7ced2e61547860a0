"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .imports import importing

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(unit: str, most: int, shown: bool, done: int = 0) -> Iterator[Callable[..., None]]:
    """Give a function to call after each unit of work, with a remark if there is one."""
    last_line = -math.inf

    def log(remark: str = "", units: int = 1) -> None:
        nonlocal done, last_line
        done += units
        if shown and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            line = f"{unit} {done} of at most {most}: {remark}".removesuffix(": ")
            print(line, file=sys.stderr, flush=True)

    def draw(remark: str = "", units: int = 1) -> None:
        bar.set_postfix_str(remark, refresh=False)
        bar.update(units)

    if shown and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        with importing():
            from tqdm import tqdm

        with tqdm(total=most, initial=done, unit=unit) as bar:
            yield draw
            bar.total = bar.n
    else:
        yield log
