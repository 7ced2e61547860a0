"""The few numbers of clusters, from coarse to fine, that are worth a look."""

from collections.abc import Sequence

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .tree import Tree

_CONSIDERED = 96  # counts; their likeness takes a square table
_COARSER = 1.5  # how likely a coarser cut is the wanted one, in all
_ANY_COUNT = 0.05  # the fall in support that every coarser cut is granted
_ANY_FINER = 0.3  # the chance of finer cuts that the join model doubts, for each factor of e
_NEARLY = 4  # the power of the ARI; a level serves only the cuts that it nearly matches


def suggest_counts(
    tree: Tree, weight: HostArray, support: HostArray, automatic: int
) -> tuple[int, ...]:
    """Return the automatic count, and then the other levels, the best supported first.

    `weight` is that of each leaf, and `support` that of each split, from the top of the tree down.
    Levels are added one by one, each to raise ``sum over k of P(k) max over levels of ARI**4`` the
    most. P(k) is the chance that the user wants k clusters, and the ARI is between the two cuts.
    """
    chance = _chances(support, automatic)
    count = np.argsort(-chance, kind="stable")[:_CONSIDERED] + 1
    count = np.r_[automatic, count[chance[count - 1] > 0]]
    chance = chance[count - 1]
    # Of two nested cuts that keep the shares a >= b of all pairs together, the ARI is as below.
    weight = tree.accumulate(weight / weight.sum())
    parted = 2 * np.multiply(*weight.take(tree.children[: -count.max() : -1].T))
    together = 1 - np.append(0, np.cumsum(parted))[count - 1]
    a, b = np.maximum.outer(together, together), np.minimum.outer(together, together)
    alike = ((b - a * b) / np.maximum((a + b) / 2 - a * b, 1e-12)) ** _NEARLY
    chosen, served, free = [0], alike[0], _differ(count, automatic)
    while len(chosen) < constants.LEVELS and free.any():
        best = int(np.where(free, (np.maximum(alike, served) @ chance).round(7), -1).argmax())
        served, free = np.maximum(served, alike[best]), free & _differ(count, count[best])
        chosen.append(best)
    return tuple(count[sorted(chosen)].tolist())


def _chances(support: HostArray, automatic: int) -> HostArray:
    """Return P(k) for k = 1, 2, ..., up to a factor. It is 0 at 1 and at the automatic count.

    A count is likely if the support falls from its own split to the next, and if it is near the
    automatic count.
    """
    support = np.append(support, 0).round(4)
    count, chance = np.arange(1, len(support) + 1), np.zeros(len(support))
    # The finer splits come roughly by falling support. Two envelopes smooth out the rest.
    finer = np.minimum(support[automatic - 1 :], 1)
    falling = np.minimum.accumulate(finer) + np.maximum.accumulate(finer[::-1])[::-1]
    chance[automatic:] = -np.diff(falling) / 2 + _ANY_FINER * (falling[:-1] > 0) / count[automatic:]
    if automatic > 2:
        coarser = slice(1, automatic - 1)
        fall = (np.maximum(-np.diff(support[: automatic - 1]), 0) + _ANY_COUNT) / count[coarser]
        chance[coarser] = _COARSER * fall / fall.sum()
    return (chance * np.minimum(count / automatic, (automatic / count) ** 2)).round(7)


def _differ(count: HostArray | int, other: int) -> HostArray:
    return np.maximum(count, other) >= constants.LEVEL_STEP * np.minimum(count, other)


def levels_with(count: int, suggested: Sequence[int]) -> list[int]:
    """Return the levels of a fit with `count` clusters, from coarse to fine."""
    return sorted(counts_around(count, suggested))


def counts_around(count: int, suggested: Sequence[int]) -> tuple[int, ...]:
    """Return `count`, and then those of the suggested counts that are clearly different."""
    chosen = [count]
    for other in suggested:
        if len(chosen) < constants.LEVELS and all(_differ(other, own) for own in chosen):
            chosen.append(other)
    return tuple(chosen)
