"""From the probabilities of the joins to the clusters, and to the order of finer splits."""

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._runtime.jit import kernel
from .joins import Candidates
from .odds import expit, logit

_ROUNDS = 3  # the threshold has converged by then


def best_cut(candidates: Candidates, log_odds: HostArray) -> HostArray:
    """Return a mask of the candidates to undo, for the best expected adjusted Rand index (ARI).

    Each pair of rows meets at one join, so a join with sides n1 and n2 holds ``n1 n2 p`` pairs that
    belong together. The best cut has the largest sum of ``n1 n2 (tau - p)`` over the joins that it
    undoes, where ``tau = t + ARI (1/2 - t)`` and t is the share of all pairs that belong together.
    The ARI of a single group says nothing, so tau never passes DOUBTFUL.
    """
    tree, weight = candidates.tree, candidates.weight / candidates.weight[-1]
    pairs = 2 * np.multiply(*weight.take(tree.children.T))
    together = candidates.among_all(expit(log_odds), 1.0)
    share, threshold = 1 - pairs @ (1 - together), constants.DOUBTFUL
    for _ in range(_ROUNDS):
        gain = pairs * (threshold - together)
        _add_best_below(tree.children, gain)
        undone = tree.least_above(gain) > 0
        kept, right = 1 - pairs @ undone, share - (pairs * together) @ undone
        ari = (right - share * kept) / max((share + kept) / 2 - share * kept, 1e-12)
        threshold = min(share + ari * (0.5 - share), constants.DOUBTFUL)
    # A small, clear group may hang low in the tree. It comes off without the joins above it.
    return log_odds < np.where(undone[candidates.join], logit(constants.DOUBTFUL), -constants.CLEAR)


@kernel
def _add_best_below(children: HostArray, gain: HostArray) -> None:
    for join in range(len(gain)):
        for side in range(2):
            if children[join, side] > len(gain):
                gain[join] += max(gain[children[join, side] - len(gain) - 1], 0.0)


def split_priority(candidates: Candidates, log_odds: HostArray, split: HostArray) -> HostArray:
    """Rank the splits for a caller who asks for more clusters, by ``log(n1 (q + UNLIKELY)**2)``.

    n1 is the lighter side, and q = 1 - p. A split waits for those above it, unless they only take
    off a few rows.
    """
    lighter = candidates.weight[candidates.sides[:, 0]]
    support = expit(-log_odds) + constants.UNLIKELY
    priority = np.log(lighter / candidates.weight[-1] * support**2).round(5)
    passed = split | (lighter < constants.TINY_SHARE * candidates.weight[candidates.node])
    of_join = candidates.among_all(np.where(passed, np.inf, priority), np.inf)
    return np.minimum(priority, candidates.tree.least_above(of_join)[candidates.join])
