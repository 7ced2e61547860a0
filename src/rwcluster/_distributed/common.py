"""What all tasks of one fit know, and the engine and device that a task computes with."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import Backend, to_host
from .._engines import choose_engine
from .._engines.engine import Engine
from .._prepare.frame import Frame
from .._runtime.resources import Resources
from .._runtime.retry import Budget, explained_memory
from .._runtime.threads import thread_count
from .._settings import Settings
from .records import Record, map_arrays
from .sizes import Sizes

_NARROW_COLUMNS = 8


class Tools(NamedTuple):
    engine: Engine
    resources: Resources

    def put(self, record: Record) -> Record:
        """Bring arrays to the device."""
        return map_arrays(self.resources.backend.put, record)


def download(record: Record) -> Record:
    return map_arrays(to_host, record)


@dataclass(frozen=True)
class Common:
    settings: Settings  # whose `backend` is the workers' library, and whose `random_state` a seed
    sizes: Sizes
    frame: Frame
    dtype: np.dtype[Any]  # of the particles
    columns: int  # in the frame
    verbose: bool
    # These are known once equal rows have been found.
    particles: int = 0
    weight: float = 0.0  # of all particles
    weight_unit: float = 1.0  # the given weight that counts as one particle
    weighted: bool = False

    @contextmanager
    def tools(self) -> Iterator[Tools]:
        """Make the worker's device current. A task has one thread, since Dask runs several."""
        backend = Backend.named(self.settings.backend)
        threads = thread_count(self.settings.n_threads or 1)
        with backend.current(), explained_memory(backend):
            engine = choose_engine(self.settings, backend, threads, self.dtype, self.columns)
            yield Tools(engine, Resources(backend, threads, Budget(self.sizes.tiles)))

    @property
    def narrow(self) -> bool:
        """Whether the points are small beside the rest of what is stored for a particle."""
        return self.columns <= _NARROW_COLUMNS

    def remark(self, text: str) -> str:
        return text if self.verbose else ""
