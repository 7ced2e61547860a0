"""Score the shipped join model on fresh simulated inputs, and draw its calibration."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from rwcluster._groups.cluster_tree import grow_tree
from rwcluster._groups.join_model import log_odds_together

from .inputs import for_each, labelled_graph
from .joins import clusters_of
from .simulation import simulate
from .simulation.sample import NOISE, Rows
from .targets import adjusted_rand_index, join_importance, join_targets

SEEDS = range(10**7, 10**7 + 2000)
BINS = 10
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "calibration.png"


class Outcome(NamedTuple):
    kind: str
    single: bool  # one group, with at most a few outliers
    score: float  # if a single group stayed whole; or else the ARI
    bins: Rows  # (3, BINS): sums of weight, and of weight times the prediction and the truth


def outcome(seed: int) -> Outcome | None:
    kind, sample = simulate(seed)
    labelled = labelled_graph(sample)
    if labelled is None:
        return None
    joins = grow_tree(labelled.groups, labelled.min_cluster_size)
    if not len(joins.whole):
        return None
    log_odds = log_odds_together(joins)
    cluster, predicted = clusters_of(joins.candidates, log_odds), expit(log_odds)
    target, pairs = join_targets(joins.candidates, labelled.classes)
    weight = join_importance(pairs, labelled.classes)
    single = sample.label.max() == 0
    if single and np.mean(sample.label == NOISE) > 0.1:
        return None  # its noise may be a second cluster
    score = cluster.max() == 0 if single else adjusted_rand_index(cluster, labelled.classes)
    slot = np.minimum(predicted * BINS, BINS - 1).astype(int)
    bins = [np.bincount(slot, weight * v, BINS) for v in (1, predicted, target)]
    return Outcome(kind, single, float(score), np.array(bins))


def draw(predicted: Rows, observed: Rows) -> None:
    figure = Figure(figsize=(4, 4), layout="constrained")
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="0.7", label="perfect")
    ax.plot(predicted, observed, "o-", label="the join model")
    ax.set(xlabel="predicted probability", ylabel="share of pairs that belong together")
    ax.legend()
    figure.savefig(PICTURE, dpi=85)


def main() -> None:
    found = for_each(outcome, SEEDS)
    scores = defaultdict(list)
    for one in found:
        for kind in (one.kind, "ALL"):
            scores["kept whole" if one.single else "ARI", kind].append(one.score)
    for (measure, kind), values in sorted(scores.items()):
        print(f"{measure:11}{kind:16}{np.mean(values):.3f} on {len(values)} inputs")
    weight, predicted, observed = np.sum([one.bins for one in found], axis=0)
    print(f"calibration error {np.abs(predicted - observed).sum() / weight.sum():.4f}")
    draw(predicted / weight, observed / weight)


if __name__ == "__main__":
    main()
