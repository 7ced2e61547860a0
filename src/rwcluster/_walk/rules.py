"""The rules of a walk, from the settings and the radius."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _constants as constants
from .._settings import Settings
from .equations import Rules

SLACK = {np.dtype(np.float32): 1e-5, np.dtype(np.float64): 1e-9}


def make_rules(
    dtype: np.dtype[Any], unit: float, settings: Settings, radius: float, seed: int
) -> Rules:
    """`dtype` is that of the particles, and `unit` that of their frame."""
    # The bounds keep distances over the bandwidth finite, in the precision of the walk.
    bound = 1e18 if dtype == np.float32 else 1e150
    sigma = settings.sigma
    bandwidth = radius if isinstance(sigma, str) else 2 * float(sigma) * (float(sigma) / unit)
    return Rules(
        radius=min(radius, bound),
        bandwidth=min(max(bandwidth, 1 / bound), bound),
        theta=float(settings.theta),
        slack=SLACK[dtype],
        by_degree=settings.transition == "degree",
        method=settings.method,
        seed=seed,
    )


def affordable_pairs(count: int, settings: Settings) -> int:
    """Past so many pairs of neighbours a step is expensive, and hardly moves the particles."""
    return max(constants.FEW_PAIRS, constants.MOST_CROWDING * settings.n_neighbors * count)


def warn_if_stuck(rules: Rules, unit: float, any_moved: Callable[[], bool]) -> None:
    if rules.radius <= rules.collision:
        message = (
            f"The radius ({rules.radius * unit:.3g}) is within the collision distance "
            f"2 sigma^2 ln(theta) ({rules.collision * unit:.3g}), so no particle can move: a "
            "particle only steps toward neighbours beyond that distance. "
            "Use sigma='auto', lower sigma or theta, or raise n_neighbors or radius."
        )
    elif rules.radius > 5 * rules.bandwidth and not any_moved():
        message = (
            f"sigma is so small compared with the radius ({rules.radius * unit:.3g}) that no "
            "particle moves. Use sigma='auto', raise sigma, or scale the data."
        )
    else:
        return
    warnings.warn(message, UserWarning, stacklevel=4)
