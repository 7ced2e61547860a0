"""The Dask cluster that ``--workers`` starts or ``--scheduler`` joins."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._distributed.checks import check_paths
from ..._distributed.cluster import joined_cluster, local_cluster
from ..._distributed.sizes import CUDA_BYTES
from ..._distributed.tasks import each, keep
from ..._runtime.memory import WORKER_BYTES, format_size, free_host_memory, parse_size
from ..._runtime.notices import warn
from ..._runtime.signals import unwinding_on_signals
from ..._runtime.threads import thread_count
from ..._settings import Settings
from ..._words import counted
from ..arguments import Options
from .job import Job

_LEAST_MEMORY = 10**9  # of a worker process, of which Python, Dask and Numba take a third
_AT_ONCE = 64  # results to fetch


def refuse_options(options: Options, *others: tuple[str, object, str]) -> None:
    """Refuse what does not go with workers. `others` has each option, its value, and a cure."""
    if options.workers and options.scheduler:
        raise ValueError("--workers starts a cluster and --scheduler joins one. Give only one.")
    for option, given, cure in (
        ("--mpi", options.mpi, "Use one or the other."),
        ("--device", options.device, "With --backend cupy, each worker uses a GPU of its own."),
        *others,
    ):
        if given:
            raise ValueError(f"{option} does not work with --workers or --scheduler. {cure}")


def library_for(options: Options) -> str:
    """Return the array library of the workers."""
    return "numpy" if options.backend in ("auto", "dask") else options.backend


def with_own_threads(settings: Settings, options: Options) -> Settings:
    """Share this machine's threads among the workers that are started here."""
    if not options.workers:
        return settings
    return replace(settings, n_threads=max(1, thread_count(settings.n_threads) // options.workers))


@contextmanager
def cluster_of(
    job: Job, dashboard: int | None = None, also_read: Sequence[Path] = ()
) -> Iterator[Any]:
    """Give the client of workers that see the job's files."""
    inputs, options = [*job.shard_files, *also_read], job.options
    with unwinding_on_signals(), _started(job, dashboard) as client:
        if options.scheduler:
            check_paths(client, inputs, options.output if job.to_folder else None)
        yield client


def _started(job: Job, dashboard: int | None) -> AbstractContextManager[Any]:
    options, count = job.options, job.options.workers
    if not count:
        return joined_cluster(str(options.scheduler), job.note)
    gpus = job.backend.xp.cuda.runtime.getDeviceCount() if job.backend.name == "cupy" else 0
    share, for_cuda = int(0.9 * free_host_memory() / count), CUDA_BYTES * bool(gpus)
    memory = parse_size(options.memory_limit) if options.memory_limit else share
    if not options.memory_limit and share < WORKER_BYTES + for_cuda:
        raise MemoryError(
            f"Only {format_size(share)} is free for each of {count} workers, and they need "
            f"{format_size(WORKER_BYTES + for_cuda)}. Start fewer, or give a lower --memory-limit."
        )
    if memory < (least := _LEAST_MEMORY + for_cuda):
        warn(
            f"A worker may need up to {format_size(least)} however little it is given, so "
            f"--memory-limit {options.memory_limit} only sets the size of the partitions."
        )
        memory = least
    job.note(f"starting {counted(count, 'worker')} of {format_size(memory)}")
    return local_cluster(count, memory, dashboard, gpus)


def map_on_workers(
    function: Callable[..., Any], *series: Sequence[Any], verbose: bool
) -> Iterator[Any]:
    """The `WorkerMap` of Dask."""
    remark = "checking the shards" * (verbose and len(series[0]) > 1)
    (found,) = keep(each(function, *series, name="read"), remark=remark)
    for first in range(0, len(found), _AT_ONCE):
        yield from found.pick(range(len(found))[first : first + _AT_ONCE]).fetch()
