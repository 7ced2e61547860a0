"""Gathering the particles of a large input into small groups that span no gap."""

from .._arrays.basics import namespace, numbers, take
from .._arrays.hashing import mix
from .._arrays.segments import components, number_roots, segment_argmin, segment_sum
from .._arrays.typing import Array
from .._neighbours.table import Neighbours


def close_links(nearest: Neighbours, rank: Array, core: int, limit: Array) -> Neighbours:
    """Return the links to the `core` nearest. One longer than its target's `limit` is endless."""
    xp = namespace(rank)
    other, length = nearest.other[:, 1 : core + 1], nearest.distance[:, 1 : core + 1]
    close = length <= take(limit, other)
    # On a lattice all would break a tie alike, and join into long stripes.
    rank = xp.astype(rank, xp.int64)
    dice = xp.astype(mix(mix(rank)[:, None] ^ take(rank, other)) >> 16, length.dtype)
    length = xp.where(close, length * (1 + dice * 2.0**-22), xp.inf)
    return Neighbours(other, xp.astype(length, xp.float32))


def join_groups(links: Neighbours, group: Array, count: int, small: float) -> tuple[Array, int]:
    """Join each small group to its closest. Large ones stay, so that no two of them meet."""
    xp = namespace(group)
    size = xp.astype(segment_sum(xp.ones_like(links.distance[:, 0]), group, count), xp.float32)
    to = take(group, links.other)
    # Favouring small partners keeps the groups even.
    cost = links.distance * xp.sqrt(take(size, to))
    cost = xp.where((to != group[:, None]) & (take(size, group) < small)[:, None], cost, xp.inf)
    least = xp.min(cost, axis=1)
    to = xp.min(xp.where(cost == least[:, None], to, count), axis=1)
    partner = segment_argmin(least, group, count, xp.where(least < xp.inf, to, group))
    joined, count = number_roots(components(numbers(partner, count), partner, count))
    return take(joined, group), count
