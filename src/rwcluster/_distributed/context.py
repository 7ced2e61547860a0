"""What all tasks of one fit know, and the device that a task computes on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import to_host
from .._arrays.typing import HostArray
from .._engines import choose_engine
from .._engines.engine import Engine
from .._prepare.frame import Frame
from .._resources.resources import Resources
from .._resources.retry import Budget, explained_memory
from .._runtime.threads import thread_count
from .._settings import Settings
from .gpus import worker_backend
from .records import Record, map_arrays
from .sizes import Sizes

_NARROW_COLUMNS = 8


class Device(NamedTuple):
    """The CPU or GPU of a running task: its compiled functions, its threads and its memory."""

    engine: Engine
    resources: Resources

    def put(self, record: Record) -> Record:
        """Copy a record from host memory to the device."""
        return map_arrays(self.resources.backend.put, record)

    def spatial_order(self, points: HostArray) -> HostArray:
        """Return a permutation of `points` (rows, columns) that puts near ones together."""
        if not len(points):
            return np.empty(0, np.int32)
        return download(self.engine.prepare.spatial_order(self.put(points), self.resources.threads))


def download(record: Record) -> Record:
    """Copy a record from the device to host memory."""
    return map_arrays(to_host, record)


@dataclass(frozen=True)
class FitContext:
    """The parameters of a fit and a few facts about all the data. Most tasks get a copy."""

    settings: Settings  # `backend` is the workers' array library, and `random_state` an integer
    sizes: Sizes
    frame: Frame  # the coordinates of the particles
    dtype: np.dtype[Any]  # of the particles
    columns: int  # in the frame
    verbose: bool
    # These are known once equal rows have been merged.
    particles: int = 0  # in all partitions
    weight: float = 0.0  # of all particles, in multiples of `weight_unit`
    weight_unit: float = 1.0  # the sample weight that counts as one particle
    weighted: bool = False  # some particle's weight is not 1

    @contextmanager
    def device(self) -> Iterator[Device]:
        """Make the worker's device current."""
        backend = worker_backend(self.settings.backend)
        threads = thread_count(self.settings.n_threads)
        with backend.current(), explained_memory(backend):
            engine = choose_engine(self.settings, backend, threads, self.dtype, self.columns)
            yield Device(engine, Resources(backend, threads, Budget(self.sizes.tile_bytes)))

    @property
    def narrow(self) -> bool:
        """Whether there are so few columns that a second copy of the points costs little."""
        return self.columns <= _NARROW_COLUMNS

    @property
    def norm_order(self) -> int:
        """The p of the p-norm in the frame: 1 for the Manhattan metric, and 2 for all others."""
        return 1 if self.settings.metric == "manhattan" else 2

    def remark(self, text: str) -> str:
        """Return the text of a progress bar for `keep`, or none if the fit is not verbose."""
        return text if self.verbose else ""
