"""Gathering particles into groups: first inside each partition, then across all of them.

The partitions stop at small groups, so that the groups of the graph do not follow their borders.
A small group is named by its *leader*, the lowest row in it.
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
from .common import Common, Tools, download
from .records import joined, rows_of
from .regions import Region

SMALL_GROUPS = 2**18  # in all partitions, to aim for
_LEAST_SMALL_GROUPS = 16  # of one partition
_MOST_SMALL_GROUPS = 2**21
_LINKS = 8  # the shortest of a small group, which are all that leave its partition


class Links(NamedTuple):
    """Links from small groups to others."""

    own: HostArray
    other: HostArray
    length: HostArray

    def shortest(self) -> "Links":
        """Return the shortest between each pair."""
        (own, start), (other, end) = (
            np.unique(v, return_inverse=True) for v in (self.own, self.other)
        )
        pairs, pair = np.unique(start * len(other) + end, return_inverse=True)
        start, end = np.divmod(pairs, max(len(other), 1))
        return Links(own[start], other[end], segment_min(self.length, pair, len(pairs), np.inf))

    def first(self, count: int) -> "Links":
        """Return so many of each group's shortest."""
        links = rows_of(self, np.lexsort((self.length, self.own)))
        return rows_of(links, np.flatnonzero(links.places() < count))

    def places(self) -> HostArray:
        return np.arange(len(self.own)) - np.searchsorted(self.own, self.own)


class SmallGroups(NamedTuple):
    leader: HostArray
    size: HostArray
    links: Links  # between leaders, but to ~i for arrival i of the halo until its leader is known


def gather_small(
    region: Region,
    pile: HostArray | None,
    links: Neighbours,
    alone: bool,
    tools: Tools,
    common: Common,
) -> tuple[HostArray, SmallGroups]:
    """Return each own particle's leader, and the groups. A partition that is `alone` does all."""
    own, row = region.layout.own, region.row[region.own]
    rank = invert(np.argsort(region.rank[:own]).astype(np.int32))
    if pile is not None:
        pile = np.unique(pile[:own], return_inverse=True)[1].astype(np.int32)
    other, length = rows_of(links, region.own)
    inner = Neighbours(np.where(other < own, other, 0), np.where(other < own, length, np.inf))
    most = max(SMALL_GROUPS * own / common.particles, _LEAST_SMALL_GROUPS)
    group, count = first_groups(rank, pile)
    group, count = coarsen(
        partial(tools.engine.graph.join_groups, tools.put(inner)),
        tools.put(group),
        count,
        common.particles,
        constants.MOST_GROUPS if alone else most,
    )
    group, leader = download(group), np.full(count, 2**63 - 1)
    np.minimum.at(leader, group, row)
    target = np.r_[group, count : count + len(region.row) - own].astype(np.int32).take(other)
    (entry,) = np.nonzero(((target != group[:, None]) & (length < np.inf)).ravel())
    start = group.take(entry // other.shape[1])
    start, target, length = Links(start, target.take(entry), length.take(entry)).shortest()
    name = np.r_[leader, ~region.layout.order]
    return leader[group], SmallGroups(
        leader, np.bincount(group), Links(name[start], name[target], length)
    )


def between_leaders(small: SmallGroups, of_halo: HostArray) -> SmallGroups:
    """Let all links end at leaders, given that of each of the halo's arrivals."""
    other = small.links.other.copy()
    other[other < 0] = of_halo[~other[other < 0]]
    return small._replace(links=small.links._replace(other=other).shortest().first(_LINKS))


def all_small_groups(*parts: SmallGroups) -> SmallGroups:
    if sum(len(part.leader) for part in parts) > _MOST_SMALL_GROUPS:
        raise MemoryError(
            f"These rows fall into over {_MOST_SMALL_GROUPS:,} separate clumps, which is too many "
            "to combine on one worker. If rows are repeated with small errors, round them."
        )
    return joined(*parts)


class Numbering(NamedTuple):
    leader: HostArray  # in ascending order
    group: HostArray
    groups: int

    def groups_of(self, leader: HostArray) -> HostArray:
        return self.group[np.searchsorted(self.leader, leader)]


def gather_all(small: SmallGroups, alone: bool, particles: int) -> Numbering:
    order = np.argsort(small.leader)
    leader, count = small.leader[order], len(order)
    links = rows_of(small.links, np.argsort(small.links.own, kind="stable"))
    table = Neighbours(
        np.zeros((count, _LINKS), np.int32), np.full((count, _LINKS), np.inf, np.float32)
    )
    entry = np.searchsorted(leader, links.own), links.places()
    table.other[entry], table.distance[entry] = np.searchsorted(leader, links.other), links.length
    join = partial(join_groups, table, members=small.size[order].astype(np.float64))
    most = count if alone else constants.MOST_GROUPS
    return Numbering(
        leader, *coarsen(join, np.arange(count, dtype=np.int32), count, particles, most)
    )
