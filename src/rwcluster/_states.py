"""The walk one step at a time, for people who study its dynamics."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from scipy import sparse

from ._arrays.backend import Backend
from ._arrays.basics import arange_like, bounded, namespace, take
from ._arrays.precision import precision
from ._arrays.segments import segment_sum
from ._arrays.typing import Array
from ._engines import place_of
from ._estimator import RandomWalkClustering
from ._fit import start_walk
from ._prepare.checks import checked_rows, checked_weights, unpacked
from ._prepare.particles import Particles
from ._resources.team import Team
from ._table.encoding import with_column_settings
from ._table.schema import Schema
from ._walk.loop import Walker
from ._walk.matrices import Matrices
from ._walk.state import WalkState
from ._walk.stepper import Moves


def walk(X: Array, *, sample_weight: Array = None, **parameters: Any) -> Iterator[WalkState]:
    """Yield the state after each step of the walk.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The starting positions.
    sample_weight : array-like of shape (n_samples,), optional
        As in `RandomWalkClustering.fit`.
    **parameters : Any
        The parameters of `RandomWalkClustering`, with the same defaults. By default the walk takes
        one step; for more, pass ``stop="converged"``.

    Returns
    -------
    iterator of WalkState
        Each step is computed when it is asked for.

    Examples
    --------
    >>> import rwcluster
    >>> state = next(rwcluster.walk([[0.0], [1.0], [1.5], [9.0]], radius=1.0))
    >>> state.target.tolist()
    [1, 2, 1, 3]
    """
    settings, X = RandomWalkClustering(**parameters)._settings(), unpacked(X)
    if sparse.issparse(X) or settings.metric == "precomputed" or settings.on_bits:
        raise ValueError(
            "With sparse X, bits or metric='precomputed' the particles cannot move, so there is no "
            "walk to show. Pass dense coordinates."
        )
    if settings.scale or settings.column_weights is not None:
        raise ValueError(
            "walk() takes coordinates, and so no scale or column_weights. Scale X first."
        )
    if settings.backend == "dask":
        raise ValueError(
            "walk() shows every row after each step, which backend='dask' does not hold in one "
            "place. Leave backend at 'auto', or read positions_ after a fit."
        )
    backend = place_of(settings, X)
    with backend.current():
        rows = checked_rows(X, backend)
        weight = checked_weights(sample_weight, rows.shape[0], backend)
        names = tuple(map(str, getattr(X, "columns", ()))) or None
        schema = with_column_settings(Schema(rows.shape[1], names), settings)
        settings = replace(settings, periods=schema.scaled_periods)
        walker, _ = start_walk(rows, weight, settings, backend, Team())
    return _states(walker, rows, weight, Backend.of(X))


def _states(
    walker: Walker, rows: Array, weight: Array | None, home: Backend
) -> Iterator[WalkState]:
    steps = walker.steps()
    while True:
        with walker.resources.backend.current():  # but not while the caller has control
            if (step := next(steps, None)) is None:
                return
            state = _state(walker, rows, home, *step)
            if matrices := getattr(walker.stepper, "matrices", None):
                target = walker.resources.backend.bring(state.target)
                of_rows = _of_rows(matrices, walker.particles, weight, target)
                state = replace(state, matrices=Matrices(*map(home.bring, of_rows)))
        yield state


def _state(walker: Walker, rows: Array, home: Backend, degree: Array, moves: Moves) -> WalkState:
    particles, xp, dtype = walker.particles, walker.resources.backend.xp, precision(rows)
    target = particles.per_row(xp.astype(moves.target, xp.int32), 0)
    stays = (target == particles.of_row) | (particles.of_row < 0)
    target = xp.where(stays, arange_like(target, rows.shape[0]), take(particles.first_row, target))
    return WalkState(
        step=len(walker.walk_lengths),
        positions=home.bring(walker.positions_of_rows(rows)),
        degree=home.bring(particles.per_row(degree, 0.0), dtype),
        target=home.bring(target, "int64"),
        probability=home.bring(particles.per_row(moves.probability, 0.0), dtype),
        walk_length=walker.walk_lengths[-1],
        radius=walker.radius,
    )


def _of_rows(
    found: Matrices, particles: Particles, weight: Array | None, target: Array
) -> Matrices:
    """Give each row the row and column of its particle, whose weight equal rows share."""
    xp, present, dtype = namespace(target), particles.of_row >= 0, found.probability.dtype
    own = bounded(particles.of_row, 0)
    rank, both = take(particles.rank, own), present[:, None] & present
    weight = xp.ones_like(own, dtype=dtype) if weight is None else xp.astype(weight, dtype)
    share = weight / xp.astype(take(segment_sum(weight, own, len(particles)), own), dtype)

    def spread(matrix: Array) -> Array:
        return xp.take(take(matrix, rank), rank, axis=1)

    distance = spread(found.distance) * particles.frame.unit
    if particles.frame.kind == "haversine":
        distance = 2 * xp.asin(bounded(distance / 2, None, 1.0))
    return Matrices(
        xp.where(both, distance, xp.inf),
        spread(found.adjacency) & both,
        xp.where(present, take(found.degree, rank), 0.0),
        xp.where(both, spread(found.probability) * share, 0.0),
        xp.astype(
            target[:, None] == xp.astype(arange_like(own, own.shape[0]), target.dtype), dtype
        ),
    )
