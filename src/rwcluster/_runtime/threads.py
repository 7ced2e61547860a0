"""Threads for kernels that release the GIL.

They live only as long as one call, so forks, concurrent fits and Ctrl-C need no special care.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .cgroups import core_quotas

Task = TypeVar("Task")
Result = TypeVar("Result")


def _limit_from(*variables: str) -> list[int]:
    values = (os.environ.get(name, "") for name in variables)
    return [int(value) for value in values if value.isdigit() and int(value) > 0]


def thread_count(requested: int | None) -> int:
    """Return how many threads to run: never more than affinity, cgroups or Slurm allow."""
    slurm = _limit_from("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")[:1]
    if requested is None or requested == -1:
        wanted = _limit_from("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
    else:
        wanted = [int(requested)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *core_quotas(), *_limit_from("LOKY_MAX_CPU_COUNT"), *slurm, *wanted])


def run(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    """Return ``work(task)`` for each task, in order."""
    if threads == 1 or len(tasks) < 2:
        return [work(task) for task in tasks]
    waiting = deque(enumerate(tasks))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def serve() -> None:
        while waiting:
            try:
                number, task = waiting.popleft()
            except IndexError:  # another thread took the last one
                return
            try:
                results[number] = work(task)
            except BaseException as error:
                errors.append(error)
                waiting.clear()

    # The caller works too, which on small inputs is much quicker than waking a pool.
    helpers = [threading.Thread(target=serve) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        serve()
    finally:
        waiting.clear()
        for helper in helpers:
            if helper.is_alive():
                helper.join()
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(tasks))]


def spans(first: int, last: int, threads: int, least: int) -> list[tuple[int, int]]:
    """Cut a range into enough spans to balance the threads, each at least `least` long."""
    length = last - first
    count = max(1, min(length // least, max(8 * threads, length // (64 * least))))
    return list(pairwise(first + length * i // count for i in range(count + 1)))


def over_range(
    kernel: Callable[..., Result], count: int, threads: int, *arguments: Any, least: int = 4096
) -> list[Result]:
    """Call ``kernel(first, last, *arguments)`` on spans that cover ``range(count)``."""
    return run(lambda span: kernel(*span, *arguments), spans(0, count, threads, least), threads)


@lru_cache(1)
def _controller(modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is done again only after an import."""
    return ThreadpoolController()


class _LibraryThreads:
    """The limit on BLAS and OpenMP threads, which concurrent fits have to share."""

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    @contextmanager
    def limited(self, threads: int) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _controller(len(sys.modules)).limit(limits=threads)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


library_threads = _LibraryThreads().limited
