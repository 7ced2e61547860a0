"""Passing arguments to CUDA kernels, which check none."""

import struct
from typing import Any

import numpy as np

_CODES = {int: "q", float: "d"}  # long long and double; an array is its address


def _plain(value: Any) -> int | float:
    if type(value) in _CODES:
        return value
    if isinstance(value, np.number):
        return value.item()
    assert value.flags.c_contiguous  # a raw kernel ignores strides
    return value.data.ptr


def by_value(argument: Any) -> Any:
    """Return a number or an array as CuPy passes it on, and a tuple of them as one struct."""
    if not isinstance(argument, tuple):
        return _plain(argument)
    values = [_plain(value) for value in argument]
    packed = struct.pack("".join([_CODES[type(value)] for value in values]), *values)
    return np.frombuffer(packed, f"V{len(packed)}")
