"""Between probabilities and log odds. Loading SciPy's forms would take longer than a small fit."""

import numpy as np

from .._arrays.typing import HostArray


def expit(log_odds: HostArray) -> HostArray:
    """``1 / (1 + exp(-x))``."""
    return np.exp(-np.logaddexp(0, -log_odds))


def logit(probability: HostArray | float) -> HostArray:
    """``log(p / (1 - p))``."""
    return np.log(probability / (1 - probability))
