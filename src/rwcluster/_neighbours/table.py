"""What stage 2 gives."""

from typing import NamedTuple

from .._runtime.typing import Array


class Neighbours(NamedTuple):
    """Each particle's nearest, nearest first. Column 0 is the particle itself."""

    other: Array  # int32
    distance: Array

    def first(self, count: int) -> "Neighbours":
        count = min(count, self.other.shape[1])
        return Neighbours(self.other[:, :count], self.distance[:, :count])
