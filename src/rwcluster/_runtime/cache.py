"""Keeping compiled kernels on disk. No state of that store can end a fit, or change its result.

Numba's own store watches only a kernel's own file, though kernels inline helpers from others, and
two processes can corrupt its shared index. Here each entry is one whole file with a checksum.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.registry import cpu_target

from .._version import __version__

_WITH_CONSTANTS = "_constants.py", "blocks.py"  # whose values are compiled into kernels


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:20].encode()


@cache
def _edition() -> str:
    """Name the state of all the sources that a kernel can be built from."""
    sources = {path: path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))}
    compiled = [
        source
        for path, source in sources.items()
        if b"jit import" in source or b"numba" in source or path.name in _WITH_CONSTANTS
    ]
    return _digest(b"".join([f"{__version__} {numba.__version__}".encode(), *compiled])).decode()


@cache
def _announce() -> None:
    with suppress(OSError, ValueError):
        print("rwcluster: compiling kernels, which later runs reuse", file=sys.stderr, flush=True)


class _Entries:
    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._prefix()}.{_digest(repr(key).encode()).decode()}"

    def _prefix(self) -> str:
        processor = repr(cpu_target.target_context.codegen().magic_tuple())
        return f"{self._name}.{_edition()}.{_digest(processor.encode()).decode()[:8]}"

    def __bool__(self) -> bool:
        return any(self._folder.glob(f"{self._prefix()}.*"))

    def count_use(self) -> int:
        """Count a run that did without the kernel, and return how many there have been."""
        with (self._folder / f"{self._prefix()}-uses").open("ab") as tally:
            tally.write(b".")
            return tally.tell()

    def load(self, key: object) -> Any:
        checksum, _, content = self._path(key).read_bytes().partition(b"\n")
        return pickle.loads(content) if checksum == _digest(content) else None

    def save(self, key: object, data: object) -> None:
        for other in self._folder.glob(f"{self._name}.*"):
            if _edition() not in other.name:
                other.unlink(missing_ok=True)
        content, path = serialize.dumps(data), self._path(key)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        try:
            partial.write_bytes(_digest(content) + b"\n" + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    """Raises RuntimeError if there is nowhere to write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        python = "py{}{}".format(*sys.version_info)
        name = f"{function.__module__.rpartition('.')[2]}-{function.__name__}-{python}"
        self._cache_file = _Entries(Path(self.cache_path), name)

    def put_off(self, times: int) -> bool:
        """Say whether the kernel is missing, and has been done without at most so many times."""
        try:
            return not self._cache_file and self._cache_file.count_use() <= times
        except OSError:
            return True

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = None
        with suppress(Exception):  # damage can surface as nearly anything
            found = super().load_overload(signature, context)
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)
