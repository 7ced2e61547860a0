"""Stage 4: the weighted graph of groups, from the neighbour edges of all partitions.

1. Each partition describes its own particles and pools them into small groups. It sends their
   attributes to the halos.
2. One task pools the small groups into the groups of the graph.
3. Each partition sums the edges that start at its own particles, by the pair of groups that they
   join. The partitions' sums are added up.
4. Bridges join the components of the graph, if it has several.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.typing import HostArray
from .._graph.borders import Borders, Edges, combine_borders
from .._graph.bridges import spanning_pairs
from .._graph.build import Groups, estimate_spacing, links_of
from .._graph.repeats import is_heavy
from .._graph.spacing import GlobalStats, Spacing, Units
from .._groups.membership import own_level, squared_levels
from .._neighbours.table import Neighbours
from .bridges import Closest, Ends, Members, measure_gaps
from .coarsen import GroupIndex, SmallGroups, coarsen_all, coarsen_partition, concatenate_groups
from .context import FitContext, download
from .global_stats import measure_global_stats
from .neighbours import Neighbourhoods
from .packing import PackedTable
from .partitions import Copies
from .records import Sums, add_sums, joined, map_arrays, rows_of
from .regions import Points, Region
from .step import Positions, Targets, Walk
from .tasks import Parts, each, field, fold, inline_field, keep


class NodeAttributes(NamedTuple):
    """What an edge needs to know of the particles at its ends. Each has shape (particles,)."""

    spacing: Spacing
    width: HostArray  # see `kernel_widths`
    discounted_mass: HostArray  # `spacing.mass` times `hub_discount`
    leader: HostArray  # the lowest global id in the particle's small group


class Grouped(NamedTuple):
    """What stage 5 needs to know of a region. Each has shape (particles,)."""

    group: HostArray
    level: HostArray  # see `own_level`
    log_core: HostArray  # see `Spacing`


class Totals(NamedTuple):
    """Sums over the particles of each group. Each array has one row per group."""

    members: HostArray  # the number of particles
    weight: HostArray
    spacing: Spacing  # `rows` and `mass` as they are, and the other fields times `rows`
    points: HostArray  # (groups, columns)
    weighted_points: HostArray  # (groups, columns): of the points times their weights
    squares: HostArray  # of `squared_levels`


class DistributedGraph(NamedTuple):
    """The result of stage 4: the one graph of groups, held on the workers."""

    grouped: Parts  # per partition: `Grouped`
    groups: Parts  # a single `Groups`, which is the graph
    totals: Parts  # a single `Sums`, of `Totals` by group
    units: Units


class _Described(NamedTuple):
    """One partition's result of step 1. The first two fields are its `Messages` to the halos."""

    to: HostArray
    content: NodeAttributes
    own: NodeAttributes
    small: SmallGroups
    units: Units  # the same in all partitions


class _Summed(NamedTuple):
    """One partition's result of step 3."""

    grouped: Grouped
    borders: Borders
    totals: Sums  # of `Totals` by group


def build_graph(search: Neighbourhoods, walk: Walk, context: FitContext) -> DistributedGraph | None:
    """Return the graph of groups, or None for a single particle."""
    if context.particles == 1:
        return None
    regions, tables = search.slim_regions, search.tables
    halos, settings = search.halos, context.settings
    alone, (overall, stretch) = len(regions) == 1, measure_global_stats(search, context)
    described = each(
        _describe, regions, tables, search.halo_tables, halos.copies,
        balanced=True, overall=overall, alone=alone, context=context,
    )  # fmt: skip
    halo = halos.shuffle.deliver(described)
    small = each(SmallGroups.resolved, field("small", described), inline_field("leader", halo))
    small = fold(concatenate_groups, small)
    index = each(coarsen_all, small, alone=alone, particles=context.particles)
    measured = field("units", described.pick([0]))
    described, halo, index, measured = keep(
        described, halo, index, measured, remark=context.remark("grouping")
    )
    units: Units = measured.value()

    nothing = [None] * len(regions)
    steps = walk.steps if settings.metric != "manhattan" else None
    moved = (steps, halos.exchange(steps), search.halo_tables) if steps else (nothing,) * 3
    summed = each(
        _sum_edges, regions, search.points, tables, described, halo, *moved,
        balanced=True, index=index, context=context,
    )  # fmt: skip
    grouped, borders, totals = (field(name, summed) for name in _Summed._fields)
    borders = fold(_add_borders, borders, at_once=3, index=index)
    totals = fold(add_sums, totals, at_once=8)
    graph = each(_graph_of, totals, borders, units=units, stretch=stretch)
    ends = each(spanning_pairs, inline_field("component", graph), inline_field("centre", graph))
    grouped, totals, graph, ends = keep(
        grouped, totals, graph, ends, remark=context.remark("building the neighbour graph")
    )
    gaps = None
    if np.size(ends.value()):
        members = each(_members, search.points, regions, grouped, ends=ends)
        gaps = measure_gaps(ends, members, context.norm_order)
    (groups,) = keep(each(_bridged, graph, ends, gaps=gaps, min_size=settings.min_cluster_size))
    return DistributedGraph(grouped, groups, totals, units)


def _describe(
    region: Region,
    packed: PackedTable,
    halo_table: Neighbours,
    copies: Copies,
    overall: GlobalStats,
    alone: bool,
    context: FitContext,
) -> _Described:
    """Do step 1 for one partition, which is `alone` if there is no other."""
    min_size = context.settings.min_cluster_size
    with context.device() as device:
        steps, threads = device.engine.graph, device.resources.threads
        table = packed.unpacked(region, device).first(constants.NEAREST)
        # A particle of the halo stands in itself for its neighbours outside the region.
        other = region.index_of(halo_table.other, region.layout.of_received[:, None])
        table = region.layout.with_halo_rows(table, Neighbours(other, halo_table.distance))
        nearest, weight = device.put((table, region.weight if context.weighted else None))
        spacing, units, scale, pile = estimate_spacing(
            nearest, weight, min_size, steps, threads, overall
        )
        discount = steps.hub_discount(nearest)
        heavy = None if weight is None else is_heavy(weight, context.weight, min_size)
        key = device.put(region.key)
        links = download(links_of(nearest, key, discount, heavy, min_size, steps))
        leader, small = coarsen_partition(region, download(pile), links, alone, device, context)
        width = steps.kernel_widths(nearest, scale, threads)
        attributes = rows_of(download((spacing, width, spacing.mass * discount)), region.own)
    own = NodeAttributes(*attributes, leader)
    return _Described(*copies.messages(own), own, small, units)


def _sum_edges(
    region: Region,
    points: Points,
    packed: PackedTable,
    described: _Described,
    halo: NodeAttributes,
    step: Positions | Targets | None,
    halo_step: Any,
    halo_table: Neighbours,
    index: GroupIndex,
    context: FitContext,
) -> _Summed:
    """Do step 3 for one partition. If a `step` is given, it shortens or lengthens the edges."""
    nodes = region.layout.with_halo(described.own, halo)
    group = index.groups_of(nodes.leader)
    with context.device() as device:
        table = packed.unpacked(region, device).first(constants.NEAREST)
        table = region.layout.with_isolated_halo(table)
        moved = step and step.of_region(region, points, halo_step, halo_table)
        nearest, moved = device.put((table, moved))
        spacing, width, mass = device.put((nodes.spacing, nodes.width, nodes.discounted_mass))
        edges = Edges(nearest, moved, width, described.units.typical, spacing, mass)
        add_up = partial(device.engine.graph.sum_borders, edges, device.put(group), index.groups)
        borders = map_arrays(_in_float64, download(device.resources.budget.attempt(add_up)))
    grouped = Grouped(group, own_level(nodes.spacing), nodes.spacing.log_core)
    totals = _totals(
        region, points.first, described.own.spacing, group[region.own], context.weighted
    )
    return _Summed(grouped, borders, totals)


def _in_float64(values: HostArray) -> HostArray:
    """Widen floats before the partitions' sums are added, and leave integers as they are."""
    return values.astype(np.float64, copy=False) if values.dtype.kind == "f" else values


def _add_borders(*parts: Borders, index: GroupIndex) -> Borders:
    """Combine the borders of several partitions, so that each pair of groups comes once."""
    return combine_borders(joined(*parts), index.groups)


def _totals(
    region: Region, points: HostArray, spacing: Spacing, group: HostArray, weighted: bool
) -> Sums:
    """Return the `Totals` by group of a region's own particles, given their spacing and group."""
    weight, points = rows_of((region.weight, points), region.own)
    scaled = Spacing(*(values * spacing.rows for values in spacing))
    scaled = scaled._replace(rows=spacing.rows, mass=spacing.mass)
    values = Totals(np.ones(len(group)), weight, scaled, points, points, squared_levels(spacing))
    sums = Sums.by(group, values)
    if not weighted:
        return sums
    (weighted_points,) = Sums.by(group, (points,), weight).values
    return Sums(sums.key, sums.values._replace(weighted_points=weighted_points))


def _graph_of(totals: Sums, borders: Borders, units: Units, stretch: float) -> Groups:
    """Turn the groups' sums into means, and find the components of the graph.

    The centres are multiplied by `stretch`, to bring Euclidean distances to the metric's scale.
    """
    sums: Totals = totals.values
    means = Spacing(*(values / sums.spacing.rows for values in sums.spacing))
    spacing = means._replace(rows=sums.spacing.rows, mass=sums.spacing.mass)
    centre = sums.points * stretch / sums.members[:, None]
    component = forest.components(borders.a, borders.b, len(centre))
    return Groups(sums.weight, spacing, centre, borders, units, component)


def _members(points: Points, region: Region, grouped: Grouped, ends: Ends) -> Members:
    """Select a region's own particles whose group is at the end of some bridge."""
    own = rows_of(Members(grouped.group, region.global_id, points.first), region.own)
    (index,) = np.nonzero(np.isin(own.group, np.concatenate(ends)))
    return rows_of(own, index[np.argsort(own.group[index], kind="stable")])


def _bridged(groups: Groups, ends: Ends, gaps: Closest | None, min_size: float) -> Groups:
    """Finish the graph with its bridges. `gaps` is None if it needs none."""
    return groups.bridged(*ends, np.empty(0) if gaps is None else gaps.distance, min_size)
