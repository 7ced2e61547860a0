"""The radius of the walk, from the number of neighbours."""

import math
from collections.abc import Callable

from .._arrays.basics import column_of, median, namespace, take
from .._arrays.typing import Array
from .._prepare.particles import Particles
from .table import Neighbours


def distance_to_bth(distance: Array, mass: Array, b: float) -> Array:
    """Return the distance to each particle's b-th nearest, given rows sorted by distance.

    `mass` holds the weights of the columns. The result is infinite if they are too few to tell.
    """
    xp = namespace(distance)
    reached = xp.cumulative_sum(mass, axis=1) >= b * (1 - 1e-12)
    return xp.min(xp.where(reached, distance, xp.inf), axis=1)


def interaction_radius(distance: Array, mass: Array, weight: Array, b: float) -> float:
    """Eq. 22: the median distance to the b-th nearest particle."""
    return _weighted_median(distance_to_bth(distance, mass, b), weight)


def _weighted_median(values: Array, weight: Array) -> float:
    """Return the median of `values`, each repeated `weight` times."""
    xp = namespace(values)
    order = xp.argsort(values, stable=False)
    passed = xp.cumulative_sum(take(weight, order))
    half = passed[-1] / 2
    low, high = (xp.count_nonzero(passed < half * (1 + side)) for side in (-1e-13, 1e-13))
    return (float(values[order[low]]) + float(values[order[high]])) / 2


def choose_radius(
    particles: Particles,
    b: int,
    nearest: Neighbours,
    widen: Callable[[int], Neighbours],
    threads: int,
) -> float:
    count, weight, (other, distance) = len(particles), particles.weight, nearest
    if count == 1:
        return 1 / particles.frame.unit  # any positive radius gives the same walk
    if not particles.weighted:
        radius = median(column_of(distance, min(b, count) - 1, threads))
    else:
        wanted = min(b, float(namespace(weight).sum(weight)))
        while math.isinf(
            radius := interaction_radius(distance, take(weight, other), weight, wanted)
        ):
            other, distance = widen(min(2 * other.shape[1], count))  # light particles: look further
    # Where most rows have b copies, reach the nearest different row instead.
    return radius or _weighted_median(distance[:, 1], weight) or 1 / particles.frame.unit
