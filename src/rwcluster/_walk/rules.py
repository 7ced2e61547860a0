"""The radius from the number of neighbours (Eq. 22), and the other rules of a walk."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
from sklearn.utils import check_random_state

from .._engines.cpu.order import median
from .._prepare.particles import Particles
from .._runtime.backend import Backend
from .._runtime.typing import HostArray
from .._settings import Settings
from . import equations

Nearest = Callable[[int], tuple[HostArray, HostArray]]
SLACK = {np.dtype(np.float32): 1e-5, np.dtype(np.float64): 1e-9}


def make_rules(particles: Particles, settings: Settings, nearest: Nearest) -> equations.Rules:
    unit = particles.frame.unit
    if settings.radius is None:
        radius = _radius(particles, int(settings.n_neighbors), nearest)
    else:
        radius = float(settings.radius) / unit
    # The bounds keep distances over the bandwidth finite, in the precision of the walk.
    bound = 1e18 if particles.dtype == np.float32 else 1e150
    sigma = settings.sigma
    bandwidth = radius if isinstance(sigma, str) else 2 * float(sigma) * (float(sigma) / unit)
    return equations.Rules(
        radius=min(radius, bound),
        bandwidth=min(max(bandwidth, 1 / bound), bound),
        theta=float(settings.theta),
        slack=SLACK[particles.dtype],
        by_degree=settings.transition == "degree",
        method=settings.method,
        seed=_seed(settings),
    )


def _seed(settings: Settings) -> int:
    state = settings.random_state
    if isinstance(state, np.random.Generator):
        return int(state.integers(2**32)) if settings.method == "rw2" else 0
    if isinstance(state, Integral) and int(state) >= 0:
        return int(state)
    if state is not None and not isinstance(state, np.random.RandomState):
        raise ValueError(
            "random_state must be None, an integer of at least 0, or a NumPy RandomState or "
            f"Generator; got {state!r}."
        )
    if settings.method != "rw2":
        return 0
    return int(check_random_state(state).randint(2**32, dtype=np.int64))


def _radius(particles: Particles, n_neighbors: int, nearest: Nearest) -> float:
    count, weight = len(particles), particles.weight
    if count == 1:
        return 1 / particles.frame.unit  # any positive radius gives the same walk
    xp = Backend.named("numpy").xp
    width = max(2, n_neighbors)
    if not particles.weighted:
        distance = nearest(width)[1]
        radius = median(distance[:, min(n_neighbors, count) - 1])
    else:
        radius, wanted = np.inf, min(n_neighbors, weight.sum())
        while radius == np.inf:  # light particles: look further
            index, distance = nearest(width)
            radius = equations.interaction_radius(xp, distance, weight[index], weight, wanted)
            width *= 2
    # Where most rows have b copies, reach the nearest different row instead.
    return (
        radius or equations.weighted_median(xp, distance[:, 1], weight) or 1 / particles.frame.unit
    )
