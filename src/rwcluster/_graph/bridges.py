"""Finding where the components of a neighbour graph come closest, so that it can be made one."""

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.basics import arange_like, asarray_like, in_blocks, invert, namespace, take
from .._arrays.segments import segment_argmin, segment_sum
from .._arrays.typing import Array, HostArray
from .._runtime.imports import importing
from .._runtime.jit import kernel
from .._walk.result import Geometry
from .borders import Borders
from .spacing import Spacing

Ends = tuple[HostArray, HostArray]  # (bridges,) twice: the groups at the two ends of each
_SAMPLE = 256  # groups, beside one of each component


def spanning_pairs(component: HostArray, centre: HostArray) -> Ends:
    """Return the pairs of groups that join all the components of a graph by the shortest ways."""
    if not centre.shape[1]:  # nothing says which are near, so all hang on the largest
        first, largest = np.unique(component, return_index=True)[1], np.bincount(component).argmax()
        others = np.delete(first, largest).astype(np.int32)
        return others, np.full_like(others, first[largest])
    if not component.any():
        return np.empty(0, np.int32), np.empty(0, np.int32)
    pairs, joined = [], component
    while joined.max():
        a, b, gap = _candidates(joined, centre)
        order = np.argsort(gap.astype(np.float32), kind="stable")
        ends = np.array([a[order], b[order]]).T
        parent = forest.singletons(joined.max() + 1)
        pairs.append(ends[forest.unite_pairs(parent, joined[ends[:, 0]], joined[ends[:, 1]])])
        joined = forest.number_sets(parent)[joined]
    ends = np.ascontiguousarray(np.concatenate(pairs))
    starts = np.concatenate([[0], np.cumsum(np.bincount(component))])
    _move_ends_closer(ends, component, np.argsort(component, kind="stable"), starts, centre)
    return ends[:, 0].astype(np.int32), ends[:, 1].astype(np.int32)


def with_bridges(
    borders: Borders, a: HostArray, b: HostArray, gap: HostArray, spacing: Spacing
) -> Borders:
    """Add a faint edge across each `gap`, a log length, between groups with this spacing."""

    def larger(values: HostArray) -> HostArray:
        return np.maximum(values[a], values[b])

    stretch = np.exp(2 * np.minimum(gap - larger(spacing.log_scale), 14))
    weight = constants.FAINT * constants.CLOSE_EDGE / (1 + stretch)
    reach = np.fmax(gap, larger(spacing.log_core))
    added = a, b, weight, weight * larger(spacing.log_sparsity), reach
    return Borders(*(np.concatenate(pair) for pair in zip(borders, added, strict=True)))


def _by_component(component: HostArray, value: HostArray) -> HostArray:
    """As ``np.lexsort((value, component))``, which is several times slower."""
    order = np.argsort(value)
    if (np.diff(value.take(order)) == 0).any():
        order = np.argsort(value, kind="stable")
    narrow = component.take(order).astype(np.uint16 if len(order) <= 2**16 else np.int32)
    return order.take(np.argsort(narrow, kind="stable"))


def _candidates(component: HostArray, centre: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    # The distance from a component's middle does not depend on the axes or the order of the rows.
    size = np.bincount(component)
    middle = segment_sum(centre, component, len(size)) / size[:, None]

    def squares(rows: slice) -> HostArray:
        offset = centre[rows] - middle.take(component[rows], axis=0)
        return np.einsum("ij,ij->i", offset, offset)

    order = _by_component(component, in_blocks(squares, centre))
    place = np.arange(len(component)) - (np.cumsum(size) - size)[component.take(order)]
    sample = order[place % -(-len(component) // min(_SAMPLE, 12 * len(size))) == 0]
    if len(sample) <= 3 * _SAMPLE:
        with importing():
            from scipy.spatial.distance import cdist

        a, b = np.nonzero(component[sample, None] < component[sample])
        return sample[a], sample[b], cdist(centre[sample], centre[sample])[a, b]
    with importing():
        from sklearn.neighbors import NearestNeighbors

    gap, near = NearestNeighbors(n_neighbors=8).fit(centre[sample].astype(float)).kneighbors()
    a, b = np.repeat(sample, 8), sample[near.ravel()]
    apart = component[a] != component[b]
    return a[apart], b[apart], gap.ravel()[apart]


@kernel
def _move_ends_closer(
    ends: HostArray, component: HostArray, members: HostArray, starts: HostArray, centre: HostArray
) -> None:
    """Move each end in turn to the group of its component that is nearest to the other end."""
    for pair in range(ends.shape[0]):
        for turn in range(4):
            own, other, least = component[ends[pair, turn & 1]], ends[pair, ~turn & 1], np.inf
            for place in range(starts[own], starts[own + 1]):
                squares = 0.0
                for axis in range(centre.shape[1]):
                    offset = np.float64(centre[members[place], axis]) - centre[other, axis]
                    squares += offset * offset
                if squares < least:
                    ends[pair, turn & 1], least = members[place], squares


def bridge_lengths(geometry: Geometry, group: Array, ends: Ends, count: int) -> Array:
    """Return, for each pair of groups in `ends`, the distance between two close members.

    `group` has shape (particles,) and numbers `count` groups. The result has shape (bridges,). The
    two groups take turns to choose their member that is nearest to the other's, by
    `geometry.measure`.
    """
    xp, (a, b) = namespace(group), (asarray_like(group, side) for side in ends)
    measure = geometry.measure
    if count == group.shape[0]:
        member = invert(group)
        return measure(take(member, a), take(member, b))
    involved = np.bincount(np.concatenate(ends), minlength=count) > 0
    members = xp.astype(xp.nonzero(take(asarray_like(group, involved), group))[0], xp.int32)
    for key in (geometry.rank, group):
        members = take(members, xp.argsort(take(key, members), stable=True))
    ordered = take(group, members)

    def nearest(side: Array, targets: Array) -> Array:
        first = _search(ordered, side, "left")
        size = _search(ordered, side, "right") - first
        ends = xp.astype(xp.cumulative_sum(size), xp.int32)
        place = arange_like(side, int(ends[-1]))
        pair = _search(ends, place, "right")
        member = take(members, place - take(ends - size - first, pair))
        return segment_argmin(measure(member, take(targets, pair)), pair, side.shape[0], member)

    there = nearest(b, nearest(a, take(members, _search(ordered, b, "left"))))
    return measure(nearest(a, there), there)


def _search(ordered: Array, values: Array, side: str) -> Array:
    xp = namespace(ordered)
    return xp.astype(xp.searchsorted(ordered, values, side=side), xp.int32)
