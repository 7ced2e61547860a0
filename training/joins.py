"""Fitting the two networks of the join model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from rwcluster._arrays import forest
from rwcluster._groups.choose import best_cut
from rwcluster._groups.cluster_tree import grow_tree
from rwcluster._groups.join_model import context_statistics
from rwcluster._groups.joins import Candidates
from rwcluster._groups.network import Network, Statistics
from rwcluster._groups.noise import without
from rwcluster._groups.statistics import join_statistics

from .examples import Examples, drawn_examples
from .inputs import Labelled, labelled_graph
from .simulation import simulate
from .simulation.sample import Rows
from .targets import adjusted_rand_index, join_importance, join_targets, noise_targets


class Lesson(NamedTuple):
    """The candidates of one input, with what should be said of each."""

    candidates: Candidates
    names: list[str]
    values: Rows  # (names, candidates), as float16 to save memory
    target: Rows
    weight: Rows

    @property
    def statistics(self) -> Statistics:
        return dict(zip(self.names, self.values.astype(np.float32), strict=True))

    def in_context(self, first: Network) -> Statistics:
        statistics = self.statistics
        return statistics | context_statistics(self.candidates, first.log_odds(statistics))


def clusters_of(found: Candidates, log_odds: Rows) -> Rows:
    kept = found.among_all(best_cut(found, log_odds), 0) == 0
    return forest.components(*found.tree.links(found.weight)[kept].T, found.tree.leaves)


def lesson_of(labelled: Labelled) -> Lesson | None:
    joins = grow_tree(labelled.groups, labelled.min_cluster_size)
    found = joins.candidates
    if not len(found.join):
        return None
    statistics, (target, pairs) = join_statistics(joins), join_targets(found, labelled.classes)
    # Where even the best cut is poor, the labels cannot be seen in the data and teach little.
    best = adjusted_rand_index(clusters_of(found, logit(target.clip(0.1, 0.99))), labelled.classes)
    weight = join_importance(pairs, labelled.classes) * max(best, 0.1) ** 2
    values = np.array(list(statistics.values()), np.float16)
    found = found._replace(weight=found.weight.copy())
    return Lesson(found, list(statistics), values, target.astype("f4"), weight.astype("f4"))


def lesson(seed: int) -> Lesson | None:
    labelled = labelled_graph(simulate(seed)[1])
    return labelled and lesson_of(labelled)


def lesson_without_noise(seed: int) -> Lesson | None:
    """The graph that is left for the second pass of ``noise=True``, which has fewer edges."""
    labelled = labelled_graph(simulate(seed, for_noise=True)[1])
    if labelled is None:
        return None
    noise = noise_targets(labelled.classes)[0] > 0.5
    if not 0 < noise.sum() < len(noise) - 1:
        return None
    rest = without(labelled.groups, noise)
    return lesson_of(Labelled(rest, labelled.classes[~noise], labelled.min_cluster_size))


def join_examples(lessons: list[Lesson], statistics: Callable[[Lesson], Statistics]) -> Examples:
    rng = np.random.default_rng(0)
    return Examples.joined(
        [drawn_examples(rng, statistics(one), one.target, one.weight) for one in lessons]
    )
