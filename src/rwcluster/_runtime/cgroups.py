"""The limits of the control groups around this process. Slurm and containers enforce them."""

import math
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

MEMBERSHIPS, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ENDLESS = 2**60  # version 1 writes a huge number for no limit
# For versions 2 and 1: the limits, what is used, and the part of that which can be dropped.
_MEMORY = (
    (("memory.max", "memory.high"), "memory.current", "^(?:in)?active_file"),
    (("memory.limit_in_bytes",), "memory.usage_in_bytes", "^total_(?:in)?active_file"),
)


def _read(path: str | Path) -> str:
    try:
        descriptor = os.open(path, os.O_RDONLY)  # a fit of few rows would notice `open`
    except OSError:
        return ""
    try:
        return os.read(descriptor, 2**16).decode()
    except OSError:
        return ""
    finally:
        os.close(descriptor)


@lru_cache(8)
def _folders(mount: Path, memberships: str, controller: str) -> list[tuple[str, int]]:
    """Return this process's group and all above it, each with 0 for version 2 or 1 for 1."""
    found = []
    for membership in memberships.splitlines():
        _, controllers, path = membership.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            folders = (mount / controllers / part for part in (group, *group.parents))
            found += [
                (str(folder), int(bool(controllers))) for folder in folders if folder.is_dir()
            ]
    return found


def memory_left() -> Iterator[int]:
    """Yield what each limit leaves, after all the processes under it."""
    for folder, old in _folders(MOUNT, _read(MEMBERSHIPS), "memory"):
        names, usage, cache = _MEMORY[old]
        texts = (_read(f"{folder}/{name}").strip() for name in names)
        if (limit := min((int(t) for t in texts if t.isdigit()), default=_ENDLESS)) < _ENDLESS:
            cached = re.findall(rf"{cache} (\d+)", _read(f"{folder}/memory.stat"), re.MULTILINE)
            yield limit - max(0, int(_read(f"{folder}/{usage}") or 0) - sum(map(int, cached)))


def core_quotas() -> Iterator[int]:
    for folder, old in _folders(MOUNT, _read(MEMBERSHIPS), "cpu"):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if old else ("cpu.max",)
        words = " ".join(_read(f"{folder}/{name}") for name in names).split()
        if len(words) == 2 and words[0].isdigit():
            yield math.ceil(int(words[0]) / int(words[1]))
