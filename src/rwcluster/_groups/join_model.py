"""The probability that the two sides of a join belong together.

A first network sees each join alone. A second also sees what the first made of the joins around it.
"""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.basics import bounded
from .._arrays.typing import HostArray
from .._runtime.threads import library_threads
from .joins import Candidates, Joins
from .network import Columns, Statistics, named, shipped
from .odds import expit, logit
from .statistics import join_statistics
from .summary import LOG_CORE, ROWS

SURE = 8.0  # log odds beyond which the first network's answers are all alike


class FirstPredictions(NamedTuple):
    candidates: Candidates
    log_odds: HostArray
    mixed: HostArray  # of each node: the expected share of its pairs of rows that belong apart
    parted: HostArray  # of each candidate: the weight that it is expected to split off


def first_log_odds(first: FirstPredictions) -> Columns:
    """The first network's answer here, at the parent, and on average where it would split."""
    candidates, own = first.candidates, first.log_odds
    everywhere = candidates.among_all(own, SURE)
    everywhere[-1] = -SURE
    above = everywhere[candidates.tree.parents()[candidates.node] - candidates.tree.leaves]
    return own, above, np.full_like(own, own @ first.parted / first.parted.sum())


def mixedness(first: FirstPredictions) -> Columns:
    """logit(expected share of pairs that belong apart) in each side, and among all rows."""
    sides = first.mixed.take(first.candidates.sides.T)
    return logit(0.001 + 0.998 * np.array([*sides, np.full_like(sides[0], first.mixed[-1])])).T


def other_clusters(first: FirstPredictions) -> Columns:
    """log(share of all weight that other joins part); log(lighter side / a typical cluster)."""
    weight = first.candidates.weight
    others = (first.parted.sum() - first.parted) / weight[-1] + 0.001
    lighter = weight[first.candidates.sides[:, 0]] / weight[-1] / (1.001 - first.mixed[-1])
    return np.log(others), np.log(np.maximum(lighter, 0.005))


def context_statistics(candidates: Candidates, log_odds: HostArray) -> Statistics:
    log_odds = bounded(log_odds, -SURE, SURE)
    apart, (lighter, heavier) = expit(-log_odds), candidates.weight.take(candidates.sides.T)
    pairs = np.zeros(len(candidates.weight))
    pairs[candidates.node] = 2 * lighter * heavier * apart
    mixed = candidates.tree.accumulate(pairs) / candidates.weight**2
    first = FirstPredictions(candidates, log_odds, mixed, apart * lighter)
    return named((first_log_odds, mixedness, other_clusters), first)


def log_odds_together(joins: Joins) -> HostArray:
    """Return the log odds, for each candidate, that two rows on its two sides share a cluster."""
    if not len(joins.candidates.join):
        return np.empty(0)
    with library_threads(1):  # the products are too small to repay more
        statistics = join_statistics(joins)
        statistics |= context_statistics(joins.candidates, shipped("first").log_odds(statistics))
        log_odds = shipped("second").log_odds(statistics)
    return np.where(_always_split(joins), np.minimum(log_odds, -SURE), log_odds)


def _always_split(j: Joins) -> HostArray:
    """Return a mask of the joins that anyone would undo, whatever the networks make of them."""
    # A gap that is several times as wide as either side. Where the sides are mere points, as
    # repeated rows are, only the widest gaps count.
    reach = j.border.log_reachability[j.candidates.join]
    radius = j.sides[..., LOG_CORE] + np.log(bounded(j.sides[..., ROWS], 1)) / j.dimension[:, None]
    room, close = reach - np.maximum(*radius.T), np.log(constants.CLOSE)
    points = (room > np.log(constants.REPEAT)) & (reach < reach.max() - close)
    return (j.border.gap[j.candidates.join] >= 1) & (room > close) & ~points
