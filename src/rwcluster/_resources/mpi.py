"""One walk on several processes. Each holds every position, and steps its own share."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array
from .._runtime.imports import importing
from .._runtime.threads import thread_count
from .team import ALIGNMENT, Team


class MpiTeam(Team):
    """The ranks of ``MPI.COMM_WORLD``."""

    def __init__(self) -> None:
        try:
            with importing():
                from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise ImportError(
                "--mpi needs mpi4py and an MPI library: pip install mpi4py (the extra 'mpi'), and "
                f"load your site's MPI or pip install mpich. ({str(error).splitlines()[0]})"
            ) from error
        self._mpi, self._world = MPI, MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        _check_connected(self.size)
        node = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self.place_on_node = node.rank
        cores = frozenset(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
        self._sharing_cores = node.allgather(cores).count(cores)
        if cores and self.leads:
            _warn_if_bound(len(cores), node.size)
        node.Free()

    def default_threads(self) -> int | None:
        """Divide the cores among the ranks that may all use them."""
        if "SLURM_CPUS_PER_TASK" in os.environ:
            return None
        return max(1, thread_count(None) // self._sharing_cores)

    def take_a_gpu(self, backend: str) -> None:
        if backend == "cupy":
            cuda = Backend.named(backend).xp.cuda
            cuda.Device(self.place_on_node % cuda.runtime.getDeviceCount()).use()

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
        part = np.ascontiguousarray(to_host(part))  # not every MPI can read a GPU's memory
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


def _check_connected(size: int) -> None:
    """Ranks that a launcher did not connect would each run the whole job, on the same files."""
    names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"]
    # A batch script itself sees SLURM_NTASKS too, though it is one process.
    if "SLURM_STEP_ID" in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        names.append("SLURM_NTASKS")
    name = next((name for name in names if os.environ.get(name, "").isdigit()), None)
    if name and int(os.environ[name]) > size:
        raise ValueError(
            f"The launcher started {os.environ[name]} tasks ({name}), but MPI connects {size}, "
            "so each would do the whole job. Start them with srun --mpi=pmi2 for MPICH or srun "
            "--mpi=pmix for Open MPI (see srun --mpi=list), or with the mpiexec of the MPI library "
            "that mpi4py loads."
        )


def _warn_if_bound(cores: int, ranks_on_node: int) -> None:
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return
    with suppress(OSError):
        if cores < (share := len(os.sched_getaffinity(os.getppid())) // ranks_on_node):
            warnings.warn(
                f"Open MPI has bound each rank to {cores} of the {share} cores that it could use. "
                "Give mpirun --bind-to none.",
                stacklevel=1,
            )
