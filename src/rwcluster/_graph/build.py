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
from .._walk.loop import Walker
from .borders import Borders, Edges, sum_borders
from .bridges import Measure, bridge_lengths, spanning_pairs, with_bridges
from .coarsen import close_links, coarsen, first_groups, join_groups
from .outliers import downweight_outliers
from .repeats import combine_piles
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


class Geometry(NamedTuple):
    """The particles, as this stage sees them."""

    nearest: Neighbours
    rank: Array
    weight: Array | None  # None if all weigh 1
    points: Array  # coordinates, which may be a rough sketch
    walked: Array | None
    measure: Measure
    threads: int
    euclidean: bool = False  # `measure` is the Euclidean distance between `points`

    @classmethod
    def after(cls, walker: Walker) -> "Geometry":
        particles, (nearest, _, finder, _) = walker.particles, walker.neighbourhood
        weight = particles.weight if particles.weighted else None
        # A long walk hides weak borders inside its clumps, so only a first step shapes the edges.
        stepped = walker.settings.one_step and walker.walk_lengths and particles.metric is None
        return cls(
            nearest.first(constants.NEAREST), particles.rank, weight, finder.sketch(nearest),
            walker.positions if stepped else None, finder.measure, walker.resources.threads,
            particles.source == "dense" and particles.metric is None,
        )  # fmt: skip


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
        """Return them with an edge across each `gap`, and the outliers under `least` calmed."""
        borders = self.borders
        if len(a):
            log_gap = _download(log_length(gap, self.units.typical))
            borders = with_bridges(borders, a, b, log_gap, self.spacing)
        spacing, borders = downweight_outliers(self.weight < min_size, self.spacing, borders)
        return replace(self, spacing=spacing, borders=borders)

    def inverse_dimension(self) -> float:
        rows, growth = self.spacing.rows, self.spacing.log_scale - self.spacing.log_core
        return round(float(self.units.inverse_dimension(growth @ rows / rows.sum())), 3)


class Graph(NamedTuple):
    group: Array  # of each particle
    spacing: Spacing  # of each particle
    groups: Groups


def estimate_spacing(
    nearest: Neighbours,
    weight: Array | None,
    min_cluster_size: float,
    steps: GraphSteps,
    threads: int,
    overall: GlobalStats | None = None,
) -> tuple[Spacing, Units, Array, Array | None]:
    """Return the particles' spacing, its units, their scales, and their piles if there are any."""
    core = core_column(min_cluster_size, nearest.other.shape[1])
    scale, units = local_scale(nearest.distance, core, overall, threads)
    logs = steps.log_spacings(nearest, scale, units.typical, core, threads)
    spacing = weigh_spacing(nearest, weight, logs, overall)
    spacing, pile = combine_piles(nearest, spacing, units.typical, overall)
    return spacing, units, scale, pile


def graph_after(walker: Walker, steps: GraphSteps) -> Graph | None:
    """Return the graph of groups, unless the merge has no use for one."""
    if len(walker.particles) == 1 or walker.settings.merge != "graph":
        return None
    build = partial(build_graph, Geometry.after(walker), walker.settings.min_cluster_size, steps)
    return walker.resources.budget.attempt(build)


def build_graph(
    geometry: Geometry, min_cluster_size: float, steps: GraphSteps, budget: int
) -> Graph:
    spacing, units, scale, pile = estimate_spacing(
        geometry.nearest, geometry.weight, min_cluster_size, steps, geometry.threads
    )
    discount = steps.hub_discount(geometry.nearest)
    group, count = first_groups(geometry.rank, pile)
    if count > constants.MOST_GROUPS:
        join = partial(
            steps.join_groups,
            links_of(
                geometry.nearest, geometry.rank, discount, min_cluster_size, steps, geometry.threads
            ),
        )
        group, count = coarsen(join, group, count, geometry.rank.shape[0], constants.MOST_GROUPS)
        del join  # the links are as large as a sixth of the table
    widths = steps.kernel_widths(geometry.nearest, scale, geometry.threads)
    edges = Edges(
        geometry.nearest, geometry.walked, widths, units.typical, spacing, spacing.mass * discount
    )
    borders = Borders(*map(_download, steps.sum_borders(edges, group, count, budget)))
    weight, mean, centre = _totals(geometry, spacing, pile is not None, group, count)
    component = forest.components(borders.a, borders.b, count)
    a, b = spanning_pairs(component, centre)
    members = (
        geometry.measure,
        geometry.points if geometry.euclidean else None,
        group,
        geometry.rank,
    )
    gap = steps.bridge_lengths(*members, (a, b), count) if len(a) else None
    groups = Groups(weight, mean, centre, borders, units, component)
    return Graph(group, spacing, groups.bridged(a, b, to_host(gap), min_cluster_size))


def links_of(
    nearest: Neighbours,
    key: Array,
    discount: Array,
    min_cluster_size: float,
    steps: GraphSteps,
    threads: int = 1,
) -> Neighbours:
    """Return the links along which groups may join. `key` seeds the breaking of ties."""
    core = core_column(min_cluster_size, nearest.other.shape[1])
    # Neither a stray that reaches out nor a hub may draw groups together.
    limit = column_of(nearest.distance, core, threads) * constants.CLOSE * discount
    return steps.close_links(nearest, key, core, limit)


def _totals(
    geometry: Geometry, spacing: Spacing, shared: bool, group: Array, count: int
) -> tuple[HostArray, Spacing, HostArray]:
    """Return each group's weight, spacing and centre. `shared` says that some rows are folded."""
    xp, wide = namespace(group), geometry.points.shape[1] > constants.SKETCH_COLUMNS
    means = group_means(spacing, shared, group, count, geometry.threads)
    tables = [None] * shared + ([] if geometry.weight is None else [geometry.weight])
    sums = segment_totals(tables + ([] if wide else [geometry.points]), group, count)
    members = sums.pop(0) if shared else means.rows
    weight = members if geometry.weight is None else sums.pop(0)
    if not wide:
        centre = (sums[0] / members[:, None]).astype(precision(geometry.points))
        return weight, means, _download(centre)
    centre = segment_sum(geometry.points, group, count)
    centre = xp.astype(
        centre / asarray_like(centre, members[:, None], centre.dtype), geometry.points.dtype
    )
    return weight, means, _download_centres(centre)


def group_means(spacing: Spacing, shared: bool, group: Array, count: int, threads: int) -> Spacing:
    """Return the sums of `rows` and `mass`, and the means of the rest, on the host."""
    # Where all particles weigh 1, some of these are one array.
    distinct = {id(values): values for values in spacing}
    weighed = [spacing.rows * values for values in spacing[2:]] if shared else []
    tables = [*spacing[:2], *weighed] if shared else list(distinct.values())
    sums = segment_totals(tables, group, count, threads=threads)
    if not shared:
        sums = [sums[list(distinct).index(id(values))] for values in spacing]
    return Spacing(sums[0], sums[1].copy(), *(values / sums[0] for values in sums[2:]))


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
