"""How host code is compiled. Numba is slow to load, so that waits for the first call."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from .imports import importing

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which threads would fight over.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINED = {"no_cpython_wrapper": True, "forceinline": True}
_RUNS_WITHOUT = 8
_interpreting, _loaded = threading.Event(), threading.Event()


@contextmanager
def interpreted() -> Iterator[None]:
    """Run kernels as Python, in all threads. The compiled engine's have no such form.

    The others then get memory views for arrays, and so use only `len`, `shape` and whole indices.
    """
    _interpreting.set()
    try:
        yield
    finally:
        _interpreting.clear()


def is_interpreting() -> bool:
    return _interpreting.is_set()


def is_loaded() -> bool:
    """Say whether this process has run compiled code, and so has paid for loading it."""
    return _loaded.is_set()


@contextmanager
def _compiling() -> Iterator[Any]:
    """Give Numba, set up to compile.

    NUMBA_DISABLE_JIT is for the caller's code, so it is set aside. So is collecting garbage, which
    would take a tenth of the time.
    """
    with importing():
        import numba
        from numba.core.compiler_lock import global_compiler_lock

    config: Any = numba.config
    with importing(), global_compiler_lock:  # compiling imports parts of SciPy
        config.reload_config()  # or compiling may, and undo this
        disabled, config.DISABLE_JIT, collecting = config.DISABLE_JIT, 0, gc.isenabled()
        gc.disable()
        try:
            yield numba
        finally:
            config.DISABLE_JIT = disabled
            if collecting:
                gc.enable()


class _Deferred:
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(cast(Any, self), function)
        self._function, self._options = function, options
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _compiling() as numba:
                if self._dispatcher is None:  # another thread may have been first
                    self._dispatcher = self._make(numba)
        return self._dispatcher

    def _make(self, numba: Any) -> Any:
        return numba.njit(**self._options, **_OPTIONS)(self._function)


class _Helper(_Deferred):
    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the helper in a kernel."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


class _Kernel(_Deferred):
    def _make(self, numba: Any) -> Any:
        with importing():
            from .cache import KernelCache

        compiled = super()._make(numba)
        with suppress(RuntimeError):
            compiled._cache = KernelCache(self._function)
        compile_now = _compiling()(compiled.compile)

        def compile_or_load(signature: Any) -> Any:
            _loaded.set()
            return compile_now(signature)

        compiled.compile = compile_or_load
        return compiled

    def __call__(self, *arguments: Any) -> Any:
        if not _interpreting.is_set():
            return self.dispatcher(*arguments)
        with np.errstate(all="ignore"):
            return self._function(*map(_as_python, arguments))


def _as_python(argument: Any) -> Any:
    """Views give Python's own numbers, which are quicker than NumPy's and widen as Numba's do."""
    if isinstance(argument, np.ndarray):
        return argument.data
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_as_python, argument))
    return argument


@cache
def better_put_off(function: Callable[..., Any]) -> bool:
    """Say whether this process, which has little to do, should not compile a kernel.

    A new container or batch node never gets back the time that compiling takes. An installation
    that is used again and again does, so it compiles once interpreting has cost about as much.
    """
    store = cast(_Kernel, function).dispatcher._cache
    return bool(store.put_off(_RUNS_WITHOUT)) if hasattr(store, "put_off") else True


def kernel(function: Function) -> Function:
    """Compile on the first call, and keep the result on disk where that is possible."""
    return cast(Function, _Kernel(function, {}))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _Helper(function, _INLINED))


def summing_helper(function: Function) -> Function:
    """As `helper`, but its sums may be reordered, so that they use SIMD."""
    return cast(Function, _Helper(function, _INLINED | {"fastmath": {"reassoc", "contract"}}))
