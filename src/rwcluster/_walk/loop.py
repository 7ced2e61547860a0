"""The one loop: step, stop, report. Every engine, and MPI, runs through it."""

import math
import warnings
from collections.abc import Iterator
from functools import cached_property

from sklearn.exceptions import ConvergenceWarning

from .._engines import make_engine
from .._engines.cpu.index import Index
from .._merge.graph import NEAREST
from .._prepare.particles import Particles
from .._runtime.backend import Backend, to_host
from .._runtime.memory import tile_budget
from .._runtime.team import Team
from .._runtime.threads import thread_count
from .._runtime.typing import Array, HostArray
from .._settings import Settings
from .dice import MOST_ROLLS
from .rules import make_rules
from .stepper import Moves

# stop="auto" takes at most this many steps, while the mean degree has grown at most so much,
_SHORT_WALK = 3
_MOST_GROWTH = 2.0
# and none if there are more pairs than both of these: in all, and for each neighbour asked for.
_FEW_PAIRS = 2**26
_MOST_CROWDING = 64


def bytes_for_rows(rows: int, columns: int, nearest: int) -> int:
    """Bound the memory that follows the number of rows, as opposed to tiles."""
    return rows * (80 * columns + 28 * nearest + 200)


class Walker:
    """A walk, from checked input. Use it with ``backend.current()``."""

    def __init__(
        self,
        X: HostArray,
        weight: HostArray | None,
        settings: Settings,
        backend: Backend,
        team: Team | None = None,
    ) -> None:
        self.settings, self.team = settings, team or Team()
        self.threads = thread_count(settings.n_threads)
        tile_budget(settings.memory_limit, 16 * X.size + 32 * len(X), backend.free_memory())
        self.particles = Particles.of(X, weight, settings.metric, self.threads)
        self._width = min(len(self.particles), NEAREST)
        if settings.radius is None:
            self._width = min(len(self.particles), max(NEAREST, settings.n_neighbors))
        needed = bytes_for_rows(len(self.particles), X.shape[1], self._width)
        budget = tile_budget(settings.memory_limit, needed, backend.free_memory())
        self.engine = make_engine(self.particles, settings, backend, budget, self.threads)
        self._share = self.team.share(len(self.particles))
        self._nearest: tuple[HostArray, HostArray] | None = None
        self.rules = make_rules(self.particles, settings, self.nearest)
        self._weight = self.engine.backend.put(self.particles.weight, self.engine.dtype)
        self.positions: Array = self.engine.start
        self.walk_lengths: list[float] = []

    def nearest(self, count: int) -> tuple[HostArray, HostArray]:
        """Return each particle's nearest starting points, from one search if it can."""
        count = min(count, len(self.particles))
        if self._nearest is None or self._nearest[0].shape[1] < count:
            found = self.engine.nearest(max(count, self._width), self._share)
            host = Backend.named("numpy")
            index, distance = (self.team.gather(part, len(self.particles), host) for part in found)
            self._nearest = index, distance
        return self._nearest[0][:, :count], self._nearest[1][:, :count]

    def resume(self, positions: HostArray, walk_lengths: list[float]) -> None:
        """Go on from a saved state of the same walk."""
        self.positions = self.engine.backend.put(positions, self.engine.dtype)
        self.walk_lengths = walk_lengths

    def positions_of_rows(self, X: HostArray) -> HostArray:
        """Return the present positions in the caller's units. A row of weight 0 stays put."""
        positions = self.particles.frame.leave(to_host(self.positions))
        return self.particles.per_row(positions, X, self.threads)

    @property
    def radius(self) -> float:
        """The radius in the caller's units."""
        return float(self.settings.radius or self.rules.radius * self.particles.frame.unit)

    @property
    def most_steps(self) -> int:
        short = self.settings.stop == "auto"
        return min(self.settings.max_iter, _SHORT_WALK) if short else self.settings.max_iter

    @property
    def converged(self) -> bool:
        return bool(self.walk_lengths) and self.walk_lengths[-1] < self.settings.tol

    def steps(self) -> Iterator[tuple[Array, Moves]]:
        """Take the remaining steps. Yield the degrees before each, and this share's moves."""
        short = self.settings.stop == "auto"
        if not self.most_steps or (short and self._crowded()):
            return
        first_degree = self._degrees(self.engine.start, math.inf)
        most = _MOST_GROWTH * self._total(first_degree) if short else math.inf
        while len(self.walk_lengths) < self.most_steps and not self.converged:
            degree = first_degree
            if self.walk_lengths:
                degree = self._degrees(self.positions, 1.01 * most)  # clear of any rounding
            if short and self._total(degree) > most:
                break
            self._check_rolls(degree)
            number = len(self.walk_lengths) + 1
            moves = self.engine.step(
                self.positions, degree, first_degree, self.rules, number, self._share
            )
            self.positions = self._gather(moves.positions)
            self.walk_lengths.append(self._total(self._gather(moves.length)))
            if number == 1:
                self._warn_if_stuck(moves)
            yield degree, moves
        if not short and not self.converged:
            warnings.warn(
                f"The walk has not converged after max_iter={self.settings.max_iter} steps: its "
                f"length is {self.walk_lengths[-1]:.3g} and tol is {self.settings.tol:g}. The "
                "result is from the last step. Raise max_iter or tol, or lower n_neighbors.",
                ConvergenceWarning,
                stacklevel=2,
            )

    def _gather(self, part: Array) -> Array:
        return self.team.gather(part, len(self.particles), self.engine.backend)

    def _total(self, values: Array) -> float:
        weighted = values * self._weight if self.particles.weighted else values
        return float(self.engine.backend.xp.sum(weighted))

    def _degrees(self, positions: Array, enough: float) -> Array:
        return self._gather(self.engine.degrees(positions, self.rules, self._share, enough))

    def _check_rolls(self, degree: Array) -> None:
        rolls_many = self.rules.method == "rw2" and self._whole_weight > MOST_ROLLS
        if rolls_many and float(self.engine.backend.xp.max(degree)) > MOST_ROLLS:
            raise ValueError(
                f"RW2 rolls a die once for each neighbour, and a particle has over {MOST_ROLLS:,}. "
                "Scale sample_weight down, lower radius, or use method='rw1'."
            )

    @cached_property
    def _whole_weight(self) -> float:
        return float(self.particles.weight.sum())

    def _crowded(self) -> bool:
        """Say whether so many share a radius that a step is dear, and hardly moves them."""
        count = len(self.particles)
        affordable = max(_FEW_PAIRS, _MOST_CROWDING * self.settings.n_neighbors * count)
        if count**2 <= affordable or callable(self.settings.metric):
            return False
        return (
            Index(self.particles.points, self.threads).sample_pairs(self.rules.reach) > affordable
        )

    def _warn_if_stuck(self, moves: Moves) -> None:
        rules, unit, xp = self.rules, self.particles.frame.unit, self.engine.backend.xp
        if len(self.particles) == 1:
            return
        if rules.radius <= rules.collision:
            message = (
                f"The radius ({rules.radius * unit:.3g}) is within the collision distance "
                f"2 sigma^2 ln(theta) ({rules.collision * unit:.3g}), so no particle can move. "
                "Use sigma='auto', lower sigma or theta, or raise n_neighbors or radius."
            )
        elif rules.radius > 5 * rules.bandwidth and not self.team.any(
            bool(xp.any(moves.probability > 1e-9))
        ):
            message = (
                f"sigma is so small against the radius ({rules.radius * unit:.3g}) that no "
                "particle moves. Use sigma='auto', raise sigma, or scale the data."
            )
        else:
            return
        warnings.warn(message, UserWarning, stacklevel=3)
