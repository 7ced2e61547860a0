"""Between probabilities and log odds. Loading SciPy's forms would take longer than a small fit."""

import numpy as np

from .._arrays.typing import HostArray


def expit(log_odds: HostArray) -> HostArray:
    """``1 / (1 + exp(-x))``."""
    return 1 / (1 + np.exp(np.minimum(-log_odds, 700)))


def logit(probability: HostArray | float) -> HostArray:
    """``log(p / (1 - p))``."""
    return np.log(probability / (1 - probability))
