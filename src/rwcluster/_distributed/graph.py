"""Stage 4: each partition sums the edges of its own particles, and the sums make one graph."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.typing import HostArray
from .._graph.borders import Borders, Edges, combine_borders
from .._graph.bridges import spanning_pairs
from .._graph.build import Groups, estimate_spacing, links_of
from .._graph.spacing import GlobalStats, Spacing, Units
from .._groups.membership import own_level, squared_levels
from .._neighbours.table import Neighbours
from .bridges import Closest, Ends, Members, measure_gaps
from .coarsen import (
    Numbering,
    SmallGroups,
    all_small_groups,
    between_leaders,
    gather_all,
    gather_small,
)
from .common import Common, download
from .neighbours import Neighbourhoods
from .norms import measure_norms
from .packing import PackedTable
from .partitions import Copies
from .records import Sums, add_sums, joined, rows_of
from .regions import Region
from .step import Aims, Positions, Walk
from .tasks import Parts, each, field, fold, keep


class Traits(NamedTuple):
    """What an edge needs to know of the particles at its ends, beside their positions."""

    spacing: Spacing
    width: HostArray  # see `kernel_widths`
    pull: HostArray
    leader: HostArray


class Grouped(NamedTuple):
    """What stage 5 needs of each particle of a region."""

    group: HostArray
    level: HostArray  # see `own_level`
    log_core: HostArray


class Totals(NamedTuple):
    """Sums over a group's particles."""

    members: HostArray
    weight: HostArray
    spacing: Spacing  # the logs times `rows`
    points: HostArray
    weighted_points: HostArray
    squares: HostArray  # of `squared_levels`


class Graphs(NamedTuple):
    grouped: Parts
    groups: Parts  # the one `Groups`
    totals: Parts  # the one `Sums` of `Totals`
    units: Units


class _Surveyed(NamedTuple):
    """`Mail` with the traits for the other halos, and what the partition found."""

    to: HostArray
    content: Traits
    traits: Traits  # of the own particles
    small: SmallGroups
    units: Units


class _Summed(NamedTuple):
    grouped: Grouped
    borders: Borders
    totals: Sums


def build_graph(found: Neighbourhoods, walk: Walk, common: Common) -> Graphs | None:
    """Return the graph of groups, or None for a single particle."""
    if common.particles == 1:
        return None
    regions, tables, halos = found.regions, found.tables, found.halos
    alone, (norms, stretch) = len(regions) == 1, measure_norms(found, common)
    surveyed = each(
        _survey, found.outlines, tables, found.lists, halos.copies,
        norms=norms, alone=alone, common=common,
    )  # fmt: skip
    arrived = halos.post.deliver(surveyed)
    small = each(_linked, field("small", surveyed), arrived)
    numbering = each(
        gather_all, fold(all_small_groups, small), alone=alone, particles=common.particles
    )
    measured = field("units", surveyed.pick([0]))
    surveyed, arrived, numbering, measured = keep(
        surveyed, arrived, numbering, measured, remark=common.remark("grouping")
    )
    units: Units = measured.value()

    nowhere = [None] * len(regions)
    steps = walk.steps if common.settings.metric != "manhattan" else None
    moved = (steps, halos.share(steps), found.lists) if steps else (nowhere,) * 3
    summed = each(
        _sum, regions, tables, surveyed, arrived, *moved, numbering=numbering, common=common
    )
    grouped, borders, totals = (field(name, summed) for name in _Summed._fields)
    borders = fold(_add_borders, borders, at_once=3, numbering=numbering)
    totals = fold(add_sums, totals, at_once=8)
    apart = each(_components, totals, borders, units=units, stretch=stretch)
    ends = each(_bridge_ends, apart)
    grouped, totals, apart, ends = keep(
        grouped, totals, apart, ends, remark=common.remark("building the neighbour graph")
    )
    gaps = None
    if len(ends.value()[0]):
        members = each(_members, found.points, found.outlines, grouped, ends=ends)
        gaps = measure_gaps(ends, members, common.settings.metric == "manhattan")
    (groups,) = keep(each(_bridged, apart, ends, gaps=gaps, least=common.settings.min_cluster_size))
    return Graphs(grouped, groups, totals, units)


def _survey(
    region: Region,
    packed: PackedTable,
    lists: Neighbours,
    copies: Copies,
    norms: GlobalStats,
    alone: bool,
    common: Common,
) -> _Surveyed:
    least = common.settings.min_cluster_size
    with common.tools() as tools:
        steps, threads = tools.engine.graph, tools.resources.threads
        table = packed.unpacked(region, tools).first(constants.NEAREST)
        # A particle of the halo stands in itself for its neighbours outside the region.
        other = region.place_of(lists.other, region.layout.of_arrivals[:, None])
        table = region.layout.with_halo_rows(table, Neighbours(other, lists.distance))
        nearest, weight = tools.put((table, region.weight if common.weighted else None))
        spacing, units, scale, pile = estimate_spacing(
            nearest, weight, least, steps, threads, norms
        )
        discount = steps.hub_discount(nearest)
        links = download(links_of(nearest, tools.put(region.key), discount, least, steps))
        leader, small = gather_small(region, download(pile), links, alone, tools, common)
        width = steps.kernel_widths(nearest, scale, threads)
        found = rows_of(download((spacing, width, spacing.mass * discount)), region.own)
    traits = Traits(*found, leader)
    sent = rows_of(traits, copies.particle)
    return _Surveyed(copies.to, sent, traits, small, units)


def _linked(small: SmallGroups, arrived: Traits) -> SmallGroups:
    return between_leaders(small, arrived.leader)


def _sum(
    region: Region,
    packed: PackedTable,
    surveyed: _Surveyed,
    arrived: Traits,
    step: Positions | Aims | None,
    arrived_step: Any,
    lists: Neighbours,
    numbering: Numbering,
    common: Common,
) -> _Summed:
    layout, count = region.layout, numbering.groups
    traits = layout.completed(surveyed.traits, arrived)
    group = numbering.groups_of(traits.leader)
    with common.tools() as tools:
        table = layout.with_silent_halo(packed.unpacked(region, tools).first(constants.NEAREST))
        nearest, walked = tools.put((table, step and step.of_region(region, arrived_step, lists)))
        spacing, width, pull = tools.put((traits.spacing, traits.width, traits.pull))
        edges = Edges(nearest, walked, width, surveyed.units.typical, spacing, pull)
        add_up = partial(tools.engine.graph.sum_borders, edges, tools.put(group), count)
        a, b, *sums = download(tools.resources.budget.attempt(add_up))
    borders = Borders(a, b, *(values.astype(np.float64, copy=False) for values in sums))
    grouped = Grouped(group, own_level(traits.spacing), traits.spacing.log_core)
    totals = _totals(region, surveyed.traits.spacing, group[region.own], common.weighted)
    return _Summed(grouped, borders, totals)


def _add_borders(*parts: Borders, numbering: Numbering) -> Borders:
    return combine_borders(joined(*parts), numbering.groups)


def _totals(region: Region, spacing: Spacing, group: HostArray, weighted: bool) -> Sums:
    weight, points = rows_of((region.weight, region.points), region.own)
    weighed = Spacing(
        spacing.rows, spacing.mass, *(values * spacing.rows for values in spacing[2:])
    )
    values = Totals(np.ones(len(group)), weight, weighed, points, points, squared_levels(spacing))
    found = Sums.by(group, values)
    if not weighted:
        return found
    (weighted_points,) = Sums.by(group, (points,), weight).values
    return Sums(found.key, found.values._replace(weighted_points=weighted_points))


def _members(points: HostArray, region: Region, grouped: Grouped, ends: Ends) -> Members:
    return Members.of(*rows_of((grouped.group, region.row, points), region.own), ends)


def _components(totals: Sums, borders: Borders, units: Units, stretch: float) -> Groups:
    found: Totals = totals.values
    rows, mass, *sums = found.spacing
    spacing = Spacing(rows, mass, *(values / rows for values in sums))
    centre = found.points * stretch / found.members[:, None]
    component = forest.components(borders.a, borders.b, len(centre))
    return Groups(found.weight, spacing, centre, borders, units, component)


def _bridge_ends(groups: Groups) -> Ends:
    return spanning_pairs(groups.component, groups.centre)


def _bridged(groups: Groups, ends: Ends, gaps: Closest | None, least: float) -> Groups:
    return groups.bridged(*ends, np.empty(0) if gaps is None else gaps.distance, least)
