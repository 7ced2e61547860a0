"""Stage 3: one step of the walk.

A particle's step depends on its neighbours' *degrees*, which count their own neighbours within the
radius. A region may lack some neighbours of its halo. So each partition first counts the degrees of
its own particles and sends them to the halos, and then moves its own particles.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays.basics import in_blocks
from .._arrays.typing import Array, HostArray
from .._neighbours.lists import table_pairs
from .._neighbours.search import Neighbourhood
from .._neighbours.table import Neighbours
from .._walk.equations import move
from .._walk.loop import Walker
from .._walk.rules import make_rules, warn_if_stuck
from .._walk.stepper import FirstStepper, StepState
from .context import Device, FitContext, download
from .neighbours import Neighbourhoods
from .packing import PackedTable, recomputes_distances
from .records import added, rows_of
from .regions import Points, Region
from .tasks import Parts, each, field, fold, inline, inline_field, keep


class Walk(NamedTuple):
    """The result of stage 3. Each `Parts` has one item per partition."""

    positions: Parts  # (particles, columns) in the frame: the own particles, and perhaps the halo
    steps: Parts | None  # `Positions` or `Targets`; None if no step was taken
    lengths: list[float]  # the step's length, summed over all particles; empty if there was none
    radius: float  # in the caller's units
    engine: str


class Positions(NamedTuple):
    """A step after an exact search, stored as the new position of each own particle."""

    positions: HostArray  # (own particles, columns)

    def of_region(
        self, region: Region, points: Points, halo: "Positions", halo_table: Neighbours
    ) -> HostArray:
        """Return the new positions of the whole region, given the step of its `halo`."""
        return region.layout.with_halo(self.positions, halo.positions)


class Targets(NamedTuple):
    """A step after an approximate search, stored as the neighbour that each particle moves toward.

    In many columns the positions would be as much to store and send as the input.
    """

    target: HostArray  # (own particles,): the neighbour's global id
    probability: HostArray  # (own particles,): also the fraction of the way that it moves

    def of_own(self, region: Region, points: Points) -> HostArray:
        """Return the new positions of the own particles, whose targets are all in the region."""
        return _moved(region, points, region.index_of(self.target, 0), self.probability)

    def of_region(
        self, region: Region, points: Points, halo: "Targets", halo_table: Neighbours
    ) -> HostArray:
        """Return the new positions of the whole region, given the step of its `halo`.

        A halo particle whose target is outside the region moves toward its nearest neighbour
        inside. If it has none, it stays.
        """
        target = region.index_of(halo.target, -1)
        for choice in np.roll(halo_table.other, -1, axis=1).T:  # the particle itself comes last
            if len(outside := np.flatnonzero(target < 0)):
                target[outside] = region.index_of(choice[outside], -1)
        own = region.index_of(self.target, 0), self.probability
        return _moved(region, points, *region.layout.with_halo(own, (target, halo.probability)))


def _moved(region: Region, points: Points, target: HostArray, probability: HostArray) -> HostArray:
    """Eq. 10 for the first ``len(target)`` points: ``x + probability (x[target] - x)``."""
    fraction, own = probability.astype(points.first.dtype), np.arange(len(target))

    def of_block(rows: slice) -> HostArray:
        here, there = (points.at(index[rows], region.layout) for index in (own, target))
        return move(here, there, fraction[rows])

    return in_blocks(of_block, np.broadcast_to(0, (len(target), points.first.shape[1])))


class _Stepped(NamedTuple):
    """The step of one partition."""

    step: Positions | Targets
    totals: tuple[float, int]  # its weighted sum of lengths, and whether any particle moved


def walk(search: Neighbourhoods, context: FitContext) -> Walk:
    """Move every particle by one step, unless stage 2 found that none is to be taken."""
    settings, frame, approximate = context.settings, context.frame, search.approximate
    rules = make_rules(context.dtype, frame.unit, settings, search.radius, settings.random_state)
    radius = float(settings.radius or frame.outer_length(rules.radius))
    engine = each(_engine_name, [context]).value()
    if not search.stepping:
        return Walk(inline_field("first", search.points), None, [], radius, engine)
    # An approximate step needs the table but no points. In few columns it is quicker to search.
    regions = search.slim_regions if approximate else search.regions
    nothing = [None] * len(regions)
    packed = nothing if recomputes_distances(context) else search.tables
    shared = {"radius": search.radius, "approximate": approximate, "context": context}
    degrees = each(_degrees, regions, packed, **shared)
    halo_degrees = nothing if search.degrees_known else search.halos.exchange(degrees)
    stepped = each(_step, regions, packed, halo_degrees, **shared)
    totals = fold(added, field("totals", stepped))
    steps, totals = keep(field("step", stepped), totals, remark=context.remark("walking"))
    length, moved = totals.value()
    if context.particles > 1:
        warn_if_stuck(rules, frame.unit, lambda: moved > 0)
    if approximate:
        positions = inline(Targets.of_own, steps, search.slim_regions, search.points)
        return Walk(positions, steps, [length], radius, engine)
    return Walk(inline_field("positions", steps), steps, [length], radius, engine)


def _engine_name(context: FitContext) -> str:
    """Name the engine that a worker chooses. The client may have other hardware."""
    with context.device() as device:
        return device.engine.name


def _start_walk(
    region: Region,
    packed: PackedTable | None,
    radius: float,
    approximate: bool,
    device: Device,
    context: FitContext,
) -> tuple[Walker, FirstStepper, Array]:
    """Set up a region's walk on the device, and count the degree of each of its particles.

    The degrees of the halo lack any neighbours outside the region.
    """
    table = Neighbours(None, None) if packed is None else packed.unpacked(region, device)
    if approximate:
        table = region.layout.with_isolated_halo(table)
        region = region._replace(points=np.zeros((len(region.rank), 1), context.dtype))
    neighbourhood = Neighbourhood(device.put(table), radius, region.finder(device, context))
    walker = Walker(neighbourhood, device.engine.walk)
    if approximate:
        stepper = walker.stepper_over(table_pairs(neighbourhood, walker.rules.reach))
    else:
        stepper = walker.stepper_over(None) if packed is None else walker.stepper
    everyone = slice(0, len(region.rank))
    return walker, stepper, stepper.degrees(stepper.start, walker.rules, everyone, math.inf)


def _degrees(
    region: Region,
    packed: PackedTable | None,
    radius: float,
    approximate: bool,
    context: FitContext,
) -> HostArray:
    """Return the degrees of a region's particles. Only those of its own are sure to be complete."""
    with context.device() as device:
        _, _, degree = _start_walk(region, packed, radius, approximate, device, context)
        return download(degree)


def _step(
    region: Region,
    packed: PackedTable | None,
    halo_degree: HostArray | None,
    radius: float,
    approximate: bool,
    context: FitContext,
) -> _Stepped:
    """Move a region's own particles. `halo_degree` is None if the region can count it itself."""
    with context.device() as device:
        walker, stepper, degree = _start_walk(region, packed, radius, approximate, device, context)
        if halo_degree is not None:
            degree = device.put(region.layout.with_halo(download(degree), halo_degree))
        walker.check_rolls(degree)
        everyone = slice(0, len(region.rank))
        moves = stepper.step(StepState(stepper.start, degree, degree), walker.rules, everyone)
        moves = rows_of(download(moves), region.own)
    totals = float((moves.length * region.weight[region.own]).sum()), moves.any_moved()
    if approximate:
        return _Stepped(Targets(region.global_id[moves.target], moves.probability), totals)
    return _Stepped(Positions(moves.positions), totals)
