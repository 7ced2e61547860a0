"""Threads for kernels that release the GIL.

They live only as long as one call or one fit, so forks, concurrent fits and Ctrl-C need no
special care.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .cgroups import core_quotas
from .recent import recent

Task = TypeVar("Task")
Result = TypeVar("Result")


@recent
def _quotas() -> list[int]:
    return list(core_quotas())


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
    return min([cores or 1, *_quotas(), *_limit_from("LOKY_MAX_CPU_COUNT"), *slurm, *wanted])


class _Pool(threading.local):
    """The threads that wait for one caller's work."""

    def __init__(self) -> None:
        self.members: list[threading.Thread] = []
        self.jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self.users = 0

    def call(self, job: Callable[[], None], count: int) -> None:
        def serve(jobs: SimpleQueue[Callable[[], None] | None]) -> None:
            while (job := jobs.get()) is not None:
                job()
                del job  # it holds its arrays

        while len(self.members) < count:
            member = threading.Thread(target=serve, args=[self.jobs], daemon=True)
            member.start()
            self.members.append(member)
        for _ in range(count):
            self.jobs.put(job)

    def close(self) -> None:
        members, self.members = self.members, []
        for _ in members:
            self.jobs.put(None)
        for member in members:
            member.join()


_pool = _Pool()


@contextmanager
def kept_threads() -> Iterator[None]:
    """Keep threads from one `run` to the next, since starting one takes as long as a small task."""
    _pool.users += 1
    try:
        yield
    finally:
        _pool.users -= 1
        if not _pool.users:
            _pool.close()


def run(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    """Return ``work(task)`` for each task, in order."""
    if threads == 1 or len(tasks) < 2:
        return [work(task) for task in tasks]
    waiting = deque(enumerate(tasks))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []
    working: list[threading.Lock] = []

    def serve() -> None:
        with (busy := threading.Lock()):
            working.append(busy)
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

    # The caller works too, and does not wait for a thread that comes too late to take a task.
    with kept_threads():
        try:
            _pool.call(serve, min(threads, len(tasks)) - 1)
            serve()
        finally:
            waiting.clear()
            for busy in working:
                with busy:
                    pass
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(tasks))]


def spans(first: int, last: int, threads: int, least: int) -> list[tuple[int, int]]:
    """Cut a range into enough spans to balance the threads, each at least `least` long."""
    length = last - first
    count = max(1, min(length // least, max(16 * threads, length // (64 * least))))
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
