"""Pooling particles into groups: first inside each partition, and then across all of them.

The partitions stop at *small groups*, so that the groups of the graph do not follow the partitions'
boundaries. A small group is known by its *leader*, the lowest global id among its particles.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import invert
from .._arrays.segments import segment_min
from .._arrays.typing import HostArray
from .._graph.coarsen import coarsen, first_groups, join_groups
from .._neighbours.table import Neighbours
from .context import Device, FitContext, download
from .records import joined, rows_of
from .regions import Region

SMALL_GROUPS = 2**18  # in all partitions, to aim for
_MIN_SMALL_GROUPS = 16  # of one partition
_MAX_SMALL_GROUPS = 2**21  # in all partitions
_LINKS = 8  # a partition reports only so many of each small group's links, the shortest


class Links(NamedTuple):
    """The directed links along which small groups may join. Each array has shape (links,)."""

    own: HostArray  # the group that the link starts at
    other: HostArray  # the group that it ends at
    length: HostArray

    def shortest(self) -> "Links":
        """Keep the shortest link of each pair of groups, sorted by `own` and then by `other`."""
        own, start = np.unique(self.own, return_inverse=True)
        other, end = np.unique(self.other, return_inverse=True)
        pairs, pair = np.unique(start * len(other) + end, return_inverse=True)
        start, end = np.divmod(pairs, max(len(other), 1))
        return Links(own[start], other[end], segment_min(self.length, pair, len(pairs), np.inf))

    def first(self, count: int) -> "Links":
        """Keep the `count` shortest links that start at each group."""
        links = rows_of(self, np.lexsort((self.length, self.own)))
        return rows_of(links, np.flatnonzero(links.places() < count))

    def places(self) -> HostArray:
        """Number the links of each group from 0. They have to be sorted by `own`."""
        return np.arange(len(self.own)) - np.searchsorted(self.own, self.own)


class SmallGroups(NamedTuple):
    """The small groups of one partition, or of several."""

    leader: HostArray  # (groups,)
    size: HostArray  # (groups,): the number of particles
    links: Links  # between leaders; until `resolved`, one to received halo row i ends at ``~i``

    def resolved(self, halo_leader: HostArray) -> "SmallGroups":
        """Let the links into the halo end at leaders too, and keep each group's shortest links."""
        other = self.links.other.copy()
        other[other < 0] = halo_leader[~other[other < 0]]
        return self._replace(links=self.links._replace(other=other).shortest().first(_LINKS))


def coarsen_partition(
    region: Region,
    pile: HostArray | None,
    links: Neighbours,
    alone: bool,
    device: Device,
    context: FitContext,
) -> tuple[HostArray, SmallGroups]:
    """Pool a region's own particles into small groups. Also return each particle's leader.

    `pile` numbers the sets of nearly equal particles, which start as one group. It and `links` have
    a row per particle of the region. A partition aims for ``SMALL_GROUPS * own / particles``
    groups, but one that is `alone` makes the final groups itself.
    """
    own = region.layout.own
    rank = invert(np.argsort(region.rank[:own]).astype(np.int32))
    if pile is not None:
        pile = np.unique(pile[:own], return_inverse=True)[1].astype(np.int32)
    other, length = rows_of(links, region.own)
    inner = Neighbours(np.where(other < own, other, 0), np.where(other < own, length, np.inf))
    wanted = max(SMALL_GROUPS * own / context.particles, _MIN_SMALL_GROUPS)
    wanted = constants.MOST_GROUPS if alone else wanted
    join = partial(device.engine.graph.join_groups, device.put(inner))
    group, count = first_groups(rank, pile)
    group, count = coarsen(join, device.put(group), count, context.particles, wanted)
    del join  # which frees the links on the device
    group, leader = download(group), np.full(count, 2**63 - 1)
    np.minimum.at(leader, group, region.global_id[region.own])
    # Here each particle of the halo counts as a group of its own.
    target = np.r_[group, count : count + len(region.rank) - own].astype(np.int32).take(other)
    (entry,) = np.nonzero(((target != group[:, None]) & (length < np.inf)).ravel())
    start = group.take(entry // other.shape[1])
    start, target, length = Links(start, target.take(entry), length.take(entry)).shortest()
    name = np.r_[leader, ~region.layout.order]
    small = SmallGroups(leader, np.bincount(group), Links(name[start], name[target], length))
    return leader[group], small


def concatenate_groups(*parts: SmallGroups) -> SmallGroups:
    """Concatenate the small groups of several partitions, unless one worker could not hold them."""
    if sum(len(part.leader) for part in parts) > _MAX_SMALL_GROUPS:
        raise MemoryError(
            f"These rows fall into over {_MAX_SMALL_GROUPS:,} separate groups, which is too many "
            "to combine on one worker. If rows are repeated with small errors, round them."
        )
    return joined(*parts)


class GroupIndex(NamedTuple):
    """Which group of the graph each small group is in."""

    leader: HostArray  # (small groups,), ascending
    group: HostArray  # (small groups,)
    groups: int  # the number of groups

    def groups_of(self, leader: HostArray) -> HostArray:
        """Look up the groups of some particles, given their leaders."""
        return self.group[np.searchsorted(self.leader, leader)]


def coarsen_all(small: SmallGroups, alone: bool, particles: int) -> GroupIndex:
    """Pool the small groups of all partitions into the groups of the graph.

    Those of a partition that is `alone` are final already, and are only numbered.
    """
    order = np.argsort(small.leader)
    leader, count = small.leader[order], len(order)
    links, shape = rows_of(small.links, np.argsort(small.links.own, kind="stable")), (count, _LINKS)
    table = Neighbours(np.zeros(shape, np.int32), np.full(shape, np.inf, np.float32))
    entry = np.searchsorted(leader, links.own), links.places()
    table.other[entry], table.distance[entry] = np.searchsorted(leader, links.other), links.length
    join = partial(join_groups, table, members=small.size[order].astype(np.float64))
    wanted = count if alone else constants.MOST_GROUPS
    group, groups = coarsen(join, np.arange(count, dtype=np.int32), count, particles, wanted)
    return GroupIndex(leader, group, groups)
