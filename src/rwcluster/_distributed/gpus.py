"""Which GPU a worker uses, and how much memory it has there and on its host."""

import hashlib
import os
import socket
import sys
import threading
from collections import Counter
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import distributed

from .._arrays.backend import Backend
from .._runtime.imports import importing
from .._runtime.memory import WORKER_BYTES

_MOST_WORKERS = 4096  # on one host
_lock = threading.Lock()


class GpuMemory(NamedTuple):
    """The least that any thread of a worker has, in bytes."""

    device: int
    host: int


def worker_backend(library: str) -> Backend:
    """Return where a task computes. The workers of one host take its GPUs in turn.

    dask-cuda, ``--workers`` and Slurm can each give a worker its own CUDA_VISIBLE_DEVICES. Only
    workers with the same value take turns, so each of those uses the first GPU of its own list.
    """
    if library != "cupy":
        return Backend.named(library)
    with _lock:
        return Backend.named(library, _own_gpu())


@cache
def _own_gpu() -> int | None:
    with suppress(ImportError, OSError, RuntimeError):  # `Backend.named` explains those
        with importing():
            import cupy

        if (gpus := cupy.cuda.runtime.getDeviceCount()) > 1:
            return int(_claim(os.environ.get("CUDA_VISIBLE_DEVICES", ""))[0] % gpus)
    return None


@cache
def _claim(kind: str) -> tuple[int, Any]:
    """Take the lowest number that no living process on this host holds for this `kind`.

    The claim is a name in Linux's abstract namespace of sockets, on which nothing listens. Unlike a
    lock file it needs no common folder, and it ends with the process, so a restarted worker or a
    late one gets the GPU that is free.
    """
    if sys.platform == "linux":
        holder, key = socket.socket(socket.AF_UNIX), hashlib.sha256(kind.encode()).hexdigest()[:16]
        for number in range(_MOST_WORKERS):
            with suppress(OSError):
                holder.bind(f"\0rwcluster-gpu-{os.getuid()}-{key}-{number}")
                return number, holder
    return 0, None


def measure_gpus(client: Any) -> GpuMemory:
    """Ask the workers. It goes by what they have in all, so that every run gets the same sizes."""
    found = list(client.run(_describe).values())
    threads: Counter[Any] = Counter()
    for gpu, own, _, _ in found:
        threads[gpu] += own
    device = min(total // threads[gpu] for gpu, _, total, _ in found)
    host = min(limit // own for _, own, _, limit in found)
    # A worker's limit often follows what was free at its start.
    return GpuMemory(device, max(1 << host.bit_length() - 1, min(host, WORKER_BYTES)))


def _describe(dask_worker: Any) -> tuple[Any, int, int, int]:
    """Return what tells a worker's GPU from others, its threads, and its two amounts of memory."""
    backend = worker_backend("cupy")
    with backend.current():
        total, gpu = backend.device.mem_info[1], (socket.gethostname(), backend.device.pci_bus_id)
    limit = dask_worker.memory_manager.memory_limit or distributed.system.MEMORY_LIMIT
    return gpu, dask_worker.state.nthreads, total, limit
