"""A walk with no near-ties, which every sound engine repeats exactly, even in float32.

The rows form islands that are further apart than the radius, and a particle never leaves its
island's convex hull. So an island whose float64 walk comes near a tie can be drawn again without
changing the others.
"""

import math
import warnings
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._estimator import RandomWalkClustering
from .._states import walk
from .._walk.dice import step_key, uniforms
from .._walk.state import WalkState

_CENTRES = 3.0 * (np.argwhere(np.ones((3, 3, 3))) - 1)
_SIDE, _ISLAND = 1.5, 16  # an island's width and its rows; a larger one is seldom clear of ties
_RADIUS, _THETA, _SEED = 1.0, 1.1, 0
STEPS, ROWS = 3, len(_CENTRES) * _ISLAND
MARGIN = 1e-4  # ten times the slack that float32 gives a tie, and a hundred times its rounding
_MOST_ROUNDS = 200  # many times what it takes


class Outcome(NamedTuple):
    """A walk's arrays, by step and row."""

    degree: HostArray
    target: HostArray
    positions: HostArray
    radius: float  # that a fit of the same rows chooses


def reference_walk(method: str, seed: int = 0) -> tuple[HostArray, Outcome]:
    """Return rows of shape (ROWS, 3) that float32 holds exactly, and their walk in float64."""
    rng, islands = np.random.default_rng(seed), np.empty((len(_CENTRES), _ISLAND, 3), np.float32)
    near_tie = np.ones(len(_CENTRES), bool)
    for _ in range(_MOST_ROUNDS):
        offsets = rng.uniform(-_SIDE / 2, _SIDE / 2, islands[near_tie].shape)
        islands[near_tie] = _CENTRES[near_tie, None] + offsets
        X = islands.reshape(ROWS, 3).astype(np.float64)
        least = np.min([margins(state, method) for state in _states(X, method, engine="dense")], 0)
        if not (near_tie := ~(least >= MARGIN)).any():
            return X, outcome_of(X, method, "numpy", "dense")
    raise ValueError("The reference walk on NumPy keeps meeting ties. Check NumPy's installation.")


def outcome_of(X: HostArray, method: str, backend: str, engine: str) -> Outcome:
    """Walk rows from `reference_walk` on one engine."""
    where: dict[str, Any] = {"backend": backend, "engine": engine}
    states = _states(X, method, **where)
    # The radius is a median, which a near-tie moves only by as much as the tie is wide.
    model = RandomWalkClustering(stop="converged", max_iter=1, merge=None, **where)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The walk has not converged")
        radius = model.fit(X).radius_
    return Outcome(
        np.stack([state.degree for state in states]),
        np.stack([state.target for state in states]),
        np.stack([state.positions for state in states]),
        radius,
    )


def margins(state: WalkState, method: str) -> HostArray:
    """Return for each island how near any choice in a step of the dense engine came to a tie."""
    assert state.matrices is not None
    distance, probability = map(_by_island, (state.matrices.distance, state.matrices.probability))
    collision = _RADIUS * math.log(_THETA)
    gaps = [np.abs(distance - _RADIUS), np.abs(distance - collision)]  # Eq. 4 and 18

    # RW2 takes the likeliest of the most rolled, which may be any two of the eligible.
    eligible = (distance > collision) & (distance <= _RADIUS)
    ordered = np.sort(np.where(eligible, probability, np.nan), axis=2)
    gaps.append(np.nan_to_num(1 - ordered[..., :-1] / ordered[..., 1:], nan=np.inf))

    if method == "rw2":  # Eq. 19: a draw may fall beside the edge between two faces
        draws = uniforms(np, step_key(_SEED, state.step), np.arange(ROWS), _ISLAND) * 2.0**-33
        draws = np.where(np.arange(_ISLAND) < state.degree[:, None], draws, np.inf)
        edges = np.cumsum(probability, axis=2)
        edges = np.where((edges > 0) & (edges < edges[..., -1:]), edges, -1.0)  # not the two ends
        gaps.append(np.abs(draws.reshape(edges.shape)[..., None] - edges[:, :, None]))
    return np.min([gap.reshape(len(_CENTRES), -1).min(axis=1) for gap in gaps], axis=0)


def _by_island(matrix: HostArray) -> HostArray:
    """Return the diagonal blocks of a (ROWS, ROWS) matrix, in shape (islands, rows, rows)."""
    each = np.arange(len(_CENTRES))
    return matrix.reshape(len(each), _ISLAND, len(each), _ISLAND)[each, :, each]


def _states(X: HostArray, method: str, **where: Any) -> list[WalkState]:
    states = walk(
        X, method=method, radius=_RADIUS, theta=_THETA, stop="converged", tol=0,
        random_state=_SEED, **where,
    )  # fmt: skip
    return list(islice(states, STEPS))
