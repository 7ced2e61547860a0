"""Gathering the particles of a large input into small groups that span no gap."""

import math
from collections.abc import Callable

from .. import _constants as constants
from .._arrays.basics import arange_like, invert, namespace, take
from .._arrays.hashing import mix
from .._arrays.segments import components, number_roots, segment_argmin, segment_min, segment_sum
from .._arrays.typing import Array
from .._neighbours.table import Neighbours


def close_links(nearest: Neighbours, rank: Array, core: int, limit: Array) -> Neighbours:
    """Return each particle's links to its `core` nearest, with shape (particles, core).

    A link that is longer than its target's `limit` gets an infinite length, so no groups join by
    it.
    """
    xp = namespace(rank)
    other, length = nearest.other[:, 1 : core + 1], nearest.distance[:, 1 : core + 1]
    close = length <= take(limit, other)
    # On a lattice all would break a tie alike, and join into long stripes.
    rank = xp.astype(rank, xp.int64)
    jitter = xp.astype(mix(mix(rank)[:, None] ^ take(rank, other)) >> 16, length.dtype)
    length = xp.where(close, length * (1 + jitter * 2.0**-22), xp.inf)
    return Neighbours(other, xp.astype(length, xp.float32))


def first_groups(rank: Array, pile: Array | None) -> tuple[Array, int]:
    """Make a group of each particle or pile.

    Groups are numbered in the caller's row order, so that ties do not depend on the axes.
    """
    count = rank.shape[0]
    if pile is None:
        return rank, count
    lowest = take(segment_min(rank, pile, count, count), pile)
    of_rank, count = number_roots(take(lowest, invert(rank)))
    return take(of_rank, rank), count


def coarsen(
    join: Callable[[Array, int, float], tuple[Array, int]],
    group: Array,
    count: int,
    particles: int,
    most: float,
) -> tuple[Array, int]:
    """Join groups in rounds, until at `most` so many remain or the rest stand alone."""
    small, before = 1.5 * particles / constants.MOST_GROUPS, math.inf
    while most < count < 0.95 * before:
        before = count
        group, count = join(group, count, small)
    return group, count


def join_groups(
    links: Neighbours, group: Array, count: int, small: float, members: Array | None = None
) -> tuple[Array, int]:
    """Do one round of pooling. Return each particle's new group, and the number of groups.

    Each group of fewer than `small` particles joins the group to which it has the least ``link
    length * sqrt(that group's particles)``. A larger group can be chosen but chooses none, so two
    larger groups never become one.

    A row of `links` stands for one particle, or for so many `members`.
    """
    xp = namespace(group)
    members = xp.ones_like(links.distance[:, 0]) if members is None else members
    size = xp.astype(segment_sum(members, group, count), xp.float32)
    to = take(group, links.other)
    # Favouring small partners keeps the groups even.
    cost = links.distance * xp.sqrt(take(size, to))
    cost = xp.where((to != group[:, None]) & (take(size, group) < small)[:, None], cost, xp.inf)
    cheapest = xp.min(cost, axis=1)
    to = xp.min(xp.where(cost == cheapest[:, None], to, count), axis=1)
    partner = segment_argmin(cheapest, group, count, xp.where(cheapest < xp.inf, to, group))
    joined, count = number_roots(components(arange_like(partner, count), partner, count))
    return take(joined, group), count
