"""Stage 3: one step. Each particle's own partition counts its degree, and tells the halos."""

import math
from operator import attrgetter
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
from .common import Common, Tools, download
from .neighbours import Neighbourhoods
from .packing import PackedTable, is_measured_again
from .records import added, rows_of
from .regions import Region
from .tasks import Parts, each, field, fold, inline, keep


class Walk(NamedTuple):
    positions: Parts  # in the frame: of each partition's own particles, and perhaps more after them
    steps: Parts | None  # their `Positions` or `Aims`
    lengths: list[float]  # of the step, if there was one
    radius: float  # in the caller's units
    engine: str


class Positions(NamedTuple):
    """A step among all neighbours within the radius."""

    positions: HostArray

    def of_region(self, region: Region, arrived: "Positions", lists: Neighbours) -> HostArray:
        return region.layout.completed(self.positions, arrived.positions)


class Aims(NamedTuple):
    """A listed step, whose positions would be as much to store and send as the input."""

    target: HostArray  # by its rank in the whole
    probability: HostArray

    def of_own(self, region: Region) -> HostArray:
        return _moved(region.points, region.place_of(self.target, 0), self.probability)

    def of_region(self, region: Region, arrived: "Aims", lists: Neighbours) -> HostArray:
        """A particle of the halo whose target is outside takes its nearest that is inside."""
        near = region.place_of(
            np.column_stack([arrived.target, lists.other[:, 1:], lists.other[:, 0]]), -1
        )
        stand_in = np.take_along_axis(near, (near >= 0).argmax(axis=1)[:, None], 1)[:, 0]
        own = region.place_of(self.target, 0), self.probability
        return _moved(region.points, *region.layout.completed(own, (stand_in, arrived.probability)))


def _moved(points: HostArray, target: HostArray, probability: HostArray) -> HostArray:
    fraction = probability.astype(points.dtype)
    return in_blocks(
        lambda rows: move(points[rows], points[target[rows]], fraction[rows]), points[: len(target)]
    )


class _Stepped(NamedTuple):
    step: Positions | Aims
    totals: tuple[float, int]  # its length, and whether any particle moved


def walk(found: Neighbourhoods, common: Common) -> Walk:
    settings, frame, listed = common.settings, common.frame, found.listed
    rules = make_rules(common.dtype, frame.unit, settings, found.radius, settings.random_state)
    radius = float(settings.radius or frame.outer_length(rules.radius))
    engine = each(_engine_name, [common]).value()
    if not found.stepping:
        return Walk(found.points, None, [], radius, engine)
    # A listed step needs only the table. In few columns a step is quicker without that.
    regions = found.outlines if listed else found.regions
    nothing = [None] * len(regions)
    packed = nothing if is_measured_again(common) else found.tables
    shared = {"radius": found.radius, "listed": listed, "common": common}
    degrees = each(_degrees, regions, packed, **shared)
    arrived = nothing if found.degrees_known else found.halos.share(degrees)
    stepped = each(_step, regions, packed, arrived, **shared)
    steps, totals = keep(
        field("step", stepped),
        fold(added, field("totals", stepped)),
        remark=common.remark("walking"),
    )
    length, moved = totals.value()
    if common.particles > 1:
        warn_if_stuck(rules, frame.unit, lambda: moved > 0)
    positions = (
        inline(Aims.of_own, steps, found.regions)
        if listed
        else inline(attrgetter("positions"), steps)
    )
    return Walk(positions, steps, [length], radius, engine)


def _engine_name(common: Common) -> str:
    with common.tools() as tools:
        return tools.engine.name


def _counted(
    region: Region,
    packed: PackedTable | None,
    radius: float,
    listed: bool,
    tools: Tools,
    common: Common,
) -> tuple[Walker, FirstStepper, Array]:
    """Start the region's walk, and count the degrees. The halo's lack the neighbours outside."""
    table = Neighbours(None, None) if packed is None else packed.unpacked(region, tools)
    if listed:
        table = region.layout.with_silent_halo(table)
        region = region._replace(points=np.zeros((len(region.row), 1), common.dtype))
    neighbourhood = Neighbourhood(tools.put(table), radius, region.finder(tools, common))
    walker = Walker(neighbourhood, tools.engine.walk)
    if listed:
        stepper = walker.stepper_over(table_pairs(neighbourhood, walker.rules.reach))
    else:
        stepper = walker.stepper_over(None) if packed is None else walker.stepper
    everyone = slice(0, len(region.row))
    return walker, stepper, stepper.degrees(stepper.start, walker.rules, everyone, math.inf)


def _degrees(
    region: Region, packed: PackedTable | None, radius: float, listed: bool, common: Common
) -> HostArray:
    with common.tools() as tools:
        return download(_counted(region, packed, radius, listed, tools, common)[2])


def _step(
    region: Region,
    packed: PackedTable | None,
    arrived: HostArray | None,
    radius: float,
    listed: bool,
    common: Common,
) -> _Stepped:
    with common.tools() as tools:
        walker, stepper, degree = _counted(region, packed, radius, listed, tools, common)
        if arrived is not None:
            degree = tools.put(region.layout.completed(download(degree), arrived))
        walker.check_rolls(degree)
        everyone = slice(0, len(region.row))
        moves = stepper.step(StepState(stepper.start, degree, degree), walker.rules, everyone)
        moves = rows_of(download(moves), region.own)
    step = (
        Aims(region.row[moves.target], moves.probability) if listed else Positions(moves.positions)
    )
    return _Stepped(
        step, (float((moves.length * region.weight[region.own]).sum()), moves.any_moved())
    )
