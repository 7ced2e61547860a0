"""The table of each particle's nearest, and pairs of particles."""

from typing import NamedTuple

from .._arrays.basics import along, bounded, namespace, take
from .._arrays.typing import Array


class Neighbours(NamedTuple):
    """Each particle's nearest, nearest first. Column 0 is the particle itself.

    Squared distances that round to the same float32 count as equal, and then the lower rank comes
    first. So rounding does not decide a tie, and every exact search gives the same table.
    """

    other: Array  # int32
    distance: Array

    def first(self, count: int) -> "Neighbours":
        if count >= self.other.shape[1]:
            return self
        xp = namespace(self.other)
        return Neighbours(*(xp.asarray(table[:, :count], copy=True) for table in self))


class Pairs(NamedTuple):
    own: Array
    other: Array
    distance: Array

    @classmethod
    def joined(cls, parts: list["Pairs"]) -> "Pairs":
        """The distances get the precision of the first part's."""
        if len(parts) == 1:
            return parts[0]
        xp, (own, other, distance) = namespace(parts[0].own), zip(*parts, strict=True)
        distances = [xp.astype(part, distance[0].dtype, copy=False) for part in distance]
        return cls(xp.concat(list(own)), xp.concat(list(other)), xp.concat(distances))

    def kept(self, mask: Array) -> "Pairs":
        (entry,) = namespace(mask).nonzero(mask)
        return Pairs(*(take(values, entry) for values in self))

    def reversed(self) -> "Pairs":
        return Pairs(self.other, self.own, self.distance)


def nearest_of(candidates: Neighbours, count: int) -> Neighbours:
    """Sort candidates that stand in the order of their ranks, and keep the first `count`."""
    xp, (other, distance) = namespace(candidates.other), candidates
    key = xp.where(distance < xp.inf, bounded(distance, None, 1.7e19) ** 2, xp.inf)
    order = xp.argsort(xp.astype(key, xp.float32), axis=1, stable=True)[:, :count]
    return Neighbours(xp.astype(along(other, order), xp.int32), along(distance, order))


def among(nearest: Neighbours, index: Array, number: Array, count: int) -> Neighbours:
    """Return the table of the particles in `index` alone, under their new `number` (else -1).

    A list that runs short is filled with the particle itself, at the furthest known distance.
    """
    xp = namespace(index)
    other, distance = take(number, take(nearest.other, index)), take(nearest.distance, index)
    order = xp.argsort(xp.astype(other < 0, xp.int8), axis=1, stable=True)[:, :count]
    found = along(other, order)
    return Neighbours(
        xp.where(found < 0, other[:, :1], found),
        xp.where(found < 0, distance[:, -1:], along(distance, order)),
    )
