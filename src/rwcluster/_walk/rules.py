"""The rules of a walk, from the settings and the radius."""

import numpy as np

from .._prepare.particles import Particles
from .._settings import Settings
from .equations import Rules

SLACK = {np.dtype(np.float32): 1e-5, np.dtype(np.float64): 1e-9}


def make_rules(particles: Particles, settings: Settings, radius: float, seed: int) -> Rules:
    # The bounds keep distances over the bandwidth finite, in the precision of the walk.
    bound = 1e18 if particles.dtype == np.float32 else 1e150
    sigma, unit = settings.sigma, particles.frame.unit
    bandwidth = radius if isinstance(sigma, str) else 2 * float(sigma) * (float(sigma) / unit)
    return Rules(
        radius=min(radius, bound),
        bandwidth=min(max(bandwidth, 1 / bound), bound),
        theta=float(settings.theta),
        slack=SLACK[particles.dtype],
        by_degree=settings.transition == "degree",
        method=settings.method,
        seed=seed,
    )
