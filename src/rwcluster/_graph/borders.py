"""The edges between particles, summed over the borders between their groups."""

from typing import NamedTuple

from .. import _constants as constants
from .._arrays.basics import arange_like, bounded, namespace, take
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import Array, HostArray
from .._neighbours.distances import pair_distances
from .._neighbours.table import Neighbours
from .spacing import Spacing, log_length


class Borders(NamedTuple):
    """Where two groups touch. Each field has shape (borders,).

    `sum_borders` gives each pair of groups once, because `refine_borders` finds a group's strongest
    neighbour by comparing single borders. After `relabelled` a pair may come several times.
    """

    a: Array  # the group on one side
    b: Array  # the group on the other
    cut_weight: Array  # the sum of the weights of the edges across
    sparsity_sum: Array  # the sum of each edge's weight times `log_sparsity` at its sparser end
    log_reachability: Array  # the least mutual reachability distance across, as in HDBSCAN

    def relabelled(self, label: HostArray, kept: HostArray) -> "Borders":
        """Return the borders at the indices `kept`, with each group replaced by its `label`.

        Borders that then have the same pair of labels are not combined.
        """
        a, b, *sums = (column.take(kept) for column in self)
        return Borders(label.take(a), label.take(b), *sums)


class Edges(NamedTuple):
    """All that the weight of an edge depends on."""

    nearest: Neighbours
    walked: Array  # the positions after the step, or None
    scale: Array  # (particles,): the `kernel_widths`, which may be less than the particles' scales
    typical: float  # see `Units`
    spacing: Spacing
    discounted_mass: Array  # each particle's mass, less if it is a hub


def edge_weights(edges: Edges, rows: slice) -> Array:
    """Share out each of these particles' mass among its nearest, the most to the closest.

    The share of an edge of length l goes with ``exp(-SHARPNESS (l / s)**2)``, where s is the larger
    of the kernel widths at its ends.
    """
    xp, walked, scale = namespace(edges.scale), edges.walked, edges.scale
    other, length = edges.nearest.other[rows, 1:], edges.nearest.distance[rows, 1:]
    if walked is not None:
        own = arange_like(other, other.shape[0]) + rows.start
        after = xp.astype(pair_distances(walked, own, walked, other), length.dtype, copy=False)
        length = length + constants.WALKED_SHARE * (after - length)
    stretch = bounded(length / xp.maximum(scale[rows, None], take(scale, other)), None, 1e6) ** 2
    near = xp.exp(-constants.SHARPNESS * stretch) + constants.FAINT / (1 + stretch)
    near = near * take(edges.discounted_mass, other)
    return xp.astype(near * (edges.spacing.mass[rows] / xp.sum(near, axis=1))[:, None], xp.float32)


def row_spans(nearest: Neighbours, budget: int) -> list[slice]:
    """Cut the particles into runs whose edges fit in the budget."""
    particles, width = nearest.other.shape
    step = max(1, min(budget // (width * 150), max(2**16, -(-particles // 4))))
    return [slice(first, min(first + step, particles)) for first in range(0, particles, step)]


def sum_borders(edges: Edges, group: Array, count: int, budget: int) -> Borders:
    xp = namespace(group)
    parts = [_borders_of(edges, group, count, rows) for rows in row_spans(edges.nearest, budget)]
    whole = parts[0]
    if len(parts) > 1:
        whole = combine_borders(
            Borders(*(xp.concat(list(part)) for part in zip(*parts, strict=True))), count
        )
    sums = whole.cut_weight, whole.sparsity_sum, whole.log_reachability
    return Borders(whole.a, whole.b, *(xp.astype(values, edges.scale.dtype) for values in sums))


def _borders_of(edges: Edges, group: Array, count: int, rows: slice) -> Borders:
    xp = namespace(group)
    other, length = edges.nearest.other[rows, 1:], edges.nearest.distance[rows, 1:]
    (crossing,) = xp.nonzero(xp.reshape(take(group, other) != group[rows, None], (-1,)))
    own = xp.astype(crossing // other.shape[1] + rows.start, xp.int32)
    weight, other, length = (
        take(xp.reshape(table, (-1,)), crossing)
        for table in (edge_weights(edges, rows), other, length)
    )

    def larger(values: Array) -> Array:
        return xp.maximum(take(values, own), take(values, other))

    reach = xp.maximum(log_length(length, edges.typical), larger(edges.spacing.log_core))
    sparsity = xp.astype(weight, reach.dtype) * larger(edges.spacing.log_sparsity)
    return combine_borders(
        Borders(take(group, own), take(group, other), weight, sparsity, reach), count
    )


def combine_borders(borders: Borders, count: int) -> Borders:
    """Return each pair of groups once."""
    xp = namespace(borders.a)
    low, high = xp.minimum(borders.a, borders.b), xp.maximum(borders.a, borders.b)
    pairs, border = xp.unique_inverse(xp.astype(low, xp.int64) * count + xp.astype(high, xp.int64))
    return Borders(
        xp.astype(pairs // count, xp.int32),
        xp.astype(pairs % count, xp.int32),
        segment_sum(borders.cut_weight, border, pairs.shape[0]),
        segment_sum(borders.sparsity_sum, border, pairs.shape[0]),
        segment_min(borders.log_reachability, border, pairs.shape[0], xp.inf),
    )
