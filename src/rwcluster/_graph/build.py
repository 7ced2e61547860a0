"""The steps from neighbours to the graph of groups, in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.backend import to_host
from .._arrays.basics import beside, bounded, invert, namespace, take
from .._arrays.segments import number_roots, segment_min, segment_sum
from .._arrays.typing import Array, HostArray
from .._neighbours.selection import middle
from .._neighbours.table import Neighbours
from .._runtime.threads import run
from .._walk.loop import Walker
from .borders import Borders, Edges, sum_borders
from .bridges import Measure, least_distances, spanning_pairs, with_bridges
from .coarsen import close_links, join_groups
from .outliers import calm_outliers
from .repeats import fold_repeats
from .spacing import (
    Spacing,
    Units,
    core_neighbour,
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


class Cloud(NamedTuple):
    """The particles, as this stage sees them."""

    nearest: Neighbours
    rank: Array
    weight: Array | None  # None if all weigh 1
    points: Array  # coordinates, which may be a rough sketch
    walked: Array | None
    measure: Measure
    threads: int

    @classmethod
    def after(cls, walker: Walker) -> "Cloud":
        particles, (nearest, _, finder, _) = walker.particles, walker.neighbourhood
        weight = particles.weight if particles.weighted else None
        # A long walk hides weak borders inside its clumps, so only a first step shapes the edges.
        stepped = walker.settings.one_step and walker.walk_lengths and particles.metric is None
        return cls(
            nearest.first(constants.NEAREST), particles.rank, weight, finder.sketch(nearest),
            walker.positions if stepped else None, finder.measure, walker.resources.threads,
        )  # fmt: skip


@dataclass(frozen=True)
class Groups:
    """The small, connected graph that comes to the host."""

    weight: HostArray
    spacing: Spacing  # sums of `rows` and `mass`, and means of the rest
    centre: HostArray
    borders: Borders
    units: Units
    component: HostArray  # of each group, before bridges made the graph one

    def __len__(self) -> int:
        return len(self.weight)

    def capped(self, min_cluster_size: float) -> "Groups":
        """Return them with no pile so heavy that all other clusters are as nothing beside it."""
        ordinary = self.spacing.rows.sum() * np.median(self.weight / self.spacing.rows)
        most = max(ordinary, min_cluster_size)
        return replace(self, weight=self.weight.clip(None, most))

    def inverse_dimension(self) -> float:
        rows, growth = self.spacing.rows, self.spacing.log_scale - self.spacing.log_core
        return round(float(self.units.inverse_dimension(np.asarray(growth @ rows / rows.sum()))), 3)


class Graph(NamedTuple):
    group: Array  # of each particle
    spacing: Spacing  # of each particle
    groups: Groups


def _core(cloud: Cloud, min_cluster_size: float) -> int:
    return int(min(core_neighbour(min_cluster_size), cloud.nearest.other.shape[1] - 1))


def survey(
    cloud: Cloud, min_cluster_size: float, steps: GraphSteps
) -> tuple[Spacing, Units, Array, Array | None]:
    """Return the particles' spacing, its units, their scales, and their piles if there are any."""
    core = _core(cloud, min_cluster_size)
    scale, units = local_scale(cloud.nearest.distance, core)
    logs = steps.log_spacings(cloud.nearest, scale, units.typical, core, cloud.threads)
    spacing = weigh_spacing(cloud.nearest, cloud.weight, *logs)
    spacing, pile = fold_repeats(cloud.nearest, spacing, units.typical)
    return spacing, units, scale, pile


def graph_after(walker: Walker, steps: GraphSteps) -> Graph | None:
    """Return the graph of groups, unless the merge has no use for one."""
    if len(walker.particles) == 1 or walker.settings.merge != "graph":
        return None
    build = partial(build_graph, Cloud.after(walker), walker.settings.min_cluster_size, steps)
    return walker.resources.budget.attempt(build)


def build_graph(cloud: Cloud, min_cluster_size: float, steps: GraphSteps, budget: int) -> Graph:
    nearest, core = cloud.nearest, _core(cloud, min_cluster_size)
    spacing, units, scale, pile = survey(cloud, min_cluster_size, steps)
    typical = units.typical
    discount = steps.hub_discount(nearest)
    group, count = _gather(cloud, pile, discount, core, steps)
    edges = Edges(
        nearest,
        cloud.walked,
        steps.kernel_widths(nearest, scale, cloud.threads),
        typical,
        spacing,
        spacing.mass * discount,
    )
    borders = Borders(*map(_download, steps.sum_borders(edges, group, count, budget)))
    weight, mean, centre = _totals(cloud, spacing, pile is not None, group, count)
    component = forest.components(borders.a, borders.b, count)
    a, b = spanning_pairs(component, centre)
    if len(a):
        gap = least_distances(cloud.measure, group, cloud.rank, a, b, count)
        borders = with_bridges(borders, a, b, _download(log_length(to_host(gap), typical)), mean)
    mean, borders = calm_outliers(weight < min_cluster_size, mean, borders)
    return Graph(group, spacing, Groups(weight, mean, centre, borders, units, component))


def _gather(
    cloud: Cloud, pile: Array | None, discount: Array, core: int, steps: GraphSteps
) -> tuple[Array, int]:
    """Join particles in rounds, until few enough groups remain or the rest stand alone."""
    xp, particles = namespace(cloud.rank), cloud.rank.shape[0]
    # Groups are numbered in the caller's row order, so that ties do not depend on the axes.
    group, count = cloud.rank, particles
    if pile is not None:
        lowest = take(segment_min(cloud.rank, pile, count, count), pile)
        of_rank, count = number_roots(take(lowest, invert(cloud.rank)))
        group = take(of_rank, cloud.rank)
    if count > constants.MOST_GROUPS:
        # Neither a stray that reaches out nor a hub may draw groups together.
        limit = cloud.nearest.distance[:, core] * constants.CLOSE * discount
        links, before = steps.close_links(cloud.nearest, cloud.rank, core, limit), xp.inf
        small = 1.5 * particles / constants.MOST_GROUPS
        while constants.MOST_GROUPS < count < 0.95 * before:
            before = count
            group, count = steps.join_groups(links, group, count, small)
    return group, count


def _totals(
    cloud: Cloud, spacing: Spacing, shared: bool, group: Array, count: int
) -> tuple[HostArray, Spacing, HostArray]:
    """Return each group's weight, spacing and centre. `shared` says that some rows are folded."""
    xp = namespace(group)

    def total(values: Array) -> HostArray:
        return _download(segment_sum(values, group, count))

    means = group_means(spacing, shared, group, count, cloud.threads)
    members = total(xp.ones_like(spacing.rows)) if shared else means.rows
    weight = members if cloud.weight is None else total(cloud.weight)
    centre = segment_sum(cloud.points, group, count)
    centre = xp.astype(centre / beside(centre, members[:, None], centre.dtype), cloud.points.dtype)
    return weight, means, _download_centres(centre)


def group_means(spacing: Spacing, shared: bool, group: Array, count: int, threads: int) -> Spacing:
    """Return the sums of `rows` and `mass`, and the means of the rest, on the host."""

    def total(values: Array) -> HostArray:
        return _download(segment_sum(values, group, count))

    weighed = [values * spacing.rows if shared else values for values in spacing[2:]]
    large = namespace(group) is np and len(group) > 2**16
    rows, mass, *sums = run(total, [*spacing[:2], *weighed], threads if large else 1)
    return Spacing(rows, mass, *(values / rows for values in sums))


def _download_centres(centre: Array) -> HostArray:
    """In many columns they are most of what leaves a device, and five digits of float32 will do."""
    xp = namespace(centre)
    if xp is np or centre.dtype != xp.float32 or centre.shape[1] <= constants.SKETCH_COLUMNS:
        return _download(centre)
    origin = middle(centre)
    step = bounded(xp.max(xp.abs(centre - origin), axis=1, keepdims=True) / 32000, 1e-30)
    steps = xp.astype(xp.round((centre - origin) / step), xp.int16)
    return _download(origin) + _download(step) * to_host(steps)


def _download(values: Array) -> HostArray:
    found = to_host(values)
    return found.astype(np.float64, copy=False) if found.dtype.kind == "f" else found
