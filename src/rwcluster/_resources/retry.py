"""Recovering from a device that has less memory than it reported."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from .._arrays.backend import Backend, is_out_of_memory
from .._runtime.memory import format_size

Result = TypeVar("Result")
_ATTEMPTS = 6
_CURE = "Free some of its memory, use float32 or fewer rows, or use backend='numpy'."


class TileTooLargeError(MemoryError):
    """Not even one row fits in the budget, so a smaller one cannot help."""

    @classmethod
    def of(cls, needed: int, budget: int) -> "TileTooLargeError":
        return cls(
            f"One row's neighbours need {format_size(needed)}, but only {format_size(budget)} is "
            "left for them. Raise memory_limit, or lower n_neighbors or radius."
        )


class Budget:
    """Bytes for tiles, which shrink for good when an allocation fails."""

    def __init__(self, size: int) -> None:
        self.size = size

    def attempt(self, work: Callable[[int], Result]) -> Result:
        for _ in range(_ATTEMPTS):
            try:
                return work(self.size)
            except Exception as error:
                if isinstance(error, TileTooLargeError) or not is_out_of_memory(error):
                    raise
                cause = str(error)  # keeping the error itself would keep its arrays alive
            self.size //= 4
        raise MemoryError(
            f"The device ran out of memory {_ATTEMPTS} times, even with work batches of only "
            f"{format_size(4 * self.size)} ({cause}). {_CURE}"
        )


@contextmanager
def explained_memory(backend: Backend) -> Iterator[None]:
    """Add the cure to a GPU library's own error."""
    try:
        yield
    except Exception as error:
        if not (backend.on_gpu and type(error).__name__ == "OutOfMemoryError"):
            raise
        raise MemoryError(f"Too little memory is free on the device ({error}). {_CURE}") from error
