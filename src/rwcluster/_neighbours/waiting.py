"""Saying at its start that an exact search will take long."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from .._resources.resources import Resources
from .._runtime.progress import progress

LONG_SECONDS = 60
TRIAL_SECONDS = 1.0
APPROXIMATE = "search='approximate' (--search approximate) is much quicker in more than 5 columns."
FEWER_ROWS = "Its time grows with the square of the rows. Fit a sample, and predict the rest."
ANOTHER_METRIC = "The Euclidean and cosine metrics on dense rows are much quicker."


def warn_if_long(seconds: float, cure: str = APPROXIMATE) -> bool:
    if seconds > LONG_SECONDS:
        warnings.warn(
            f"The exact search for neighbours may take {seconds / 60:.1f} minutes. {cure}",
            stacklevel=2,
        )
    return seconds > LONG_SECONDS


def scattered(count: int) -> list[int]:
    """Return an order for parts of a search, in which the first few stand for all."""
    return list(map(int, np.argsort(np.arange(count) * 0.618034 % 1)))


@contextmanager
def timed(
    parts: int, resources: Resources, cure: str = APPROXIMATE
) -> Iterator[Callable[[], None]]:
    """Give a function to call after each part. If their pace is slow, it warns and shows progress.

    The clock starts after the first part, which may have had to compile.
    """
    ends: list[float] = []
    shown: list[Callable[[], None]] = []
    lock = threading.Lock()

    def advance() -> None:
        with lock:
            ends.append(time.monotonic())
            if shown:
                shown[0]()
            elif (seconds := ends[-1] - ends[0]) > TRIAL_SECONDS and warn_if_long(
                seconds * parts / (len(ends) - 1), cure
            ):
                shown.append(
                    stack.enter_context(progress("part", parts, resources.team.leads, len(ends)))
                )

    with ExitStack() as stack:
        yield advance
