"""One walk on several processes. Each holds every position, and steps its own share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .backend import Backend, to_host
from .team import ALIGNMENT, Team
from .threads import thread_count
from .typing import Array


class MpiTeam(Team):
    """The ranks of ``MPI.COMM_WORLD``."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise ImportError(
                "--mpi needs mpi4py and an MPI library: pip install mpi4py (the extra 'mpi'), and "
                f"load your site's MPI or pip install mpich. ({str(error).splitlines()[0]})"
            ) from error
        self._mpi, self._world = MPI, MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        node = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self._place_on_node = node.rank
        cores = frozenset(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
        self._sharing_cores = node.allgather(cores).count(cores)
        node.Free()

    def default_threads(self) -> int | None:
        """Divide the cores among the ranks that may all use them."""
        if "SLURM_CPUS_PER_TASK" in os.environ:
            return None
        return max(1, thread_count(None) // self._sharing_cores)

    def take_a_gpu(self, backend: str) -> None:
        if backend == "cupy":
            cuda = Backend.named(backend).xp.cuda
            cuda.Device(self._place_on_node % cuda.runtime.getDeviceCount()).use()

    def _edges(self, count: int) -> Any:
        """Return where each share starts, or None if there is too little to share."""
        blocks = -(-count // ALIGNMENT)
        if blocks < self.size:
            return None
        return np.minimum(np.arange(self.size + 1) * blocks // self.size * ALIGNMENT, count)

    def share(self, count: int) -> slice:
        edges = self._edges(count)
        if edges is None:
            return slice(0, count)
        return slice(int(edges[self.rank]), int(edges[self.rank + 1]))

    def gather(self, part: Array, count: int, backend: Backend) -> Array:
        edges = self._edges(count)
        if edges is None or self.size == 1:
            return part
        part = np.ascontiguousarray(to_host(part))
        whole = np.empty((count, *part.shape[1:]), part.dtype)
        # Counting in rows keeps the counts under 2**31.
        row = self._mpi.BYTE.Create_contiguous(whole[:1].nbytes).Commit()
        self._world.Allgatherv([part, len(part), row], [whole, np.diff(edges), edges[:-1], row])
        row.Free()
        return backend.put(whole)

    def any(self, flag: bool) -> bool:
        return bool(self._world.allreduce(flag, self._mpi.LOR))

    def from_leader(self, value: Any) -> Any:
        return self._world.bcast(value)

    @contextmanager
    def ending_together(self, report: Any) -> Iterator[None]:
        """Report an error on one rank and end them all; the others would wait for it for ever."""
        try:
            yield
        except SystemExit:
            raise
        except BaseException as error:
            self._world.Abort(report(error))
