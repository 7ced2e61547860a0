"""The walk one step at a time, for people who study its dynamics."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._estimator import RandomWalkClustering
from ._prepare.checks import checked_rows, checked_weights
from ._runtime.backend import Backend, to_host
from ._runtime.typing import Array, HostArray
from ._walk.loop import Walker
from ._walk.progress import reported_steps


@dataclass(frozen=True)
class WalkState:
    """The particles after one step. Arrays follow the input's rows, library and device.

    Attributes
    ----------
    step : int
        The number of steps taken, from 1.
    positions : array of shape (n_samples, n_features)
        Where the particles are now (Eq. 10).
    degree : array of shape (n_samples,)
        The number of neighbours that each had before the step (Eq. 5).
    target : array of shape (n_samples,)
        The row that each stepped toward, or its own if it stayed.
    probability : array of shape (n_samples,)
        The target's probability (Eq. 7), which is the fraction of the way that it went.
    walk_length : float
        The total length of the step (Eq. 9).
    radius : float
        The radius of the walk (Eq. 22).
    """

    step: int
    positions: Array
    degree: Array
    target: Array
    probability: Array
    walk_length: float
    radius: float


def walk(X: Array, *, sample_weight: Array = None, **parameters: Any) -> Iterator[WalkState]:
    """Yield the state after each step of the walk.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The starting positions.
    sample_weight : array-like of shape (n_samples,), optional
        As in `RandomWalkClustering.fit`.
    **parameters : Any
        Those of `RandomWalkClustering`, with the same defaults. So the walk is short unless
        ``stop="converged"``.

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
    settings = RandomWalkClustering(**parameters)._settings()
    backend = Backend.choose(settings.backend, X)
    rows = checked_rows(X)
    with backend.current():
        walker = Walker(rows, checked_weights(sample_weight, len(rows)), settings, backend)
    return _states(walker, rows, Backend.of(X))


def _states(walker: Walker, rows: HostArray, home: Backend) -> Iterator[WalkState]:
    particles = walker.particles
    steps = reported_steps(walker)

    def per_row(values: Array) -> HostArray:
        return particles.per_row(to_host(values), 0, walker.threads)

    while True:
        with walker.engine.backend.current():  # but not while the caller has control
            if (step := next(steps, None)) is None:
                return
        degree, moves = step
        target = per_row(moves.target)
        stays = (target == particles.of_row) | (particles.of_row < 0)
        yield WalkState(
            step=len(walker.walk_lengths),
            positions=home.put(walker.positions_of_rows(rows), rows.dtype),
            degree=home.put(per_row(degree), rows.dtype),
            target=home.put(np.where(stays, np.arange(len(rows)), particles.first_row[target])),
            probability=home.put(per_row(moves.probability), rows.dtype),
            walk_length=walker.walk_lengths[-1],
            radius=walker.radius,
        )
