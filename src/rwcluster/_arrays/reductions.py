"""Reductions on CuPy that take few launches, and do not depend on the order of its threads.

Each term of a sum is split in two parts that lie on grids so coarse that no partial sum is rounded
(Demmel and Nguyen, "Parallel reproducible summation", 2015). The grids follow the largest term of
each sum, and the parts keep ``106 - 2 log2(rows)`` of its bits.
"""

import math
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import accumulate, chain, pairwise
from typing import Any

import cupy
import numpy as np

from .structs import by_value
from .typing import Array

_THREADS, _MOST_BLOCKS = 128, 2**16
_TABLES, _RUN = 8, 16  # as in reductions.cu


@cache
def _module() -> Any:
    return cupy.RawModule(code=files(__package__).joinpath("reductions.cu").read_text("utf-8"))


@cache
def _kernel(name: str) -> Any:
    return _module().get_function(name)


def _launch(name: str, threads: int, tables: int, *arguments: Any) -> None:
    grid = min(_MOST_BLOCKS, -(-threads // _THREADS)), tables
    _kernel(name)(grid, (_THREADS,), arguments)


def _floats(values: Array) -> Array:
    return cupy.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)


def repeatable_sums(
    tables: Sequence[Array | None], segment: Array, count: int, weight: Array | None, fetch: bool
) -> list[Array]:
    """Sum up to eight tables by segment at once. With `fetch`, the sums come to the host."""
    held = [None if table is None else _floats(table) for table in tables]
    shapes = [() if table is None else table.shape[1:] for table in held]
    widths, rows = [math.prod(shape) for shape in shapes], len(segment)
    starts = list(accumulate((count * width for width in widths), initial=0))
    size = starts[-1]
    space = cupy.zeros(2 * size + (size + 1) // 2)  # the high parts, the low ones and the exponents
    if rows and size:
        fields = [
            (0, 0, 1, start) if table is None else (table, int(table.itemsize == 4), width, start)
            for table, width, start in zip(held, widths, starts, strict=False)
            if width
        ]
        given = by_value((*chain(*fields), *[0] * 4 * (_TABLES - len(fields))))
        segment, first = cupy.ascontiguousarray(segment, np.int32), space.data.ptr
        weight = 0 if weight is None else cupy.ascontiguousarray(weight, np.float64)
        parts = first, first + 8 * size, first + 16 * size
        sums = by_value((segment, weight, rows, rows.bit_length(), *parts, size))
        threads = (rows // _RUN + 32) * max(widths)
        for number, shape in enumerate([(threads, len(fields))] * 2 + [(size, 1)]):
            _launch("segment_sum", *shape, number, given, sums)
    found = space[:size].get() if fetch else space
    spans = zip(pairwise(starts), shapes, strict=True)
    return [found[first:last].reshape(count, *shape) for (first, last), shape in spans]


def largest_magnitude(values: Array) -> float:
    values, bits = _floats(values), cupy.zeros(1)
    table = by_value((values, int(values.itemsize == 4), 1, 0))
    _launch("largest_magnitude", min(values.size // _RUN + 1, 2**16), 1, table, values.size, bits)
    return float(bits.get()[0])
