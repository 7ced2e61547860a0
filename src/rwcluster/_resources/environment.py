"""Describing the machine, for reports."""

import platform
import re
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from .._arrays.backend import Backend
from .._version import __version__

_PACKAGES = ("numpy", "scipy", "scikit-learn", "numba", "array-api-compat", "pyarrow")


def describe_machine() -> dict[str, Any]:
    versions = {"rwcluster": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    for name in ("cupy", "torch", "mpi4py"):
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions[name] = str(version)
    memory = psutil.virtual_memory().total
    return {"platform": platform.platform(), "memory": memory, "versions": versions}


def describe_device(backend: Backend) -> str:
    if backend.name == "cupy":
        name = backend.xp.cuda.runtime.getDeviceProperties(backend.device.id)["name"].decode()
        return f"GPU {backend.device.id}: {name}"
    if backend.on_gpu:
        return str(backend.device)
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return f"CPU: {found[1]}"
    return f"CPU: {platform.processor() or platform.machine()}"
