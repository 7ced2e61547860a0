"""Sizes in bytes: reading them, and how many a fit may use."""

import re
from functools import cache
from numbers import Real

import numpy as np
import psutil

from .cgroups import memory_left

WORKER_BYTES = 1_500_000_000  # of a Dask worker, unless memory_limit says otherwise
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_KEPT_BYTES = 2**23
_UNCOUNTED = 2**22  # so that a tiny limit can still tile a tiny input


def parse_size(size: object) -> int:
    """Return the bytes in ``2_000_000``, ``"2MB"`` or ``"1.5 GiB"``."""
    count = 0.0
    if isinstance(size, Real) and not isinstance(size, bool):
        count = float(size)
    elif match := re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) *([kmgt]?)(i?)b?", str(size).strip().lower()):
        count = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]]
    if not 1 <= count < float("inf"):
        raise ValueError(
            f"memory_limit must be None, a positive number of bytes or a size like '2GB'; "
            f"got {size!r}."
        )
    return int(count)


def format_size(count: float) -> str:
    power = min(4, max(0, (len(str(int(count))) - 1) // 3))
    return f"{count / 1000**power:.3g}{list(_UNITS)[power].upper()}B"


@cache
def keep_freed_memory() -> None:
    """Have the C library keep a few freed megabytes, as it does once a program has used more.

    Otherwise it returns them to the system after each temporary array, and faulting them in again
    takes a third of a small fit. glibc raises its thresholds to the largest block that was freed.
    """
    np.empty(_KEPT_BYTES, np.uint8)


def free_host_memory() -> int:
    return int(max(0, min([psutil.virtual_memory().available, *memory_left(), *_address_room()])))


def _address_room() -> list[int]:
    """Return what is left under ``ulimit -v``, which some batch systems set."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return [] if limit == psutil.RLIM_INFINITY else [limit - process.memory_info().vms]


def tile_budget(limit: int | str | None, for_rows: int, free: int, on_gpu: bool) -> int:
    """Return the bytes left for tiles and neighbour lists, or refuse if the rows do not fit."""
    room = free if limit is None else parse_size(limit)
    needed = max(0, for_rows - _UNCOUNTED)
    if needed >= room:
        cause = (
            "is allowed by memory_limit"
            if limit
            else "is free on the device"
            if on_gpu
            else "is free"
        )
        raise MemoryError(
            f"This input needs about {format_size(for_rows)} of working memory, but only "
            f"{format_size(room)} {cause}. Raise memory_limit, use fewer rows or a smaller "
            "n_neighbors, or divide the rows with backend='dask' (--workers)."
        )
    return (room - needed) // 2 if limit is None else min(room - needed, free // 2)
