"""Stage 3: one step. Each particle's own partition counts its degree, and tells the halos."""

import math
from typing import NamedTuple

from .._arrays.typing import Array, HostArray
from .._neighbours.lists import table_pairs
from .._neighbours.search import Neighbourhood
from .._neighbours.table import Neighbours
from .._walk.loop import Walker
from .._walk.rules import make_rules, warn_if_stuck
from .._walk.stepper import FirstStepper
from .common import Common, Tools, download
from .neighbours import Neighbourhoods, Searched, is_measured_again
from .records import added
from .regions import Region
from .tasks import Parts, each, fold, keep


class Walk(NamedTuple):
    positions: Parts  # of each partition's own particles, in the frame
    lengths: list[float]  # of the step, if there was one
    radius: float  # in the caller's units
    engine: str


class _Step(NamedTuple):
    positions: HostArray
    length: float
    moved: bool


def walk(found: Neighbourhoods, common: Common) -> Walk:
    settings, frame = common.settings, common.frame
    rules = make_rules(common.dtype, frame.unit, settings, found.radius, settings.random_state)
    radius = float(settings.radius or frame.outer_length(rules.radius))
    engine = each(_engine_name, [common]).value()
    if not found.stepping:
        return Walk(each(_start, found.regions), [], radius, engine)
    shared = {"radius": found.radius, "listed": found.overlapping, "common": common}
    # In few columns a step finds the neighbours again quicker than it would read them.
    searched = [None] * len(found.regions) if is_measured_again(common) else found.searched
    degrees = each(_degrees, found.regions, searched, **shared)
    steps = each(_step, found.regions, searched, found.halos.share(degrees), **shared)
    positions, totals = keep(
        each(_positions, steps, urgent=True),
        fold(added, each(_totals, steps, urgent=True)),
        remark=common.remark("walking"),
    )
    length, moved = totals.value()
    if common.particles > 1:
        warn_if_stuck(rules, frame.unit, lambda: moved > 0)
    return Walk(positions, [length], radius, engine)


def _engine_name(common: Common) -> str:
    with common.tools() as tools:
        return tools.engine.name


def _start(region: Region) -> HostArray:
    return region.points[region.own]


def _counted(
    region: Region,
    searched: Searched | None,
    radius: float,
    listed: bool,
    tools: Tools,
    common: Common,
) -> tuple[Walker, FirstStepper, Array]:
    """Start the region's walk, and count the degrees. The halo's lack the neighbours outside."""
    table = Neighbours(None, None) if searched is None else searched.table(region, tools)
    table = region.layout.with_silent_halo(table) if listed else table
    neighbourhood = Neighbourhood(tools.put(table), radius, region.finder(tools, common))
    walker = Walker(neighbourhood, tools.engine.walk)
    if listed:
        stepper = walker.stepper_over(table_pairs(neighbourhood, walker.rules.reach))
    else:
        stepper = walker.stepper_over(None) if searched is None else walker.stepper
    everyone = slice(0, len(region.row))
    return walker, stepper, stepper.degrees(stepper.start, walker.rules, everyone, math.inf)


def _degrees(
    region: Region, searched: Searched | None, radius: float, listed: bool, common: Common
) -> HostArray:
    with common.tools() as tools:
        return download(_counted(region, searched, radius, listed, tools, common)[2])


def _step(
    region: Region,
    searched: Searched | None,
    arrived: HostArray,
    radius: float,
    listed: bool,
    common: Common,
) -> _Step:
    with common.tools() as tools:
        walker, stepper, degree = _counted(region, searched, radius, listed, tools, common)
        degree = tools.put(region.layout.completed(download(degree), arrived))
        walker.check_rolls(degree)
        everyone = slice(0, len(region.row))
        moves = download(stepper.step(stepper.start, degree, degree, walker.rules, 1, everyone))
    own = region.own
    length = float(moves.length[own] @ region.weight[own])
    return _Step(moves.positions[own].copy(), length, moves.any_moved())


def _positions(step: _Step) -> HostArray:
    return step.positions


def _totals(step: _Step) -> tuple[float, int]:
    return step.length, int(step.moved)
