"""Who shares a walk: one process, unless `_mpi` brings more."""

from ._backend import Backend
from ._typing import Array


class Team:
    """One process, whose share is everything."""

    leads = True

    def share(self, count: int) -> slice:
        """Return which of `count` particles this process steps."""
        return slice(0, count)

    def gather(self, part: Array, count: int, backend: Backend) -> Array:
        """Return the values of all `count` particles, given those of this process's share."""
        return part

    def any(self, flag: bool) -> bool:
        return flag
