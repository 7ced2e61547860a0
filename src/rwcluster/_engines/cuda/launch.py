"""Compiling and launching the kernels."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from ..._arrays.structs import by_value
from ..._runtime.imports import importing

WARP, WARPS = 32, 4
REGISTER_COLUMNS = 16  # the tree keeps a query in registers; in more, products are searched
_MOST_BLOCKS = 2**16  # the kernels stride over whatever a grid does not cover
# The sources of each module. A fit compiles only those that it uses.
TREE = "tree", "choice", "step"
ROWS = "order", "distances", "spacing", "groups", "borders"
SEARCH = "list", "products", "cells"
LISTED = "choice", "listed"
BITS = "list", "bits"
MODULES = TREE, ROWS, SEARCH, LISTED, BITS
NOTHING = 0x7F800000_FFFFFFFF  # as in common.cu


@cache
def source(parts: tuple[str, ...]) -> str:
    folder = files(__package__)
    return "".join(folder.joinpath(f"{part}.cu").read_text("utf-8") for part in ("common", *parts))


@cache
def options(dtype: np.dtype[Any], columns: int = 0) -> tuple[str, ...]:
    # Only the fused multiply-adds that are written out, so that all kernels round alike.
    chosen = "--std=c++17", "--fmad=false", f"-DREAL={'float' if dtype == np.float32 else 'double'}"
    return (*chosen, f"-DCOLUMNS={columns}") if columns else chosen


def launch_shape(warps: int) -> tuple[tuple[int], tuple[int]]:
    return (min(_MOST_BLOCKS, -(-warps // WARPS)),), (WARP * WARPS,)


@cache
def _kernel(code: str, chosen: tuple[str, ...], name: str) -> Any:
    return _module(code, chosen).get_function(name)


@cache
def _module(code: str, chosen: tuple[str, ...]) -> Any:
    with importing():
        import cupy

    return cupy.RawModule(code=code, options=chosen)


class Kernels:
    """The kernels for one precision and number of columns. They run on the current stream."""

    def __init__(self, parts: tuple[str, ...], dtype: np.dtype[Any], columns: int = 0) -> None:
        self._module = source(parts), options(dtype, columns)

    def run(self, name: str, warps: int, *arguments: Any) -> None:
        if warps:
            _kernel(*self._module, name)(*launch_shape(warps), tuple(map(by_value, arguments)))

    def each(self, name: str, threads: int, *arguments: Any) -> None:
        """Launch a kernel that gives a task to each thread, not to each warp."""
        self.run(name, -(-threads // WARP), *arguments)
