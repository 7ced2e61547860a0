"""Which groups are in no cluster: the noise model's statistics, and what is left without them.

A group's *volume* is d times its log sparsity. That is the log of the volume per unit of mass, or
minus the log density. Each statistic gives a row for each group. Where asinh is applied, it
only brings the values into a range that a network handles well.
"""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import HostArray
from .._graph.bridges import spanning_pairs, with_bridges
from .._graph.build import Groups
from .._graph.spacing import Spacing
from .._runtime.threads import library_threads
from .adjacency import Adjacency, smoothed
from .network import Statistics, named, shipped
from .piles import copies, log_spread, over_spread


class NoiseInputs(NamedTuple):
    groups: Groups
    cluster: HostArray  # of each group, as found with the noise in place
    graph: Adjacency
    inverse_dimension: float  # of the whole input; see `Groups.inverse_dimension`
    volume: HostArray  # (groups, smoothings): a log, after each of SMOOTHING_STEPS

    def mean(self, values: HostArray, part: HostArray) -> HostArray:
        """Return for each group the mean of `values` over the rows of its `part`."""
        rows = self.groups.spacing.rows
        return (np.bincount(part, rows * values) / np.bincount(part, rows))[part]


def among_all_rows(s: NoiseInputs) -> HostArray:
    """The volume less five of its quantiles; the shares of rows that are denser, and alike."""
    volume = s.volume[:, 1]
    order = np.argsort(volume)
    passed = np.r_[0, np.cumsum(s.groups.spacing.mass[order])] / s.groups.spacing.mass.sum()
    marks = volume[order[np.searchsorted(passed[1:], [0.02, 0.15, 0.5, 0.85, 0.98])]]
    low, high = (passed[np.searchsorted(volume[order], volume + step)] for step in (-0.5, 0.5))
    return np.column_stack([np.arcsinh(volume[:, None] - marks), low, np.log(high - low + 0.01)])


def among_neighbours(s: NoiseInputs) -> HostArray:
    """The volume after each smoothing less that after the next; ``d / (the local d) - 1``.

    The local 1 / d is ``(log_scale - log_core) / span``, after each of the first two smoothings.
    """
    spacing = s.groups.spacing
    local = (
        smoothed(s.graph, spacing.log_scale - spacing.log_core, spacing.mass) / s.groups.units.span
    )
    return np.arcsinh(np.column_stack([-np.diff(s.volume), local[:, :2] / s.inverse_dimension - 1]))


def within_parts(s: NoiseInputs) -> HostArray:
    """In its cluster, and in its component: its volume less the mean and the peak; their deviation;
    log(the part's share of all rows); the mean less that of all rows."""
    volume, rows, columns = s.volume[:, 1], s.groups.spacing.rows, []
    for part in (s.cluster, s.groups.component):
        mean, peak = s.mean(volume, part), segment_min(volume, part, part.max() + 1, np.inf)[part]
        spread = np.sqrt(s.mean((volume - mean) ** 2, part))
        share = np.log(np.bincount(part, rows)[part] / rows.sum())
        columns += [volume - mean, volume - peak, spread, share, mean - rows @ volume / rows.sum()]
    return np.arcsinh(np.column_stack(columns))


def core_distance(s: NoiseInputs) -> HostArray:
    """Its log core distance less its cluster's least, and its neighbours' mean; and how far it is
    below the 90th percentile of all rows, in their deviations.

    A volume goes by the 12th neighbour, which for a small cluster lies outside it.
    """
    spacing = s.groups.spacing
    core, everyone = spacing.log_core, np.zeros_like(s.cluster)
    densest = segment_min(core, s.cluster, s.cluster.max() + 1, np.inf)[s.cluster]
    nearby = smoothed(s.graph, core, spacing.mass)[:, 1]
    top = np.quantile(core, 0.9, weights=spacing.rows, method="inverted_cdf")
    deviation = np.sqrt(s.mean((core - s.mean(core, everyone)) ** 2, everyone)) + 0.01
    apart = np.column_stack([core - densest, core - nearby]) / s.inverse_dimension
    return np.arcsinh(np.column_stack([apart, 3 * (top - core) / deviation]))


def plateau(s: NoiseInputs) -> HostArray:
    """The share of the rows, in its cluster and in all, within 0.5 of their cluster's peak.

    Sparse rows beside flat-topped clusters are noise, where beside peaked ones they are a tail.
    """
    volume, rows = s.volume[:, -1], s.groups.spacing.rows
    flat = volume - segment_min(volume, s.cluster, s.cluster.max() + 1, np.inf)[s.cluster] < 0.5
    return np.column_stack([s.mean(flat, s.cluster), np.full_like(rows, rows @ flat / rows.sum())])


def leakage(s: NoiseInputs) -> HostArray:
    """log(edge weight / mass); log(weight of the edges to other clusters / mass), in two ways.

    The two are its smoothed value at the group, and its mean over the rows of the group's cluster.
    A background reaches right up to the clusters, and a sparse cluster nearby does not.
    """
    a, b, weight = s.groups.borders.a, s.groups.borders.b, s.groups.borders.cut_weight
    mass = s.groups.spacing.mass
    degree, leaving = (
        (np.bincount(a, w, len(mass)) + np.bincount(b, w, len(mass))) / mass
        for w in (weight, weight * (s.cluster[a] != s.cluster[b]))
    )
    nearby = smoothed(s.graph, leaving, mass)[:, 1]
    return np.log(np.column_stack([degree + 0.1, nearby + 1e-3, s.mean(leaving, s.cluster) + 1e-3]))


def remoteness(s: NoiseInputs) -> HostArray:
    """log(distance from its cluster's centre / their mean); log(that mean / the spacing), and
    log(the mean distance from the centre of all rows / the spacing). 0 with no coordinates."""
    centre = s.groups.centre / np.float64(s.groups.units.typical)
    spacing, found = s.groups.spacing, []
    for part in (s.cluster, np.zeros_like(s.cluster)):
        mass = spacing.mass * np.exp(-(s.volume[:, 0] - s.mean(s.volume[:, 0], part)).clip(0, 30))
        middle = segment_sum(centre, part, part.max() + 1, mass) / np.bincount(part, mass)[:, None]
        offset = np.log(
            np.linalg.norm(centre - middle[part], axis=1) + np.exp(spacing.log_core) / 4
        )
        found += [offset - s.mean(offset, part), s.mean(offset, part) - spacing.log_scale]
    return np.arcsinh(np.column_stack(found)) * (centre.size > 0)


def repeats(s: NoiseInputs) -> HostArray:
    """log(copies of its rows), and ``(1 - 1 / copies) core distance / the spread of the data``;
    their means by weight in all rows; its core distance over its scale, and over the spread."""
    groups, count = s.groups, copies(s.groups)
    core = groups.spacing.log_core
    near = over_spread(core, log_spread(groups))
    own = np.column_stack([np.log(count), (1 - 1 / count) * near])
    overall = np.broadcast_to(groups.weight @ own / groups.weight.sum(), own.shape)
    return np.column_stack([own, overall, np.exp(core - groups.spacing.log_scale), near])


def setting(s: NoiseInputs) -> HostArray:
    """log(1 / dimension); log(its cluster's rows); log(its weight for each row / the mean)."""
    rows, weight = s.groups.spacing.rows, s.groups.weight
    heavy = (weight / rows * rows.sum() / weight.sum()).clip(1)
    size = np.bincount(s.cluster, rows)[s.cluster]
    return np.log(np.column_stack([np.full_like(rows, s.inverse_dimension), size, heavy]))


STATISTICS = (
    among_all_rows, among_neighbours, within_parts, core_distance, plateau, leakage, remoteness,
    repeats, setting,
)  # fmt: skip


def noise_statistics(groups: Groups, cluster: HostArray) -> Statistics:
    graph, spacing = Adjacency.of(groups.borders, len(groups)), groups.spacing
    volume = smoothed(graph, spacing.log_sparsity, spacing.mass) * groups.dimension()
    inputs = NoiseInputs(groups, cluster, graph, groups.inverse_dimension(), volume)
    return named(STATISTICS, inputs)


def find_noise(groups: Groups, cluster: HostArray, min_cluster_size: float) -> HostArray:
    """Return a mask of what the model takes for noise, and what is then too light for a cluster."""
    with library_threads(1):
        log_odds = shipped("noise").log_odds(noise_statistics(groups, cluster))
    # In many columns, a group at the centre of a background is the nearest of all its rows. The
    # first pass then deals it out among pieces of the background, which misleads the network.
    tight = _far_denser(groups, log_odds > 0)
    log_odds[tight] = -np.inf
    noise = log_odds > 0
    a, b, part = groups.borders.a, groups.borders.b, groups.component
    together = (cluster[a] == cluster[b]) | (tight[a] & tight[b])
    linked = ~noise[a] & ~noise[b] & together & (part[a] == part[b])
    part = forest.components(a[linked], b[linked], len(groups))
    light = np.bincount(part, groups.weight)[part] < min_cluster_size * constants.ROUNDING
    # Chance knots in a background only just pass, so a cluster has to hold a group that is sure.
    # A larger background has more knots, and so more that pass by far.
    sure = constants.CLEAR + np.log1p(groups.spacing.rows[noise].sum() / constants.KNOT_ROWS)
    needed = np.where(_beyond_chance(groups, noise, part), constants.SURELY_CLUSTERED, sure)
    light |= np.bincount(part, log_odds < -needed)[part] == 0
    light |= _sparser_than_noise(groups, noise, part)
    # Something has to be left, so if all would be too light, the light ones join up instead.
    return next(mask for mask in (noise | light, noise, noise & False) if not mask.all())


def _far_denser(groups: Groups, noise: HostArray) -> HostArray:
    """Return a mask of the groups whose spacing is a small part of that of most rows, the noise.

    It is empty unless the noise is most of the rows.
    """
    scale, rows = groups.spacing.log_scale, groups.spacing.rows
    if 2 * rows[noise].sum() <= rows.sum():
        return noise & False
    return scale < np.median(scale[noise]) - 2 * np.log(constants.CLOSE)


def _sparser_than_noise(groups: Groups, noise: HostArray, part: HostArray) -> HostArray:
    """Say for each group whether its part is sparser than the noise that it has edges to.

    Such a part is the thin rim of a background, and no cluster. Here the density goes by the core
    distance and the whole weight, since the sparsity does not see small sets of copies.
    """
    borders, spacing, mass = groups.borders, groups.spacing, groups.spacing.mass
    sparsity = spacing.log_core - np.log(groups.weight / spacing.rows) / groups.dimension()
    own, other = np.r_[borders.a, borders.b], np.r_[borders.b, borders.a]
    weight = np.tile(borders.cut_weight, 2) * noise[other]
    mean = np.bincount(part, mass * sparsity) / np.bincount(part, mass)
    sparser = np.bincount(part[own], weight * (mean[part[own]] - sparsity[other]), len(mean))
    return sparser[part] > 0


def _beyond_chance(groups: Groups, noise: HostArray, part: HostArray) -> HostArray:
    """Say for each group whether its part is denser than chance would make a part of the noise.

    For n rows at r times the noise's density, the scan statistic is the Poisson log likelihood
    ratio n (log r - 1 + 1 / r). Among N rows of noise, chance reaches about log N.
    """
    if not noise.any():
        return ~noise
    mass = groups.spacing.mass
    volume = groups.spacing.log_sparsity * groups.dimension()
    size = np.bincount(part, mass)
    own = np.bincount(part, mass * volume)[part] / size[part]
    log_ratio = (np.average(volume[noise], weights=mass[noise]) - own).clip(0)
    return size[part] * (log_ratio + np.expm1(-log_ratio)) > np.log(mass[noise].sum())


def without(groups: Groups, dropped: HostArray, part: HostArray | None = None) -> Groups:
    """Return the graph among the other groups, made one again. It keeps each `part` apart."""
    kept, borders = ~dropped, groups.borders
    number, stays = (np.cumsum(kept) - 1).astype(np.int32), kept[borders.a] & kept[borders.b]
    if part is not None:
        stays &= part[borders.a] == part[borders.b]
    borders = borders.relabelled(number, np.flatnonzero(stays))
    spacing, centre = Spacing(*(column[kept] for column in groups.spacing)), groups.centre[kept]
    centre = centre.astype(np.float64, copy=False)
    component = forest.components(borders.a, borders.b, len(centre))
    a, b = spanning_pairs(component, centre)
    # What noise parts is apart, however near.
    gap = np.log(np.linalg.norm(centre[a] - centre[b], axis=1).clip(1e-300) / groups.units.typical)
    gap = np.maximum(gap, spacing.log_core[[a, b]].max(axis=0) + np.log(constants.REPEAT))
    borders = with_bridges(borders, a, b, gap, spacing)
    return Groups(groups.weight[kept], spacing, centre, borders, groups.units, component)
