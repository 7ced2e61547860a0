"""Reusing a reading of the machine for a moment, since a small fit takes only milliseconds."""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

Reading = TypeVar("Reading")
SECONDS = 0.1


def recent(read: Callable[[], Reading]) -> Callable[[], Reading]:
    """Return a function that gives what `read` gave at most SECONDS ago."""
    during = lru_cache(1)(lambda _: read())
    return lambda: during(time.monotonic() // SECONDS)
