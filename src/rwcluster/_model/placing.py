"""Placing rows that took no part in a fit."""

from dataclasses import replace
from typing import Any, NamedTuple

from scipy import sparse

from .. import _constants as constants
from .._arrays.backend import Backend, to_host
from .._arrays.basics import put, take
from .._arrays.typing import Array
from .._groups.clustering import Clustering
from .._groups.membership import Membership
from .._nearest import closest
from .._settings import Settings


class Placed(NamedTuple):
    particle: Array  # the nearest to each row
    outlying: Array | None  # a mask of the rows that are noise, if there is any to be marked
    probability: Array | None


def place_rows(clustering: Clustering, rows: Any, settings: Settings, backend: Backend) -> Placed:
    other, distance = closest(clustering.particles, rows, settings, backend)
    if clustering.membership is None:
        return Placed(other[:, 0], None, None)
    return place_near(other[:, 0], distance[:, 0], clustering.membership, clustering.noise)


def place_near(particle: Array, distance: Array, membership: Membership, noise: bool) -> Placed:
    """Place rows that lie at this distance from their nearest particle."""
    excess = membership.excess_near(particle, distance)
    probability = membership.probability(excess, take(membership.group, particle))
    # A row that is as good as its particle takes that one's label, whatever it is.
    outlying = (excess > constants.OUTLYING) & (excess > take(membership.excess, particle))
    return Placed(particle, outlying if noise else None, probability)


def with_absent_rows(
    clustering: Clustering, rows: Any, settings: Settings, backend: Backend
) -> tuple[Clustering, Array]:
    """Place the rows of weight 0. Also return every row's probability."""
    particles, membership, xp = clustering.particles, clustering.membership, backend.xp
    assert membership is not None
    probability = particles.per_row(
        membership.probability(membership.excess, membership.group), 0.0
    )
    if not particles.has_absent:
        return clustering, probability
    (absent,) = xp.nonzero(particles.of_row < 0)
    on_host = sparse.issparse(rows) or particles.source == "bits"
    chosen = rows[to_host(absent)] if on_host else take(rows, absent)
    placed = place_rows(clustering, chosen, settings, backend)
    of_row = put(xp.asarray(particles.of_row, copy=True), absent, placed.particle)
    outlying = None if placed.outlying is None else put(of_row < 0, absent, placed.outlying)
    probability = put(probability, absent, placed.probability)
    return replace(clustering, of_row=of_row, outlying=outlying), probability
