"""The paper's equations, on a block of particles.

Each table has a row for each particle of the block, and a column for each of its candidate
neighbours in the caller's row order. Only the Array API is used.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._arrays.typing import Array, Namespace
from .._prepare.particles import Particles
from .._settings import EventRule
from .dice import multinomial, search_rows, uniforms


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


class Dice(NamedTuple):
    """What RW2 needs to know of a block of particles."""

    degree: Array
    rank: Array
    key: Array
    width: int  # no die has more faces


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


def event(
    xp: Namespace,
    probability: Array,
    distance: Array,
    mass: Array,
    dice: Dice,
    rules: Rules,
    particles: Particles,
) -> tuple[Array, Array]:
    """Eq. 8: the column of each particle's target, and whether it has one."""
    eligible = eligibility(distance, mass, rules)
    if callable(rules.method):
        real = xp.where(mass > 0, distance * particles.frame.unit, xp.inf)
        column = _apply_rule(xp, rules.method, probability, real, eligible)
    elif rules.method == "rw1":
        column = likeliest(xp, probability, eligible, rules)
    elif particles.weighted:
        column = _most_rolled_face(xp, probability, eligible, mass, dice, rules)
    else:
        column = most_rolled(xp, probability, roll(xp, probability, dice), eligible, rules)
    return column, xp.take_along_axis(eligible, column[:, None], axis=1)[:, 0]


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


def roll(xp: Namespace, probability: Array, dice: Dice) -> Array:
    """Sec. 5.1.2: roll each particle's die as often as it has neighbours."""
    draws = uniforms(xp, dice.key, dice.rank, dice.width)
    return multinomial(xp, probability, xp.floor(dice.degree + 0.5), draws)


def _most_rolled_face(
    xp: Namespace, probability: Array, eligible: Array, mass: Array, dice: Dice, rules: Rules
) -> Array:
    """Eq. 19 among weighted neighbours."""
    column, size = faces(xp, mass, xp.arange(dice.width, dtype=mass.dtype, device=mass.device))
    probability = xp.take_along_axis(probability, column, axis=1)
    eligible = xp.take_along_axis(eligible, column, axis=1) & (size > 0)
    face = most_rolled(xp, probability, roll(xp, probability * size, dice), eligible, rules)
    return xp.take_along_axis(column, face[:, None], axis=1)[:, 0]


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


def _apply_rule(
    xp: Namespace, rule: EventRule, probability: Array, distance: Array, eligible: Array
) -> Array:
    """Return the column that a user's event rule picks for each row."""
    column = xp.asarray(rule(probability, distance, eligible))
    rows, width = probability.shape
    if (
        tuple(column.shape) != (rows,)
        or not xp.isdtype(column.dtype, "integral")
        or not bool(xp.all((column >= 0) & (column < width)))
    ):
        raise ValueError(
            "method(probability, distance, eligible) must return one column number for each row: "
            f"here {rows} integers from 0 to {width - 1}."
        )
    return xp.astype(column, xp.int64)


def _row_sum(xp: Namespace, table: Array) -> Array:
    # Adding from left to right, unlike `sum`, rounds alike however far the rows are padded.
    return xp.asarray(xp.cumulative_sum(table, axis=1)[:, -1], copy=True)
