"""What stage 3 hands to stages 4 and 5."""

from collections.abc import Callable
from typing import NamedTuple

from .._arrays.basics import consume
from .._arrays.precision import precision
from .._arrays.typing import Array
from .._neighbours.search import Neighbourhood
from .._neighbours.table import Neighbours, Pairs
from .._prepare.particles import Particles

Measure = Callable[[Array, Array], Array]  # two (pairs,) arrays of particles -> their distances


class Geometry(NamedTuple):
    """Where the particles lie, and which are neighbours. Stage 4 builds its graph from this."""

    nearest: Neighbours  # (particles, up to NEAREST), found before the walk
    rank: Array  # (particles,): each one's place in the caller's row order, which breaks ties
    weight: Array | None  # (particles,); None if all weigh 1
    points: Array  # (particles, columns) before the walk; only a sketch for most other metrics
    walked: Array | None  # (particles, columns) after one step; None if edges are to ignore it
    measure: Measure  # in the fit's metric, before the walk
    euclidean: bool = False  # `measure` is the Euclidean distance between `points`


class WalkResult(NamedTuple):
    """A finished walk. A clump is a set of particles that have met."""

    particles: Particles
    geometry: Geometry
    positions: Array  # (particles, columns) at the end, in the particles' frame
    walk_lengths: list[float]  # Eq. 9 for each step taken
    radius: float  # in the input's units
    clump: Array | None  # (particles,): each one's clump; None if the merge does not use them
    # With n_walks > 1, stage 5 takes the first step again on subsets of the particles, from these.
    neighbourhood: Neighbourhood
    pairs: Pairs | None  # all pairs within the radius, if the walk listed them


def positions_of_rows(
    particles: Particles, positions: Array, X: Array, threads: int, overwrite: bool = False
) -> Array:
    """Return the particles' `positions` in the shape and units of X. A row of weight 0 stays put.

    With `overwrite`, the result may reuse the memory of `positions`.
    """
    positions = particles.frame.leave(positions, precision(X), threads, overwrite)
    if particles.has_absent:
        return particles.per_row(positions, X, threads)
    return consume(positions, particles.of_row, threads)
