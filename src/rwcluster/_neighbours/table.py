"""The table of each particle's nearest."""

from typing import NamedTuple

from .._runtime.arrays import along, bounded, namespace
from .._runtime.typing import Array


class Neighbours(NamedTuple):
    """Each particle's nearest, nearest first. Column 0 is the particle itself.

    Squared distances that round to the same float32 count as equal, and then the lower rank comes
    first. So rounding does not settle a tie, and every exact search gives the same table.
    """

    other: Array  # int32
    distance: Array

    def first(self, count: int) -> "Neighbours":
        if count >= self.other.shape[1]:
            return self
        xp = namespace(self.other)
        return Neighbours(*(xp.asarray(table[:, :count], copy=True) for table in self))


def nearest_of(candidates: Neighbours, count: int) -> Neighbours:
    """Sort candidates that stand in the order of their ranks, and keep the first `count`."""
    xp, (other, distance) = namespace(candidates.other), candidates
    key = xp.where(distance < xp.inf, bounded(distance, None, 1.7e19) ** 2, xp.inf)
    order = xp.argsort(xp.astype(key, xp.float32), axis=1, stable=True)[:, :count]
    return Neighbours(xp.astype(along(other, order), xp.int32), along(distance, order))
