"""How host code is compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which threads would fight over.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


@contextmanager
def _without_collections() -> Iterator[None]:
    """Compiling makes so many objects that collecting garbage takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _with_jit() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside. It is for the caller's code: ours has no form in Python."""
    config: Any = numba.config
    with global_compiler_lock:
        config.reload_config()  # or compiling may, and undo this
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


@_with_jit()
def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(no_cfunc_wrapper=True, **options, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile on the first call, and keep the result on disk where that is possible."""
    compiled = _jit(function)
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)
    compiled.compile = _with_jit()(_without_collections()(compiled.compile))
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _jit(function, no_cpython_wrapper=True, forceinline=True))


def summing_helper(function: Function) -> Function:
    """As `helper`, but its sums may be reordered, so that they use SIMD."""
    fast = {"reassoc", "contract"}
    return cast(Function, _jit(function, no_cpython_wrapper=True, forceinline=True, fastmath=fast))
