"""Eq. 1: the walk on whole N x N matrices, in any Array API library.

The paper's elementwise product and quotient are ``*`` and ``/``. Its D is ``exp(E / s)`` for the
distances E, which overflows, so the code multiplies by 1 / D where the paper divides by D.
"""

from typing import NamedTuple

from .._arrays.basics import arange_like, take
from .._arrays.precision import cast, matmul
from .._arrays.segments import components, number_roots
from .._arrays.typing import Array
from .._neighbours.distances import pair_distances
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._runtime.memory import format_size
from . import equations
from .dice import step_key
from .equations import Dice, Rules
from .stepper import Moves, StepState


class Matrices(NamedTuple):
    """The matrices of Eq. 1 in one step. See `WalkState`."""

    distance: Array
    adjacency: Array
    degree: Array
    probability: Array
    event: Array


def check_room(particles: Particles, rolls: bool, room: int) -> None:
    """A step holds about nine matrices of floats, and its dice six more of 64-bit integers."""
    needed = len(particles) ** 2 * (9 * particles.dtype.itemsize + 8 + 48 * rolls)
    if needed > room:
        raise MemoryError(
            f"engine='dense' needs about {format_size(needed)} for its matrices of "
            f"{len(particles):,} x {len(particles):,}, but {format_size(room)} is allowed. Use "
            "engine='auto', which takes the same steps without them."
        )


class DenseStepper:
    """See `Stepper`. Rows and columns are in the caller's order, which decides ties and dice."""

    def __init__(self, particles: Particles, resources: Resources) -> None:
        self.start, self._particles, self._backend = particles.points, particles, resources.backend
        self._rows = arange_like(self.start, len(particles))
        self._weight = cast(self._in_order(particles.weight), particles.dtype)
        self._first = self._present = self._distances(self.start)
        self.matrices: Matrices | None = None  # of the last step

    def _in_order(self, values: Array) -> Array:
        return take(values, self._particles.of_rank)

    def _distances(self, positions: Array) -> Array:
        """Eq. 3."""
        X, metric = self._in_order(positions), self._particles.metric
        everyone = self._backend.xp.broadcast_to(self._rows, (X.shape[0], X.shape[0]))
        return pair_distances(X, self._rows, X, everyone) if metric is None else metric(X, X)

    def degrees(self, positions: Array, rules: Rules, share: slice, enough: float) -> Array:
        xp, self.matrices = self._backend.xp, None
        E = self._present = self._first if positions is self.start else self._distances(positions)
        L = equations.adjacency(E, rules)  # Eq. 4
        K = equations.degree(xp, xp.where(L, self._weight, 0.0))  # Eq. 5
        return take(K, self._particles.rank[share])

    def step(self, state: StepState, rules: Rules, share: slice) -> Moves:
        xp, particles, E, E0 = self._backend.xp, self._particles, self._present, self._first
        X, K, K0 = map(self._in_order, (state.positions, state.degree, state.first_degree))
        L = equations.adjacency(E, rules)
        mass = xp.where(L, self._weight, 0.0)  # L, with each column counted by its weight

        # Eq. 7: A = L * K * K0 / (D * D0), and P is A over its row sums. Eq. 20 has just L / D.
        over_D = equations.closeness(xp, E, rules)
        appeal = K * K0 * equations.closeness(xp, E0, rules) if rules.by_degree else 1.0
        A = mass * appeal * over_D
        total = xp.sum(A, axis=1, keepdims=True)
        P = A / total
        # A column of weight w stands for w particles, and a target is one of them.
        one = xp.where(self._weight > 1, self._weight, 1.0)

        # Eq. 8: each row of Eve marks its target. RW2 rolls all dice as one batched multinomial.
        faces = int(xp.max(xp.sum(xp.ceil(mass), axis=1)))
        dice = Dice(K, self._rows, self._backend.put(step_key(rules.seed, state.number)), faces)
        column, goes = equations.event(xp, P / one, E, mass, dice, rules, particles)
        target = xp.where(goes, xp.astype(column, xp.int32), self._rows)
        Eve = xp.astype(target[:, None] == self._rows, P.dtype)

        # Eq. 9 and 10. The last line of Eq. 1 has the wrong sign, and a factor D too many.
        chosen = xp.where(goes[:, None], Eve / one, 0.0)
        p = xp.sum(chosen * P, axis=1)
        omega = xp.sum(chosen * mass * appeal / total, axis=1)  # Eve * P * D
        X = X + p[:, None] * (matmul(Eve, X) - X)

        self.matrices = Matrices(E, L, K, P, Eve)
        target = xp.astype(take(particles.of_rank, target), xp.int64)
        return Moves(*(take(values, particles.rank[share]) for values in (X, target, p, omega)))

    def components(self, positions: Array, reach: float) -> Array:
        xp, of_rank = self._backend.xp, self._particles.of_rank
        a, b = (take(of_rank, ends) for ends in xp.nonzero(self._distances(positions) <= reach))
        return number_roots(components(a, b, len(self._particles)))[0]
