"""The lengths of the *bridges*, which are the edges added to make the graph of groups connected.

A bridge's length is the distance between two close particles of its two groups. They are found as
in `bridge_lengths`, but a group's particles may lie in several partitions.
"""

from typing import NamedTuple

import numpy as np

from .._arrays.basics import in_blocks
from .._arrays.typing import HostArray
from .records import argmin_by, joined, rows_of
from .tasks import Parts, each, fold

Ends = tuple[HostArray, HostArray]  # each (bridges,): the groups at the two ends of each bridge


class Members(NamedTuple):
    """A partition's own particles in the groups at the ends of bridges, sorted by group."""

    group: HostArray  # (particles,)
    global_id: HostArray  # (particles,)
    points: HostArray  # (particles, columns)


class Closest(NamedTuple):
    """For each of some bridges, the particle at one end that is nearest to a given point."""

    bridge: HostArray  # (bridges,), ascending
    distance: HostArray  # (bridges,)
    global_id: HostArray  # (bridges,)
    points: HostArray  # (bridges, columns)


def measure_gaps(ends: Parts, members: Parts, norm_order: int) -> Parts:
    """Return a single `Closest`, whose distances are the lengths of the bridges.

    `ends` is a single `Ends`, and `members` has one item per partition. Starting from the first
    particle at one end, the ends take turns to choose their particle nearest to the other's.
    """
    found = None
    for side in (1, 0, 1, 0):
        best = each(_closest, members, side=side, ends=ends, targets=found, norm_order=norm_order)
        found = fold(_closest_of_all, best)
    assert found is not None
    return found


def _closest(
    members: Members, side: int, ends: Ends, targets: Closest | None, norm_order: int
) -> Closest:
    """Find one partition's particle at end `side` of each bridge that is nearest to its target.

    With no targets yet, it takes the particle with the lowest global id.
    """
    first, last = (np.searchsorted(members.group, ends[side], end) for end in ("left", "right"))
    bridge = np.repeat(np.arange(len(first)), last - first)
    member = np.arange(len(bridge)) + (last - np.cumsum(last - first))[bridge]
    distance, global_id = np.zeros(len(bridge)), members.global_id[member]
    if targets is not None and len(bridge):

        def measure(some: slice) -> HostArray:
            there = targets.points[bridge[some]].astype(np.float64)
            return np.linalg.norm(members.points[member[some]] - there, norm_order, axis=1)

        distance = in_blocks(measure, np.broadcast_to(0, (len(bridge), members.points.shape[1])))
    best = argmin_by(bridge, distance, global_id)
    return Closest(bridge[best], distance[best], global_id[best], members.points[member[best]])


def _closest_of_all(*parts: Closest) -> Closest:
    """Keep the nearest of several partitions' particles for each bridge."""
    every = joined(*parts)
    return rows_of(every, argmin_by(every.bridge, every.distance, every.global_id))
