"""Applies the model to one table of candidates after another."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from .._neighbours.metric import MetricSearch, apply_rule
from .._neighbours.tiles import EuclideanSearch, Request, Search, Table
from .._prepare.particles import Particles
from .._runtime import forest
from .._runtime.backend import Backend, to_host
from .._runtime.retry import Budget
from .._runtime.threads import library_threads
from .._runtime.typing import Array, HostArray
from .._settings import Metric
from . import equations
from .dice import step_key
from .equations import Rules
from .stepper import Moves

Result = TypeVar("Result")
Measured = tuple[Table, Array]  # with its exact distances


class ArrayEngine:
    """See `Engine`."""

    name = "array"

    def __init__(
        self, particles: Particles, backend: Backend, metric: Metric, budget: int, threads: int
    ) -> None:
        self.backend, self._xp = backend, backend.xp
        self.dtype = particles.dtype
        self.start = backend.put(particles.points, particles.dtype)
        self._particles = particles
        self._weight = backend.put(particles.weight, particles.dtype)
        self._budget = Budget(budget)
        self._threads = threads
        self._search: Search = (
            MetricSearch(particles, backend, metric)
            if callable(metric)
            else EuclideanSearch(particles, backend)
        )
        self._kept: list[Measured] | None = None

    def _attempt(self, work: Callable[[int], Result]) -> Result:
        """Run one pass. Half of the budget is for tiles, and half for what is kept."""
        with library_threads(self._threads):
            return self._budget.attempt(lambda budget: work(budget // 2))

    def _measure(self, request: Request, tables: Iterable[Table]) -> Iterable[Measured]:
        for table in tables:
            here = self._search.take(request.queries, self.backend.put(table.rows))
            yield table, self._search.distances(request.points, here, table.neighbour)

    def _request(self, points: Array, share: slice, budget: int) -> Request:
        whole = share.stop - share.start == points.shape[0]
        return Request(points, points if whole else points[share, ...], budget)

    def _mass(self, table: Table, distance: Array, rules: Rules) -> Array:
        neighbours = table.present & equations.adjacency(distance, rules)
        return self._xp.where(neighbours, self._search.take(self._weight, table.neighbour), 0.0)

    def nearest(
        self, count: int, share: slice, queries: HostArray | None = None
    ) -> tuple[HostArray, HostArray]:
        xp, search = self._xp, self._search

        def work(budget: int) -> tuple[HostArray, HostArray]:
            request = self._request(self.start, share, budget)
            if queries is not None:
                asking = self.backend.put(queries[share], self._particles.dtype)
                request = Request(self.start, asking, budget)
            rows, indices, distances = [], [], []
            for table, distance in self._measure(request, search.closest(request, count)):
                squares = distance * distance
                key = xp.astype(xp.where(squares < 3e38, squares, 3e38), xp.float32)
                order = xp.argsort(xp.where(table.present, key, xp.inf), axis=1)[:, :count]
                rows.append(table.rows)
                indices.append(
                    xp.astype(xp.take_along_axis(table.neighbour, order, axis=1), xp.int32)
                )
                distances.append(xp.take_along_axis(distance, order, axis=1))
            index, distance = (to_host(search.assemble(rows, p)) for p in (indices, distances))
            return index, distance.astype(np.float64, copy=False)

        return self._attempt(work)

    def degrees(self, positions: Array, rules: Rules, share: slice, enough: float) -> Array:
        xp, count = self._xp, share.stop - share.start

        def passed(rows: list[HostArray], parts: list[Array]) -> bool:
            own, first = np.unique(np.concatenate(rows), return_index=True)  # padding repeats rows
            weight = self.backend.put(self._particles.weight[share][own], self.dtype)
            return (
                float(xp.sum(weight * xp.take(xp.concat(parts), self.backend.put(first)))) > enough
            )

        def work(budget: int) -> Array:
            self._kept = None
            request = self._request(positions, share, budget)
            rows, parts, kept, room, unchecked = [], [], [], budget, count // 8
            tables = self._search.within(request, rules.reach)
            for table, distance in self._measure(request, tables):
                rows.append(table.rows)
                parts.append(equations.degree(xp, self._mass(table, distance, rules)))
                # It looks only once, since a look waits for the device.
                if 0 <= unchecked < len(table.rows) and enough < np.inf and passed(rows, parts):
                    return self.backend.put(np.full(count, np.inf), self.dtype)
                unchecked -= len(table.rows)
                room -= 17 * distance.shape[0] * distance.shape[1]
                kept.append((table, distance))
                if room < 0:
                    kept.clear()
            self._kept = kept or None
            return self._search.assemble(rows, parts)

        return self._attempt(work)

    def step(
        self,
        positions: Array,
        degree: Array,
        first_degree: Array,
        rules: Rules,
        number: int,
        share: slice,
    ) -> Moves:
        key = self.backend.put(step_key(rules.seed, number))

        def work(budget: int) -> Moves:
            request = self._request(positions, share, budget)
            measured: Iterable[Measured] | None = self._kept
            self._kept = None
            if rules.method == "rw2" and self._particles.weighted:  # its dice need wider tiles
                faces = np.ceil(to_host(degree[share])).astype(np.int64)
                request, measured = Request(positions, request.queries, budget, faces), None
            if measured is None:
                measured = self._measure(request, self._search.within(request, rules.reach))
            rows, parts = [], []
            for table, distance in measured:
                own = self.backend.put(table.rows + share.start)
                rows.append(table.rows)
                parts.append(self._choose(table, distance, own, degree, first_degree, rules, key))
            target, probability, length = (
                self._search.assemble(rows, list(part)) for part in zip(*parts, strict=True)
            )
            moved = equations.move(
                request.queries, self._search.take(positions, target), probability
            )
            return Moves(moved, target, probability, length)

        return self._attempt(work)

    def _choose(
        self,
        table: Table,
        distance: Array,
        own: Array,
        degree: Array,
        first_degree: Array,
        rules: Rules,
        key: Array,
    ) -> tuple[Array, Array, Array]:
        """Return each row's target, with its probability and walk length."""
        xp, take, neighbour = self._xp, self._search.take, table.neighbour
        mass = self._mass(table, distance, rules)
        appeal = 1.0
        if rules.by_degree:
            first_distance = self._search.distances(self.start, take(self.start, own), neighbour)
            degrees = take(degree, neighbour), take(first_degree, neighbour)
            appeal = equations.appeal(xp, *degrees, first_distance, rules)
        probability, length = equations.transition(xp, appeal, distance, mass, rules)
        eligible = equations.eligibility(distance, mass, rules)

        if callable(rules.method):
            real = xp.where(mass > 0, distance * self._particles.frame.unit, xp.inf)
            column = apply_rule(xp, rules.method, probability, real, eligible)
        elif rules.method == "rw1":
            column = equations.likeliest(xp, probability, eligible, rules)
        else:
            dice = take(degree, own), take(self._search.rank, own), key, table.faces
            column = self._roll(probability, eligible, mass, dice, rules)

        def pick(values: Array) -> Array:
            return xp.take_along_axis(values, column[:, None], axis=1)[:, 0]

        goes = pick(eligible)
        stepped = (xp.where(goes, pick(values), 0.0) for values in (probability, length))
        return xp.where(goes, pick(neighbour), own), next(stepped), next(stepped)

    def _roll(
        self,
        probability: Array,
        eligible: Array,
        mass: Array,
        dice: tuple[Array, Array, Array, int],
        rules: Rules,
    ) -> Array:
        xp = self._xp
        if not self._particles.weighted:
            rolled = equations.roll(xp, probability, *dice)
            return equations.most_rolled(xp, probability, rolled, eligible, rules)
        numbers = xp.arange(dice[-1], dtype=mass.dtype, device=self.backend.device)
        column, size = equations.faces(xp, mass, numbers)
        probability = xp.take_along_axis(probability, column, axis=1)
        eligible = xp.take_along_axis(eligible, column, axis=1) & (size > 0)
        rolled = equations.roll(xp, probability * size, *dice)
        face = equations.most_rolled(xp, probability, rolled, eligible, rules)
        return xp.take_along_axis(column, face[:, None], axis=1)[:, 0]

    def components(self, positions: Array, reach: float) -> HostArray:
        def work(budget: int) -> HostArray:
            self._kept = None
            parent = forest.singletons(positions.shape[0])
            request = Request(positions, positions, budget)
            for table, distance in self._measure(request, self._search.within(request, reach)):
                linked = to_host(
                    self._xp.where(table.present & (distance <= reach), table.neighbour, -1)
                )
                row, column = np.nonzero(linked >= 0)
                forest.unite_pairs(parent, table.rows[row], linked[row, column])
            return forest.number_sets(parent)

        return self._attempt(work)
