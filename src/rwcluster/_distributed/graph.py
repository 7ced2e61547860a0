"""Stage 4: each partition sums the edges of its own particles, and the sums make one graph."""

from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays import forest
from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._graph.borders import Borders, Edges, fold_borders
from .._graph.bridges import spanning_pairs
from .._graph.build import Groups, links_of, survey
from .._graph.spacing import Norms, Spacing, Units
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
from .neighbours import Neighbourhoods, Searched
from .norms import measure_norms
from .records import Sums, add_sums, joined, rows_of
from .regions import Copies, Region
from .step import Walk
from .tasks import Parts, each, fold, keep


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


class Graphs(NamedTuple):
    grouped: Parts
    groups: Parts  # the one `Groups`
    squares: Parts  # each group's sum of `squared_levels`
    units: Units


class _Surveyed(NamedTuple):
    """`Mail` with the traits for the other halos, and what the partition found."""

    to: HostArray
    content: Traits
    traits: Traits  # of the own particles
    small: SmallGroups
    order: HostArray  # see `Layout`
    units: Units


class _Summed(NamedTuple):
    grouped: Grouped
    borders: Borders
    totals: Sums


def build_graph(found: Neighbourhoods, walk: Walk, common: Common) -> Graphs | None:
    """Return the graph of groups, or None for a single particle."""
    if common.particles == 1:
        return None
    regions, searched, halos = found.regions, found.searched, found.halos
    alone, (norms, stretch) = len(regions) == 1, measure_norms(found, common)
    surveyed = each(
        _survey, regions, searched, found.lists, halos.copies,
        norms=norms, alone=alone, common=common,
    )  # fmt: skip
    arrived = halos.post.deliver(surveyed)
    small = each(_linked, each(_small, surveyed, urgent=True), arrived)
    numbering = each(
        gather_all, fold(all_small_groups, small), alone=alone, particles=common.particles
    )
    measured = each(_units, surveyed.pick([0]), urgent=True)
    surveyed, arrived, numbering, measured = keep(
        surveyed, arrived, numbering, measured, remark=common.remark("grouping")
    )
    units: Units = measured.value()

    stepped = bool(walk.lengths) and common.settings.metric != "manhattan"
    nowhere = [None] * len(regions)
    moved = (walk.positions, halos.share(walk.positions)) if stepped else (nowhere, nowhere)
    summed = each(
        _sum, regions, searched, surveyed, arrived, *moved, numbering=numbering, common=common
    )
    grouped, borders, totals = (
        each(attrgetter(name), summed, name=name, urgent=True) for name in _Summed._fields
    )
    borders = fold(_add_borders, borders, at_once=3, numbering=numbering)
    totals = fold(add_sums, totals, at_once=8)
    apart = each(_components, totals, borders, units=units, stretch=stretch)
    ends = each(_bridge_ends, apart)
    members = each(_members, regions, grouped, ends=ends)
    gaps = measure_gaps(ends, members, common.settings.metric == "manhattan")
    groups = each(_bridged, apart, ends, gaps, least=common.settings.min_cluster_size)
    grouped, groups, squares = keep(
        grouped, groups, each(_squares, totals), remark=common.remark("summing the edges")
    )
    return Graphs(grouped, groups, squares, units)


def _survey(
    region: Region,
    searched: Searched,
    lists: Neighbours,
    copies: Copies,
    norms: Norms,
    alone: bool,
    common: Common,
) -> _Surveyed:
    least = common.settings.min_cluster_size
    with common.tools() as tools:
        steps, threads = tools.engine.graph, tools.resources.threads
        table = searched.table(region, tools).first(constants.NEAREST)
        table = region.layout.completed(table, _within(region, lists))
        nearest, weight = tools.put((table, region.weight if common.weighted else None))
        spacing, units, scale, pile = survey(nearest, weight, least, steps, threads, norms)
        discount = steps.hub_discount(nearest)
        links = download(links_of(nearest, tools.put(region.key), discount, least, steps))
        leader, small = gather_small(region, download(pile), links, alone, tools, common)
        width = steps.kernel_widths(nearest, scale, threads)
        found = rows_of(download((spacing, width, spacing.mass * discount)), region.own)
    traits = Traits(*found, leader)
    sent = rows_of(traits, copies.particle)
    return _Surveyed(copies.to, sent, traits, small, region.layout.order, units)


def _within(region: Region, lists: Neighbours) -> Neighbours:
    """Number the halo's neighbours as the region does. It stands in itself for those outside."""
    of_rank = invert(region.rank)
    other = of_rank.take(np.searchsorted(region.row[of_rank], lists.other), mode="clip")
    itself = region.layout.own + invert(region.layout.order)
    return lists._replace(other=np.where(region.row[other] == lists.other, other, itself[:, None]))


def _small(surveyed: _Surveyed) -> tuple[SmallGroups, HostArray]:
    return surveyed.small, surveyed.order


def _units(surveyed: _Surveyed) -> Units:
    return surveyed.units


def _linked(own: tuple[SmallGroups, HostArray], arrived: Traits) -> SmallGroups:
    small, order = own
    return between_leaders(small, arrived.leader[order])


def _sum(
    region: Region,
    searched: Searched,
    surveyed: _Surveyed,
    arrived: Traits,
    positions: HostArray | None,
    arrived_positions: HostArray | None,
    numbering: Numbering,
    common: Common,
) -> _Summed:
    layout, count = region.layout, numbering.groups
    traits = layout.completed(surveyed.traits, arrived)
    group = numbering.groups_of(traits.leader)
    with common.tools() as tools:
        table = layout.with_silent_halo(searched.table(region, tools).first(constants.NEAREST))
        nearest, walked = tools.put((table, layout.completed(positions, arrived_positions)))
        spacing, width, pull = tools.put((traits.spacing, traits.width, traits.pull))
        edges = Edges(nearest, walked, width, surveyed.units.typical, spacing, pull)
        add_up = partial(tools.engine.graph.sum_borders, edges, tools.put(group), count)
        a, b, *sums = download(tools.resources.budget.attempt(add_up))
    borders = fold_borders(Borders(a, b, *(v.astype(np.float64) for v in sums)), count)
    grouped = Grouped(group, own_level(traits.spacing), traits.spacing.log_core)
    return _Summed(grouped, borders, _totals(region, surveyed.traits.spacing, group[region.own]))


def _add_borders(*parts: Borders, numbering: Numbering) -> Borders:
    return fold_borders(joined(*parts), numbering.groups)


def _totals(region: Region, spacing: Spacing, group: HostArray) -> Sums:
    weight, points = rows_of((region.weight, region.points), region.own)
    weighed = Spacing(
        spacing.rows, spacing.mass, *(values * spacing.rows for values in spacing[2:])
    )
    return Sums.by(group, (np.ones(len(group)), weight, weighed, points, squared_levels(spacing)))


def _members(region: Region, grouped: Grouped, ends: Ends) -> Members:
    return Members.of(region, grouped.group, ends)


def _squares(totals: Sums) -> HostArray:
    *_, squares = totals.values
    return squares


def _components(totals: Sums, borders: Borders, units: Units, stretch: float) -> Groups:
    members, weight, (rows, mass, *sums), points, _ = totals.values
    spacing = Spacing(rows, mass, *(values / rows for values in sums))
    component = forest.components(borders.a, borders.b, len(weight))
    return Groups(weight, spacing, points * stretch / members[:, None], borders, units, component)


def _bridge_ends(groups: Groups) -> Ends:
    return spanning_pairs(groups.component, groups.centre)


def _bridged(groups: Groups, ends: Ends, gaps: Closest, least: float) -> Groups:
    return groups.bridged(*ends, gaps.distance, least)
