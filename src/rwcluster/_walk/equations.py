"""The paper's equations, on a block of particles.

Each table has a row for each particle of the block, and a column for each of its candidate
neighbours in the caller's row order. Only the Array API is used.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._runtime.typing import Array, Namespace
from .dice import multinomial, search_rows, uniforms

EventRule = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Rules:
    """What stays fixed through a walk."""

    radius: float
    bandwidth: float  # 2 sigma^2
    theta: float
    slack: float  # values closer than this, relatively, are equal but for rounding
    by_degree: bool  # Eq. 7, or else Eq. 20
    method: str | EventRule
    seed: int

    @property
    def reach(self) -> float:
        """The largest distance that counts as the radius."""
        return min(self.radius * (1 + self.slack), 1e152)  # its square stays finite

    @property
    def collision(self) -> float:
        """The largest distance at which Eq. 21 counts as theta."""
        return min(self.bandwidth * math.log(self.theta) * (1 + self.slack), 1e152)


def adjacency(distance: Array, rules: Rules) -> Array:
    """Eq. 4: which candidates are neighbours. A particle is its own neighbour."""
    return distance <= rules.reach


def degree(xp: Namespace, mass: Array) -> Array:
    """Eq. 5: the number of neighbours. `mass` is a neighbour's weight, and 0 for the others."""
    return _row_sum(xp, mass)


def closeness(xp: Namespace, distance: Array, rules: Rules) -> Array:
    """One over Eq. 21, which unlike Eq. 21 itself cannot overflow."""
    return xp.exp(-distance / rules.bandwidth)


def appeal(
    xp: Namespace, degree_now: Array, first_degree: Array, first_distance: Array, rules: Rules
) -> Array:
    """Eq. 7's a_ij, times the present d_ij. For Eq. 20 that is 1."""
    return degree_now * first_degree * closeness(xp, first_distance, rules)


def transition(
    xp: Namespace, appeal: Array, distance: Array, mass: Array, rules: Rules
) -> tuple[Array, Array]:
    """Eq. 7 or 20, and Eq. 9: the probability of one particle in each column, and p times d."""
    near = closeness(xp, distance, rules)
    total = _row_sum(xp, mass * appeal * near)[:, None]
    length = xp.where(mass < 1, mass, 1.0) * appeal / total
    return length * near, length


def eligibility(distance: Array, mass: Array, rules: Rules) -> Array:
    """Eq. 18 and 19: the neighbours that have not collided with the particle."""
    return (mass > 0) & (distance > rules.collision)


def likeliest(xp: Namespace, probability: Array, eligible: Array, rules: Rules) -> Array:
    """Eq. 18 (RW1): the eligible column with the largest probability, the first of equals."""
    score = xp.where(eligible, probability, -1.0)
    best = score >= xp.max(score, axis=1, keepdims=True) * (1 - rules.slack)
    return xp.argmax(xp.astype(best, xp.int8), axis=1)


def most_rolled(
    xp: Namespace, probability: Array, rolled: Array, eligible: Array, rules: Rules
) -> Array:
    """Eq. 19 (RW2): the eligible column that came up most often, the likeliest of equals."""
    most = xp.max(xp.where(eligible, rolled, 0), axis=1, keepdims=True)
    return likeliest(xp, probability, eligible & (rolled == most), rules)


def roll(
    xp: Namespace, probability: Array, degree: Array, rank: Array, key: Array, width: int
) -> Array:
    """Sec. 5.1.2: roll each particle's die as often as it has neighbours, at most `width`."""
    return multinomial(xp, probability, xp.floor(degree + 0.5), uniforms(xp, key, rank, width))


def faces(xp: Namespace, mass: Array, face: Array) -> tuple[Array, Array]:
    """Give a neighbour of weight w one face of the die for each of its ceil(w) particles.

    Return the column of each numbered face, and its size against that column's largest face.
    """
    ends = xp.cumulative_sum(xp.ceil(mass), axis=1)
    face = xp.broadcast_to(face, (mass.shape[0], face.shape[0]))
    column = search_rows(xp, ends[:, :-1], face)
    own = xp.take_along_axis(mass, column, axis=1)
    left = own - (face - xp.take_along_axis(ends, column, axis=1) + xp.ceil(own))
    size = xp.where((left < 1) & (own > 1), left, 1.0)
    return column, xp.where(left > 0, size, 0.0)


def move(position: Array, target_position: Array, probability: Array) -> Array:
    """Eq. 10: go that fraction of the way to the target."""
    return position + probability[:, None] * (target_position - position)


def _row_sum(xp: Namespace, table: Array) -> Array:
    # Adding from left to right, unlike `sum`, rounds alike however far the rows are padded.
    return xp.asarray(xp.cumulative_sum(table, axis=1)[:, -1], copy=True)
