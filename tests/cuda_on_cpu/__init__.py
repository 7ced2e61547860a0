"""A stand-in for CuPy that runs the real CUDA source, compiled as C++, on NumPy arrays."""

import ctypes
import re
import shutil
import subprocess
import tempfile
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import array_api_compat.numpy
import numpy as np
import pytest

from rwcluster._runtime.backend import Backend


def kernel_names(source):
    return re.findall(r"^KERNEL (\w+)", source, re.MULTILINE)


@cache
def _build(source, options):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    shim = Path(__file__).with_name("shim.h").read_text()
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(source))
    flags = [option for option in options if option.startswith(("-D", "--std"))]
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/kernels.so"
        command = ["g++", "-O1", "-ffp-contract=off", "-shared", "-fPIC", *flags, "-o", library]
        subprocess.run(
            [*command, "-xc++", "-"], input=shim + source + exports, text=True, check=True
        )
        return ctypes.CDLL(library)


def _as_cupy_passes(argument):
    if isinstance(argument, np.ndarray):
        return f"{argument.dtype.kind}{argument.itemsize}*", ctypes.c_void_p(argument.ctypes.data)
    if type(argument) is int:
        return "i8", ctypes.c_longlong(argument)
    if type(argument) is float:
        return "f8", ctypes.c_double(argument)
    raise TypeError(f"a kernel was passed a {type(argument)}")


class RawModule:
    def __init__(self, code, options):
        self._library = _build(code, options)

    def get_function(self, name):
        signature = self._library[f"signature_{name}"]
        signature.restype = ctypes.c_char_p

        def launch(grid, block, arguments):
            assert 1 <= grid[0] < 2**31
            assert 1 <= block[0] <= 1024
            codes, values = zip(*map(_as_cupy_passes, arguments), strict=True)
            if list(codes) != signature().decode().split():
                raise TypeError(f"{name} takes {signature().decode()}, but got {codes}")
            addresses = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            self._library[f"launch_{name}"](grid[0], block[0], addresses)

        return launch


class _Namespace:
    RawModule = RawModule
    cuda = SimpleNamespace(Device=lambda _: nullcontext())

    def __getattr__(self, name):
        return getattr(array_api_compat.numpy, name)

    def asarray(self, values, device=None):
        return np.array(values)

    def empty(self, shape, dtype):
        return np.full(shape, 2**30, dtype)  # reading before writing shows

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0)


BACKEND = Backend("cupy", _Namespace(), SimpleNamespace(id=0, mem_info=(2**32, 2**32)))


def install(monkeypatch):
    """Make backend="cupy" mean this stand-in."""
    named = Backend.named
    monkeypatch.setattr(Backend, "named", lambda name: BACKEND if name == "cupy" else named(name))
