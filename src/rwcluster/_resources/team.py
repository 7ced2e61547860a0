"""Who shares a walk: one process, unless `mpi` brings more."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from .._arrays.backend import Backend
from .._arrays.typing import Array

ALIGNMENT = 64  # a share starts at a multiple of this, which every engine's leaf size divides


class Team:
    """One process, whose share is everything."""

    rank, size, place_on_node = 0, 1, 0

    @property
    def leads(self) -> bool:
        """Whether this process is the one that writes."""
        return self.rank == 0

    def default_threads(self) -> int | None:
        return None

    def take_a_gpu(self, backend: str) -> None:
        """Make this process's own GPU current."""

    def share(self, count: int) -> slice:
        """Return which of `count` particles this process steps."""
        return slice(0, count)

    def gather(self, part: Array, count: int, backend: Backend) -> Array:
        """Return the values of all `count` particles, given those of this process's share."""
        return part

    def any(self, flag: bool) -> bool:
        return flag

    def from_leader(self, value: Any) -> Any:
        return value

    def ending_together(
        self, report: Callable[[BaseException], int]
    ) -> AbstractContextManager[None]:
        return nullcontext()
