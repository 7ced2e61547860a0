"""The peak of this process's memory, on Linux."""

import ctypes
import gc
import re
from contextlib import suppress
from pathlib import Path


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def reset_peak():
    """Return the resident bytes now, or None where the peak cannot be reset (outside Linux)."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        return resident("VmRSS")
    return None
