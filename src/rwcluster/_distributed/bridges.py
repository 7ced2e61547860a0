"""The gaps between the components of the graph, as `bridge_lengths` measures them."""

from typing import NamedTuple

import numpy as np

from .._arrays.basics import in_blocks
from .._arrays.typing import HostArray
from .records import joined, rows_of
from .tasks import Parts, each, fold

Ends = tuple[HostArray, HostArray]  # the two groups of each bridge


class Members(NamedTuple):
    """A partition's particles in the groups at the ends of bridges."""

    group: HostArray  # in ascending order
    row: HostArray
    points: HostArray

    @classmethod
    def of(cls, group: HostArray, row: HostArray, points: HostArray, ends: Ends) -> "Members":
        (index,) = np.nonzero(np.isin(group, np.concatenate(ends)))
        index = index[np.argsort(group[index], kind="stable")]
        return rows_of(cls(group, row, points), index)


class Closest(NamedTuple):
    """For each of some bridges, the member of one of its groups that is nearest to a target."""

    bridge: HostArray
    distance: HostArray
    row: HostArray
    points: HostArray


def measure_gaps(ends: Parts, members: Parts, manhattan: bool) -> Parts:
    """Return the last `Closest`, after going back and forth across each bridge."""
    found = None
    for side in (1, 0, 1, 0):
        offers = each(_closest, members, side=side, ends=ends, targets=found, manhattan=manhattan)
        found = fold(_best, offers)
    assert found is not None
    return found


def _closest(
    members: Members, side: int, ends: Ends, targets: Closest | None, manhattan: bool
) -> Closest:
    """With no targets yet, take each group's first row."""
    first, last = (np.searchsorted(members.group, ends[side], end) for end in ("left", "right"))
    bridge = np.repeat(np.arange(len(first)), last - first)
    member = np.arange(len(bridge)) + (last - np.cumsum(last - first))[bridge]
    distance = np.zeros(len(bridge))
    if targets is not None and len(bridge):

        def measure(some: slice) -> HostArray:
            there = targets.points[bridge[some]].astype(np.float64)
            return np.linalg.norm(members.points[member[some]] - there, 2 - manhattan, axis=1)

        distance = in_blocks(measure, np.broadcast_to(0, (len(bridge), members.points.shape[1])))
    best = _firsts(bridge, distance, members.row[member])
    return Closest(
        bridge[best], distance[best], members.row[member[best]], members.points[member[best]]
    )


def _firsts(bridge: HostArray, distance: HostArray, row: HostArray) -> HostArray:
    order = np.lexsort((row, distance, bridge))
    return order[np.diff(bridge[order], prepend=-1) != 0]


def _best(*offers: Closest) -> Closest:
    every = joined(*offers)
    return rows_of(every, _firsts(every.bridge, every.distance, every.row))
