"""Compiling and launching the kernels."""

from importlib.resources import files
from typing import Any

import numpy as np

from ..._runtime.typing import Namespace

_BLOCK = 128
_MOST_BLOCKS = 2**16  # the kernels stride over whatever a grid does not cover


def source() -> str:
    return files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")


def options(dtype: np.dtype[Any], columns: int) -> tuple[str, ...]:
    real = "float" if dtype == np.float32 else "double"
    # Without fused multiply-adds a distance rounds alike in every kernel, so a pair that one
    # kernel counts is one that the next lists.
    return "--std=c++17", "--fmad=false", f"-DREAL={real}", f"-DCOLUMNS={columns}"


def launch_shape(threads: int) -> tuple[tuple[int], tuple[int]]:
    return (min(_MOST_BLOCKS, -(-threads // _BLOCK)),), (_BLOCK,)


class Kernels:
    """The kernels for one precision and number of columns. They run on the current stream."""

    def __init__(self, xp: Namespace, dtype: np.dtype[Any], columns: int) -> None:
        self._module = xp.RawModule(code=source(), options=options(dtype, columns))

    def run(self, name: str, first: int, last: int, *arguments: Any) -> None:
        for argument in arguments:  # a raw kernel ignores strides
            assert isinstance(argument, int | float) or argument.flags.c_contiguous
        kernel = self._module.get_function(name)
        kernel(*launch_shape(last - first), (first, last, *arguments))
