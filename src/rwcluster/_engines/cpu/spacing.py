"""The compiled forms of `_graph.spacing`. Each reads the table of the nearest only once."""

import numpy as np

from ... import _constants as constants
from ..._arrays.typing import HostArray
from ..._graph.spacing import MOST_GROWTH, narrowed
from ..._neighbours.table import Neighbours
from ..._runtime.jit import helper, kernel
from ..._runtime.threads import over_range

_LEAST = 2**14  # rows for a thread


def log_spacings(
    nearest: Neighbours, scale: HostArray, typical: float, core: int, threads: int
) -> tuple[HostArray, HostArray, HostArray]:
    logs = np.empty((3, len(scale)))

    def fill(first: int, last: int) -> None:
        _ratios(first, last, nearest.distance, scale, typical, core, logs)
        part = np.log(logs[:, first:last], out=logs[:, first:last])
        np.minimum(part[2] / (constants.CORE_NEIGHBOUR - 1), MOST_GROWTH, out=part[2])

    over_range(fill, len(scale), threads, least=_LEAST)
    log_core, log_scale, growth = logs.astype(scale.dtype, copy=False)
    return log_core, log_scale, growth


@helper
def ratio(length: float, typical: float) -> float:
    """Return what `log_length` takes the log of."""
    return np.float64(np.float32(min(max(length / typical, 1e-12), 1e30)))


@kernel
def _ratios(
    first: int,
    last: int,
    distance: HostArray,
    scale: HostArray,
    typical: float,
    core: int,
    ratios: HostArray,
) -> None:
    """The growth is a mean of logs, and so needs only the log of a product."""
    end = distance.shape[1] - 1
    for i in range(np.uint64(first), np.uint64(last)):
        far, near = ratio(distance[i, min(constants.CORE_NEIGHBOUR, end)], typical), 1.0
        for column in range(1, constants.CORE_NEIGHBOUR):
            near *= ratio(distance[i, min(column, end)], typical)
        ratios[0, i], ratios[1, i] = ratio(distance[i, core], typical), ratio(scale[i], typical)
        ratios[2, i] = far ** (constants.CORE_NEIGHBOUR - 1) / near


def kernel_widths(nearest: Neighbours, scale: HostArray, threads: int) -> HostArray:
    if nearest.other.shape[1] <= constants.EVEN_RUN:
        return scale
    even, runs = np.empty((2, len(scale)), bool)
    for phase in range(2):
        over_range(_find_runs, len(scale), threads, phase, nearest, even, runs, least=_LEAST)
    return narrowed(nearest, scale, nearest.other[runs.nonzero()[0], : constants.EVEN_RUN])


@kernel
def _find_runs(
    first: int, last: int, phase: int, nearest: Neighbours, even: HostArray, runs: HostArray
) -> None:
    """Mark the rows that step evenly, and in a second phase those whose nearest nearly all do."""
    (other, distance), factor = nearest, constants.EVEN_STEP
    for i in range(np.uint64(first), np.uint64(last)):
        if not phase:
            step = distance[i, 2]
            even[i] = (step < factor * distance[i, 1]) & (distance[i, 3] > factor * step)
            continue
        count = 0
        for column in range(constants.EVEN_RUN if even[i] else 0):
            count += even[np.uint32(other[i, column])]
        runs[i] = count >= constants.EVEN_RUN - 1
