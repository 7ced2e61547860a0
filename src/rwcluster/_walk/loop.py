"""The one loop: step, stop, report. Every engine, and MPI, runs through it."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import take
from .._arrays.precision import cast, precision
from .._arrays.typing import Array, HostArray
from .._neighbours.lists import PAIR_BYTES, ListedSearch, ProductSearch, all_pairs, table_pairs
from .._neighbours.search import Neighbourhood
from .._neighbours.table import Pairs
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._runtime.imports import importing
from .._runtime.progress import progress
from .dice import MOST_ROLLS
from .result import Geometry, WalkResult, positions_of_rows
from .rules import affordable_pairs, make_rules, warn_if_stuck
from .stepper import FirstStepper, Moves, Stepper, StepState
from .tables import TableStepper

LISTED_COLUMNS = 5  # in fewer, a tree finds the neighbours again quicker than they are listed


class WalkSteps(NamedTuple):
    """The hot steps, which an engine may replace."""

    stepper: Callable[[Particles, Resources], Stepper] = TableStepper
    # For a first step among pairs that are known. None leaves it to the Array API code.
    listed: Callable[[Particles, Resources, list[Pairs]], FirstStepper] | None = None


class Walker:
    """A walk, and its state. Use it with ``backend.current()``."""

    def __init__(self, neighbourhood: Neighbourhood, steps: WalkSteps) -> None:
        finder = neighbourhood.finder
        self.neighbourhood, self._engine = neighbourhood, steps
        self.particles, self.settings = finder.particles, finder.settings
        self.resources, self.team = finder.resources, finder.resources.team
        self.rules = make_rules(
            self.particles.dtype, self.particles.frame.unit, self.settings, neighbourhood.radius,
            finder.seed,
        )  # fmt: skip
        self.positions: Array = self.particles.points
        self.walk_lengths: list[float] = []
        self.pairs: Pairs | None = None  # the neighbours, if listed and wanted for more walks
        self._share = self.team.share(len(self.particles))

    @cached_property
    def stepper(self) -> FirstStepper:
        pairs = self._list_pairs()
        if pairs is not None and self.settings.n_walks > 1:
            self.pairs = Pairs.joined(pairs)
            pairs = [self.pairs]
        return self.stepper_over(pairs)

    def _list_pairs(self) -> list[Pairs] | None:
        """Where a search is expensive, the table of the nearest spares most of it, or all."""
        finder, reach = self.neighbourhood.finder, self.rules.reach
        one_step = self.settings.one_step
        if finder.way == "approximate":
            return table_pairs(self.neighbourhood, reach if one_step else math.inf)
        wide = self.particles.points.shape[1] >= LISTED_COLUMNS
        expensive = finder.way != "tree" or (wide and finder.steps.tree_pairs is not None)
        if expensive and one_step and self.settings.engine != "dense" and self._lists_fit():
            return all_pairs(self.neighbourhood, reach)
        return None

    def stepper_over(self, pairs: list[Pairs] | None) -> FirstStepper:
        if pairs is None:
            return self._searching_stepper()
        if self.settings.one_step and self._engine.listed:
            return self._engine.listed(self.particles, self.resources, pairs)
        return self._among(pairs)

    def _among(self, pairs: list[Pairs]) -> Stepper:
        search = ListedSearch(pairs, self.neighbourhood.finder)
        return TableStepper(self.particles, self.resources, search)

    def _searching_stepper(self) -> Stepper:
        finder, particles = self.neighbourhood.finder, self.particles
        wide = particles.metric is None and particles.points.shape[1] > finder.steps.widest_tree
        if wide and self.resources.backend.on_gpu and self.settings.engine != "dense":
            return TableStepper(particles, self.resources, ProductSearch(finder))
        return self._engine.stepper(particles, self.resources)

    def step_once(self, pairs: list[Pairs] | None) -> Array:
        """Return the positions after a first step, among these pairs if they are known."""
        stepper, rules, share = self.stepper_over(pairs), self.rules, self._share
        degree = stepper.degrees(stepper.start, rules, share, math.inf)
        self.check_rolls(degree)
        return stepper.step(StepState(stepper.start, degree, degree), rules, share).positions

    def _lists_fit(self) -> bool:
        room, count = self.resources.budget.size / PAIR_BYTES, len(self.particles)
        # The ranks of a team have budgets of their own, and have to agree.
        return not self.team.any(count**2 > room and self._pairs(room) > room)

    def resume(self, positions: HostArray, walk_lengths: list[float]) -> None:
        """Go on from a saved state of the same walk."""
        self.positions = self.resources.backend.put(positions, precision(self.stepper.start))
        self.walk_lengths = walk_lengths

    def clumps(self) -> Array:
        """Number the groups of particles that have collided."""
        positions = self.positions if self.walk_lengths else self.stepper.start
        if not self.settings.one_step:
            stepper: Any = self.stepper
        elif self.neighbourhood.finder.way == "approximate":
            stepper = self._among(table_pairs(self.neighbourhood, self.rules.reach))
        else:  # lists hold for one step
            stepper = self._searching_stepper()
        return stepper.components(cast(positions, precision(stepper.start)), self.rules.collision)

    def positions_of_rows(self, X: Array) -> Array:
        """Return the present positions in the caller's units. A row of weight 0 stays put."""
        return positions_of_rows(self.particles, self.positions, X, self.resources.threads)

    def geometry(self) -> Geometry:
        """Return what stage 4 needs to know of the particles."""
        particles, finder = self.particles, self.neighbourhood.finder
        nearest, euclidean = self.neighbourhood.nearest, particles.metric is None
        # A long walk hides weak borders inside its clumps, so only a first step shapes the edges.
        stepped = self.settings.one_step and self.walk_lengths and euclidean
        return Geometry(
            nearest=nearest.first(constants.NEAREST),
            rank=particles.rank,
            weight=particles.weight if particles.weighted else None,
            points=finder.sketch(nearest),
            walked=self.positions if stepped else None,
            measure=finder.measure,
            euclidean=euclidean and particles.source == "dense",
        )

    def result(self) -> WalkResult:
        """Return the walk as it stands, without the stepper and its memory."""
        long_walk = bool(self.walk_lengths) and not self.settings.one_step
        clumped = len(self.particles) > 1 and (long_walk or self.settings.merge != "graph")
        return WalkResult(
            self.particles, self.geometry(), self.positions, self.walk_lengths, self.radius,
            self.clumps() if clumped else None, self.neighbourhood, self.pairs,
        )  # fmt: skip

    @property
    def radius(self) -> float:
        """The radius in the caller's units."""
        return float(self.settings.radius or self.particles.frame.outer_length(self.rules.radius))

    @property
    def most_steps(self) -> int:
        if self.particles.source != "dense":
            return 0
        if self.settings.stop == "converged":
            return self.settings.max_iter
        return min(self.settings.max_iter, 1 if self.settings.one_step else constants.SHORT_WALK)

    @property
    def converged(self) -> bool:
        return bool(self.walk_lengths) and self.walk_lengths[-1] < self.settings.tol

    def steps(self) -> Iterator[tuple[Array, Moves]]:
        """Take the remaining steps. Yield the degrees before each, and this share's moves."""
        shown = self.settings.verbose and self.team.leads and self.most_steps > 0
        with progress("step", self.most_steps, shown, len(self.walk_lengths)) as advance:
            for step in self._steps():
                advance(f"walk length {self.walk_lengths[-1]:.4g}")
                yield step

    def _steps(self) -> Iterator[tuple[Array, Moves]]:
        short = self.settings.stop == "auto"
        if not self.most_steps or (short and self._crowded()):
            return
        if not self.walk_lengths:
            self.positions = self.stepper.start
        first_degree = self._degrees(self.stepper.start, math.inf)
        limited = short and self.most_steps > 1
        most = constants.MOST_GROWTH * self._total(first_degree) if limited else math.inf
        while len(self.walk_lengths) < self.most_steps and not self.converged:
            degree = first_degree
            if self.walk_lengths:
                degree = self._degrees(self.positions, 1.01 * most)  # clear of any rounding
            if limited and self._total(degree) > most:
                break
            self.check_rolls(degree)
            number = len(self.walk_lengths) + 1
            state = StepState(self.positions, degree, first_degree, number)
            moves = self.stepper.step(state, self.rules, self._share)
            self.positions = self._gather(moves.positions)
            self.walk_lengths.append(self._total(self._gather(moves.length)))
            if number == 1:
                self._warn_if_stuck(moves)
            yield degree, moves
        if not short and not self.converged:
            with importing():
                from sklearn.exceptions import ConvergenceWarning

            warnings.warn(
                f"The walk has not converged after max_iter={self.settings.max_iter} steps: the "
                f"walk length of the last step is {self.walk_lengths[-1]:.3g} and tol is "
                f"{self.settings.tol:g}. The result is from that step. Raise max_iter or tol, or "
                "lower n_neighbors.",
                ConvergenceWarning,
                stacklevel=2,
            )

    def _gather(self, part: Array) -> Array:
        return self.team.gather(part, len(self.particles), self.resources.backend)

    def _total(self, values: Array) -> float:
        weighted = values
        if self.particles.weighted:
            weighted = values * cast(self.particles.weight, precision(values))
        return float(self.resources.backend.xp.sum(weighted))

    def _degrees(self, positions: Array, enough: float) -> Array:
        return self._gather(self.stepper.degrees(positions, self.rules, self._share, enough))

    def check_rolls(self, degree: Array) -> None:
        rolls_many = self.rules.method == "rw2" and self._whole_weight > MOST_ROLLS
        if rolls_many and float(self.resources.backend.xp.max(degree)) > MOST_ROLLS:
            raise ValueError(
                f"RW2 makes one random draw for each neighbour, and a row has over {MOST_ROLLS:,} "
                "neighbours, counting their weights. Scale sample_weight down, lower radius, "
                "or use method='rw1'."
            )

    @cached_property
    def _whole_weight(self) -> float:
        return float(self.resources.backend.xp.sum(self.particles.weight))

    def _crowded(self) -> bool:
        """Say whether so many share a radius that a step is expensive, and hardly moves them."""
        count, settings = len(self.particles), self.settings
        affordable = affordable_pairs(count, settings)
        if callable(settings.metric) or self.neighbourhood.finder.way == "approximate":
            return False  # the cost of a step does not follow the radius
        return count**2 > affordable and self._pairs(affordable) > affordable

    def _pairs(self, about: float) -> float:
        """Estimate the number of neighbour pairs, within an eighth if there are `about` so many."""
        count, backend = len(self.particles), self.resources.backend
        size = min(int(64 * count**2 / max(about, 1)), 4 * count) + 256
        ranks = np.random.default_rng(0).integers(count, size=(2, size), dtype=np.int32)
        ends = take(self.particles.of_rank, backend.put(ranks))
        near = self.neighbourhood.finder.measure(ends[0, :], ends[1, :]) <= self.rules.reach
        return count + int(backend.xp.count_nonzero(near)) * count**2 / size

    def _warn_if_stuck(self, moves: Moves) -> None:
        if len(self.particles) > 1:
            warn_if_stuck(
                self.rules, self.particles.frame.unit, lambda: self.team.any(moves.any_moved())
            )


Drive = Callable[[Walker], None]


def walk_to_the_end(walker: Walker) -> None:
    for _ in walker.steps():
        pass


def walk(neighbourhood: Neighbourhood, steps: WalkSteps, drive: Drive | None = None) -> WalkResult:
    """Stage 3. `drive` takes the steps, if the caller wants to watch them."""
    walker = Walker(neighbourhood, steps)
    (drive or walk_to_the_end)(walker)
    return walker.result()
