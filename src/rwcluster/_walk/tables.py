"""Applies the model to one table of candidates after another."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import arange_like, in_blocks, take
from .._arrays.precision import cast
from .._arrays.segments import components, number_roots
from .._arrays.typing import Array, HostArray
from .._neighbours.metric import MetricSearch
from .._neighbours.tiles import CandidateTable, EuclideanSearch, Request, Search
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._runtime.threads import library_threads
from . import equations
from .dice import step_key
from .equations import Dice, Rules
from .stepper import Moves, StepState

Result = TypeVar("Result")


class TableStepper:
    """See `Stepper`. This is the definition, which the compiled ones are tested against."""

    def __init__(
        self, particles: Particles, resources: Resources, search: Search | None = None
    ) -> None:
        self.backend, self._xp = resources.backend, resources.backend.xp
        self.start = particles.points
        self._particles, self._resources = particles, resources
        self._weight = cast(particles.weight, particles.dtype)
        kind = EuclideanSearch if particles.metric is None else MetricSearch
        self._search = search or kind(particles, self.backend)
        self._kept: list[CandidateTable] | None = None

    def _attempt(self, work: Callable[[int], Result]) -> Result:
        """Run one pass. Half of the budget is for tiles, and half for what is kept."""
        with library_threads(self._resources.threads):
            return self._resources.budget.attempt(lambda budget: work(budget // 2))

    def _mass(self, table: CandidateTable, rules: Rules) -> Array:
        neighbours = table.present & equations.adjacency(table.distance, rules)
        return self._xp.where(neighbours, take(self._weight, table.neighbour), 0.0)

    def degrees(self, positions: Array, rules: Rules, share: slice, enough: float) -> Array:
        xp, count = self._xp, share.stop - share.start

        def passed(rows: list[HostArray], parts: list[Array]) -> bool:
            own, first = np.unique(np.concatenate(rows), return_index=True)  # padding repeats rows
            weight = take(self._weight, self.backend.put(own + share.start))
            return (
                float(xp.sum(weight * xp.take(xp.concat(parts), self.backend.put(first)))) > enough
            )

        def work(budget: int) -> Array:
            self._kept = None
            request = Request.of(positions, share, budget)
            rows, parts, kept, room, unchecked = [], [], [], budget, count // 8
            for table in self._search.within(request, rules.reach):
                rows.append(table.rows)
                parts.append(equations.degree(xp, self._mass(table, rules)))
                # It looks only once, since a look waits for the device.
                if 0 <= unchecked < len(table.rows) and enough < np.inf and passed(rows, parts):
                    return xp.full_like(self._weight[share], xp.inf)
                unchecked -= len(table.rows)
                room -= 17 * len(table.rows) * table.distance.shape[1]
                kept.append(table)
                if room < 0:
                    kept.clear()
            self._kept = kept or None
            return self._search.assemble(rows, parts)

        return self._attempt(work)

    def step(self, state: StepState, rules: Rules, share: slice) -> Moves:
        positions, key = state.positions, self.backend.put(step_key(rules.seed, state.number))

        def work(budget: int) -> Moves:
            request = Request.of(positions, share, budget)
            tables: Iterable[CandidateTable] | None = self._kept
            self._kept = None
            if rules.method == "rw2" and self._particles.weighted:  # its dice need wider tiles
                faces = np.ceil(to_host(state.degree[share])).astype(np.int64)
                request, tables = replace(request, faces=faces), None
            rows, parts = [], []
            for table in tables or self._search.within(request, rules.reach):
                rows.append(table.rows)
                parts.append(self._choose(table, state, rules, share, key))
            target, probability, length = (
                self._search.assemble(rows, list(part)) for part in zip(*parts, strict=True)
            )

            def move(rows: slice) -> Array:
                there = take(positions, target[rows])
                return equations.move(request.queries[rows, :], there, probability[rows])

            moved = in_blocks(move, request.queries, self._resources.threads)
            return Moves(moved, target, probability, length)

        return self._attempt(work)

    def _choose(
        self, table: CandidateTable, state: StepState, rules: Rules, share: slice, key: Array
    ) -> tuple[Array, Array, Array]:
        """Return each row's target, with its probability and walk length."""
        xp, distance, neighbour = self._xp, table.distance, table.neighbour
        own, mass = self.backend.put(table.rows + share.start), self._mass(table, rules)
        appeal = 1.0
        if rules.by_degree:
            first_distance = distance
            if state.positions is not self.start:
                first_distance = self._search.distances(self.start, own, neighbour)
            degrees = take(state.degree, neighbour), take(state.first_degree, neighbour)
            appeal = equations.appeal(xp, *degrees, first_distance, rules)
        probability, length = equations.transition(xp, appeal, distance, mass, rules)
        dice = Dice(take(state.degree, own), take(self._particles.key, own), key, table.faces)
        column, goes = equations.event(
            xp, probability, distance, mass, dice, rules, self._particles
        )

        def pick(values: Array) -> Array:
            return xp.take_along_axis(values, column[:, None], axis=1)[:, 0]

        stepped = (xp.where(goes, pick(values), 0.0) for values in (probability, length))
        return xp.where(goes, pick(neighbour), own), next(stepped), next(stepped)

    def components(self, positions: Array, reach: float) -> Array:
        xp, count = self._xp, positions.shape[0]

        def work(budget: int) -> Array:
            self._kept = None
            everyone = arange_like(positions, count)
            links, waiting = [(everyone, everyone)], 0

            def join() -> Array:
                a, b = (xp.concat(list(end)) for end in zip(*links, strict=True))
                return components(a, b, count)

            for table in self._search.within(Request(positions, positions, budget), reach):
                own = self.backend.put(table.rows, np.int32)[:, None]
                other = xp.astype(table.neighbour, xp.int32)
                linked = table.present & (table.distance <= reach) & (other < own)
                links.append((xp.broadcast_to(own, other.shape)[linked], other[linked]))
                waiting += links[-1][0].shape[0]
                if waiting > count:  # so that the links take no more room than the rows
                    links, waiting = [(everyone, join())], 0
            return number_roots(join())[0]

        return self._attempt(work)
