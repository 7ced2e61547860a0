"""Compiling and launching the kernels."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from ..._runtime.imports import importing

WARP, _WARPS = 32, 4
REGISTER_COLUMNS = 16  # the tree keeps a query in registers; in more, products are searched
_MOST_BLOCKS = 2**16  # the kernels stride over whatever a grid does not cover
# The sources of the two modules.
TREE = "tree", "step"
ROWS = "order", "list", "products", "cells", "spacing", "groups", "borders"
NOTHING = 0x7F800000_FFFFFFFF  # as in common.cu


@cache
def source(parts: tuple[str, ...]) -> str:
    folder = files(__package__)
    return "".join(folder.joinpath(f"{part}.cu").read_text("utf-8") for part in ("common", *parts))


def options(dtype: np.dtype[Any], columns: int = 0) -> tuple[str, ...]:
    # Only the fused multiply-adds that are written out, so that all kernels round alike.
    chosen = "--std=c++17", "--fmad=false", f"-DREAL={'float' if dtype == np.float32 else 'double'}"
    return (*chosen, f"-DCOLUMNS={columns}") if columns else chosen


def launch_shape(warps: int) -> tuple[tuple[int], tuple[int]]:
    return (min(_MOST_BLOCKS, -(-warps // _WARPS)),), (WARP * _WARPS,)


def _field(value: Any) -> Any:
    if isinstance(value, float):
        return np.float64(value)
    if isinstance(value, int | np.integer):
        return np.int64(value)
    assert value.flags.c_contiguous  # a raw kernel ignores strides
    return np.uint64(value.data.ptr)


def _packed(argument: Any) -> Any:
    """A named tuple goes by value, as a struct."""
    if not isinstance(argument, tuple):
        return _field(argument)
    values = tuple(map(_field, argument))
    return np.array(values, [(f"f{i}", value.dtype) for i, value in enumerate(values)])


@cache
def _module(code: str, chosen: tuple[str, ...]) -> Any:
    with importing():
        import cupy

    return cupy.RawModule(code=code, options=chosen)


class Kernels:
    """The kernels for one precision and number of columns. They run on the current stream."""

    def __init__(self, parts: tuple[str, ...], dtype: np.dtype[Any], columns: int = 0) -> None:
        self._module = _module(source(parts), options(dtype, columns))

    def run(self, name: str, warps: int, *arguments: Any) -> None:
        if warps:
            self._module.get_function(name)(*launch_shape(warps), tuple(map(_packed, arguments)))

    def each(self, name: str, threads: int, *arguments: Any) -> None:
        """Launch a kernel that gives a task to each thread, not to each warp."""
        self.run(name, -(-threads // WARP), *arguments)
