"""The steps from neighbours to the graph of groups, in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, bounded, column_of, median, namespace
from .._arrays.precision import precision
from .._arrays.segments import segment_sum, segment_totals
from .._arrays.typing import Array, HostArray
from .._neighbours.screen import middle
from .._neighbours.table import Neighbours
from .._resources.resources import Resources
from .._walk.result import Geometry
from .borders import Borders, Edges, sum_borders
from .bridges import bridge_lengths, spanning_pairs, with_bridges
from .coarsen import close_links, coarsen, first_groups, join_groups
from .outliers import downweight_outliers
from .repeats import combine_piles, is_heavy
from .spacing import (
    GlobalStats,
    Spacing,
    Units,
    core_column,
    hub_discount,
    kernel_widths,
    local_scale,
    log_length,
    log_spacings,
    weigh_spacing,
)


class GraphSteps(NamedTuple):
    """The hot steps, which an engine may replace."""

    log_spacings: Callable[..., tuple[Array, Array, Array]] = log_spacings
    hub_discount: Callable[[Neighbours], Array] = hub_discount
    kernel_widths: Callable[[Neighbours, Array, int], Array] = kernel_widths
    close_links: Callable[..., Neighbours] = close_links
    join_groups: Callable[..., tuple[Array, int]] = join_groups
    sum_borders: Callable[..., Borders] = sum_borders
    bridge_lengths: Callable[..., Array] = bridge_lengths


@dataclass(frozen=True)
class Groups:
    """The small, connected graph that comes to the host."""

    weight: HostArray
    spacing: Spacing  # sums of `rows` and `mass`, and means of the rest
    centre: HostArray  # in many columns it stays float32 if the rows are, since it is large
    borders: Borders
    units: Units
    component: HostArray  # of each group, before bridges made the graph one

    def __len__(self) -> int:
        return len(self.weight)

    def capped(self, min_cluster_size: float) -> "Groups":
        """Return them with no pile so heavy that all other clusters are as nothing beside it."""
        ordinary = self.spacing.rows.sum() * median(self.weight / self.spacing.rows)
        most = max(ordinary, min_cluster_size)
        return replace(self, weight=np.minimum(self.weight, most))

    def thinned(self, share: float) -> "Groups":
        """Return the graph that a random `share` of the rows would give, with the same weights.

        In d dimensions the spacing goes with ``share**(-1/d)``, and the edges across a border with
        ``share**(1 - 1/d)``.
        """
        spacing, borders, wider = self.spacing, self.borders, share ** -self.inverse_dimension()
        return replace(
            self,
            spacing=spacing._replace(rows=spacing.rows * share, mass=spacing.mass * share),
            borders=borders._replace(
                cut_weight=borders.cut_weight * share * wider,
                sparsity_sum=borders.sparsity_sum * share * wider,
            ),
            units=self.units._replace(typical=self.units.typical * wider),
        )

    def bridged(self, a: HostArray, b: HostArray, gap: HostArray, min_size: float) -> "Groups":
        """Return the finished graph, with its bridges added and its far outliers weakened.

        Bridge i joins the groups ``a[i]`` and ``b[i]``, and ``gap[i]`` is its length, not a log.
        Only a group that weighs less than `min_size` can be an outlier; see `downweight_outliers`.
        """
        borders = self.borders
        if len(a):
            log_gap = _download(log_length(gap, self.units.typical))
            borders = with_bridges(borders, a, b, log_gap, self.spacing)
        spacing, borders = downweight_outliers(self.weight < min_size, self.spacing, borders)
        return replace(self, spacing=spacing, borders=borders)

    def inverse_dimension(self) -> float:
        """Return 1 / d for the whole input: `Units.inverse_dimension` of the rows' mean growth."""
        rows, growth = self.spacing.rows, self.spacing.log_scale - self.spacing.log_core
        return round(float(self.units.inverse_dimension(growth @ rows / rows.sum())), 3)

    def dimension(self) -> float:
        """Return the d that turns log ratios of distances into those of densities."""
        return 1 / max(self.inverse_dimension(), 1 / constants.MOST_DIMENSION)


class Graph(NamedTuple):
    group: Array  # of each particle
    spacing: Spacing  # of each particle
    groups: Groups


class SpacingEstimate(NamedTuple):
    spacing: Spacing  # of each particle
    units: Units
    scale: Array  # (particles,): `Spacing.log_scale` as a plain distance
    pile: Array | None  # (particles,), or None: see `combine_piles`


def estimate_spacing(
    nearest: Neighbours,
    weight: Array | None,
    min_cluster_size: float,
    steps: GraphSteps,
    threads: int,
    overall: GlobalStats | None = None,
) -> SpacingEstimate:
    core = core_column(min_cluster_size, nearest.other.shape[1])
    scale, units = local_scale(nearest.distance, core, overall, threads)
    logs = steps.log_spacings(nearest, scale, units.typical, core, threads)
    spacing = weigh_spacing(nearest, weight, logs, overall)
    spacing, pile = combine_piles(nearest, spacing, units.typical, overall)
    return SpacingEstimate(spacing, units, scale, pile)


def build_graph(
    geometry: Geometry, min_cluster_size: float, steps: GraphSteps, resources: Resources
) -> Graph:
    build = partial(_build, geometry, min_cluster_size, steps, resources.threads)
    return resources.budget.attempt(build)


def _build(
    geometry: Geometry, min_cluster_size: float, steps: GraphSteps, threads: int, budget: int
) -> Graph:
    nearest, rank = geometry.nearest, geometry.rank
    # 1. Estimate the spacing around each particle.
    spacing, units, scale, pile = estimate_spacing(
        nearest, geometry.weight, min_cluster_size, steps, threads
    )
    discount = steps.hub_discount(nearest)

    # 2. Pool the particles into groups.
    group, count = first_groups(rank, pile)
    if count > constants.MOST_GROUPS:
        weight, heavy = geometry.weight, None
        if weight is not None:
            heavy = is_heavy(weight, namespace(weight).sum(weight), min_cluster_size)
        links = links_of(nearest, rank, discount, heavy, min_cluster_size, steps, threads)
        group, count = coarsen(
            partial(steps.join_groups, links), group, count, rank.shape[0], constants.MOST_GROUPS
        )
        del links  # they are as large as a sixth of the table

    # 3. Sum the edges between each pair of groups, and the particles in each group.
    widths = steps.kernel_widths(nearest, scale, threads)
    edges = Edges(nearest, geometry.walked, widths, units.typical, spacing, spacing.mass * discount)
    borders = Borders(*map(_download, steps.sum_borders(edges, group, count, budget)))
    means = group_means(spacing, pile is not None, group, count, threads)
    weight, centre = _weights_and_centres(geometry, means.rows, pile is not None, group, count)

    # 4. Bridge the gaps between the components.
    component = forest.components(borders.a, borders.b, count)
    a, b = spanning_pairs(component, centre)
    gap = steps.bridge_lengths(geometry, group, (a, b), count) if len(a) else None
    groups = Groups(weight, means, centre, borders, units, component)
    return Graph(group, spacing, groups.bridged(a, b, to_host(gap), min_cluster_size))


def links_of(
    nearest: Neighbours,
    key: Array,
    discount: Array,
    heavy: Array | None,
    min_cluster_size: float,
    steps: GraphSteps,
    threads: int = 1,
) -> Neighbours:
    """Return the links along which groups may join.

    `key` seeds the breaking of ties. The particles that the mask `heavy` marks get no links.
    """
    core = core_column(min_cluster_size, nearest.other.shape[1])
    # Neither a stray that reaches out nor a hub may draw groups together.
    limit = column_of(nearest.distance, core, threads) * constants.CLOSE * discount
    if heavy is None:
        return steps.close_links(nearest, key, core, limit)
    xp = namespace(limit)
    other, length = steps.close_links(nearest, key, core, xp.where(heavy, -1.0, limit))
    return Neighbours(other, xp.where(heavy[:, None], xp.inf, length))


def _weights_and_centres(
    geometry: Geometry, rows: HostArray, has_piles: bool, group: Array, count: int
) -> tuple[HostArray, HostArray]:
    xp, points = namespace(group), geometry.points
    wide = points.shape[1] > constants.SKETCH_COLUMNS
    tables = [None] * has_piles + ([] if geometry.weight is None else [geometry.weight])
    sums = segment_totals(tables + ([] if wide else [points]), group, count)
    members = sums.pop(0) if has_piles else rows
    weight = members if geometry.weight is None else sums.pop(0)
    if not wide:
        return weight, _download((sums[0] / members[:, None]).astype(precision(points)))
    centre = segment_sum(points, group, count)
    centre = xp.astype(centre / asarray_like(centre, members[:, None], centre.dtype), points.dtype)
    return weight, _download_centres(centre)


def group_means(
    spacing: Spacing, has_piles: bool, group: Array, count: int, threads: int
) -> Spacing:
    averaged = [spacing.rows * values if has_piles else values for values in spacing.averaged]
    tables = [spacing.rows, spacing.mass, *averaged]
    # Where all particles weigh 1, some of these are one array, which is summed only once.
    distinct = {id(values): values for values in tables}
    totals = segment_totals(list(distinct.values()), group, count, threads=threads)
    rows, mass, *sums = (totals[list(distinct).index(id(values))] for values in tables)
    return Spacing(rows, mass.copy(), *(values / rows for values in sums))


def _download_centres(centre: Array) -> HostArray:
    """In many columns they are most of what leaves a device, and five digits of float32 will do."""
    xp = namespace(centre)
    if xp is np or centre.dtype != xp.float32:
        return to_host(centre)
    origin = middle(centre)
    step = bounded(xp.max(xp.abs(centre - origin), axis=1, keepdims=True) / 32000, 1e-30)
    steps = xp.astype(xp.round((centre - origin) / step), xp.int16)
    found = to_host(steps).astype(np.float32)
    found *= to_host(step)
    found += to_host(origin)
    return found


def _download(values: Array) -> HostArray:
    found = to_host(values)
    return found.astype(np.float64, copy=False) if found.dtype.kind == "f" else found
