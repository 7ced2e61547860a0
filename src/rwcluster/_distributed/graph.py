"""Stage 4: each partition sums the edges of its own particles, and the sums make one graph."""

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
from .._groups.membership import squared_levels
from .._neighbours.table import Neighbours
from .bridges import Closest, Ends, measure_gaps
from .coarsen import (
    Numbering,
    SmallGroups,
    all_small_groups,
    between_leaders,
    gather_all,
    gather_small,
)
from .common import Common, download
from .exchange import Mail
from .neighbours import Neighbourhoods
from .norms import measure_norms
from .records import Sums, add_sums, joined, rows_of
from .regions import Copies, Layout, Region
from .step import Walk
from .tasks import Parts, each, fold, keep


class Traits(NamedTuple):
    """What an edge needs to know of the particles at its ends, beside their positions."""

    spacing: Spacing
    width: HostArray  # see `kernel_widths`
    pull: HostArray
    leader: HostArray


class Graphs(NamedTuple):
    traits: Parts  # of each region's particles
    group: Parts  # likewise
    groups: Parts  # the one `Groups`
    squares: Parts  # each group's sum of `squared_levels`
    units: Units


class _Surveyed(NamedTuple):
    traits: Traits  # of the own particles
    small: SmallGroups
    units: Units


def build_graph(found: Neighbourhoods, walk: Walk, common: Common) -> Graphs | None:
    """Return the graph of groups, or None for a single particle."""
    if common.particles == 1:
        return None
    regions, layouts, tables, halos = found.regions, found.layouts, found.tables, found.halos
    alone, (norms, stretch) = len(regions) == 1, measure_norms(found, common)
    lists = halos.post.deliver(each(_listed_rows, halos.copies, regions, tables))
    surveyed = each(_survey, regions, tables, lists, norms=norms, alone=alone, common=common)
    own = each(_traits, surveyed, urgent=True)
    traits = each(Layout.completed, layouts, own, halos.share(own), name="traits")
    small = fold(all_small_groups, each(_linked, each(_small, surveyed, urgent=True), traits))
    numbering = each(gather_all, small, alone=alone, particles=common.particles)
    traits, numbering, measured = keep(
        traits, numbering, each(_units, surveyed.pick([0])), remark=common.remark("grouping")
    )
    units: Units = measured.value()

    group = each(_group, traits, numbering=numbering)
    stepped = bool(walk.lengths) and common.settings.metric != "manhattan"
    nowhere = [None] * len(regions)
    moved = (walk.positions, halos.share(walk.positions)) if stepped else (nowhere, nowhere)
    shared = {"units": units, "numbering": numbering, "common": common}
    borders = each(_borders, layouts, tables, traits, group, *moved, **shared)
    borders = fold(_add_borders, borders, at_once=3, numbering=numbering)
    totals = fold(add_sums, each(_totals, regions, traits, group), at_once=8)
    apart = each(_components, totals, borders, units=units, stretch=stretch)
    ends = each(_bridge_ends, apart)
    gaps = measure_gaps(ends, regions, group, common.settings.metric == "manhattan")
    groups = each(_bridged, apart, ends, gaps, least=common.settings.min_cluster_size)
    group, groups, squares = keep(
        group, groups, each(_squares, totals), remark=common.remark("summing the edges")
    )
    return Graphs(traits, group, groups, squares, units)


def _listed_rows(copies: Copies, region: Region, table: Neighbours) -> Mail:
    other, distance = rows_of(table, copies.particle).first(constants.NEAREST)
    return Mail(copies.to, Neighbours(region.row[other], distance))


def _survey(
    region: Region, table: Neighbours, lists: Neighbours, norms: Norms, alone: bool, common: Common
) -> _Surveyed:
    """`lists` are the halo's rows of the table, with the caller's row numbers."""
    of_rank = invert(region.rank)
    other = of_rank.take(np.searchsorted(region.row[of_rank], lists.other), mode="clip")
    # A neighbour that is not in the region leaves its distance, and the particle takes its place.
    itself = region.layout.own + invert(region.layout.order)
    lists = lists._replace(other=np.where(region.row[other] == lists.other, other, itself[:, None]))
    table = region.layout.completed(table.first(constants.NEAREST), lists)
    least = common.settings.min_cluster_size
    with common.tools() as tools:
        steps, threads = tools.engine.graph, tools.resources.threads
        nearest, weight = tools.put((table, region.weight if common.weighted else None))
        spacing, units, scale, pile = survey(nearest, weight, least, steps, threads, norms)
        discount = steps.hub_discount(nearest)
        links = download(links_of(nearest, tools.put(region.key), discount, least, steps))
        leader, small = gather_small(region, download(pile), links, alone, tools, common)
        width = steps.kernel_widths(nearest, scale, threads)
        found = rows_of(download((spacing, width, spacing.mass * discount)), region.own)
    return _Surveyed(Traits(*found, leader), small, units)


def _traits(surveyed: _Surveyed) -> Traits:
    return surveyed.traits


def _small(surveyed: _Surveyed) -> SmallGroups:
    return surveyed.small


def _units(surveyed: _Surveyed) -> Units:
    return surveyed.units


def _linked(small: SmallGroups, traits: Traits) -> SmallGroups:
    return between_leaders(small, traits.leader)


def _group(traits: Traits, numbering: Numbering) -> HostArray:
    return numbering.groups_of(traits.leader)


def _borders(
    layout: Layout,
    table: Neighbours,
    traits: Traits,
    group: HostArray,
    positions: HostArray | None,
    arrived: HostArray | None,
    units: Units,
    numbering: Numbering,
    common: Common,
) -> Borders:
    table = layout.with_silent_halo(table.first(constants.NEAREST))
    walked = None if positions is None else layout.completed(positions, arrived)
    with common.tools() as tools:
        nearest, walked = tools.put((table, walked))
        spacing, width, pull = tools.put((traits.spacing, traits.width, traits.pull))
        edges = Edges(nearest, walked, width, units.typical, spacing, pull)
        found = tools.resources.budget.attempt(
            lambda budget: tools.engine.graph.sum_borders(
                edges, tools.put(group), numbering.groups, budget
            )
        )
    a, b, *sums = download(found)
    return fold_borders(Borders(a, b, *(v.astype(np.float64) for v in sums)), numbering.groups)


def _add_borders(*parts: Borders, numbering: Numbering) -> Borders:
    return fold_borders(joined(*parts), numbering.groups)


def _totals(region: Region, traits: Traits, group: HostArray) -> Sums:
    spacing, weight, points, group = rows_of(
        (traits.spacing, region.weight, region.points, group), region.own
    )
    weighed = Spacing(*spacing[:2], *(values * spacing.rows for values in spacing[2:]))
    return Sums.by(group, (np.ones(len(group)), weight, weighed, points, squared_levels(spacing)))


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
