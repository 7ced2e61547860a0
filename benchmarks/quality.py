"""Adjusted Rand index of the defaults beside the peers'."""

import warnings

import numpy as np
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering

from .generated_data import generated
from .output import publish, table
from .public_data import MissingDataError, battery, tables

UNTUNED_SEEDS = 101, 102, 103


def best_score(references, labels_for):
    """Return the best ARI over the labellings, each with its own k and without its noise."""
    return max(adjusted_rand_score(y[y > 0], labels_for(int(y.max()))[y > 0]) for y in references)


def score_ours(X, references, **parameters):
    """Return the scores with k given and not given."""
    model = RandomWalkClustering(**parameters).fit(X)
    return best_score(references, model.cut), best_score(references, lambda _: model.labels_)


def score_all(X, references):
    import fast_hdbscan
    import genieclust

    X = np.ascontiguousarray(X)  # fast_hdbscan needs C order

    def given(make):
        return best_score(references, lambda k: make(k).fit_predict(X))

    def not_given(model):
        labels = model.fit_predict(X)
        return best_score(references, lambda _: labels)

    ours, still = score_ours(X, references), score_ours(X, references, max_iter=0)
    bandwidth = cluster.estimate_bandwidth(X, n_samples=500, random_state=0)
    return {
        "rwcluster, k given": ours[0],
        "rwcluster without the walk, k given": still[0],
        "Genie, k given": given(genieclust.Genie),
        "k-means, k given": given(lambda k: cluster.KMeans(k, n_init=10, random_state=0)),
        "rwcluster": ours[1],
        "rwcluster without the walk": still[1],
        "HDBSCAN": not_given(cluster.HDBSCAN(min_cluster_size=15, copy=True)),
        "PLSCAN": not_given(fast_hdbscan.PLSCAN()),
        "mean shift": not_given(
            cluster.MeanShift(bandwidth=bandwidth, seeds=X[:: 1 + len(X) // 100])
        ),
    }


def main():
    warnings.simplefilter("ignore")  # the peers'
    fresh = {f"{name} ({seed})": s for seed in UNTUNED_SEEDS for name, s in generated(seed).items()}
    groups = {"battery": battery(), "tables": tables(), "generated": fresh}
    scores = {g: {name: score_all(*s) for name, s in sets.items()} for g, sets in groups.items()}
    methods = list(next(iter(scores["tables"].values())))
    means = [
        [method, *(f"{np.mean([s[method] for s in g.values()]):.3f}" for g in scores.values())]
        for method in methods
    ]
    text = table(["mean ARI", *(f"{g} ({len(sets)})" for g, sets in groups.items())], means)
    for group, sets in scores.items():
        rows = [[name, *(f"{value:.2f}" for value in s.values())] for name, s in sets.items()]
        text += "\n" + table([group, *methods], rows)
    publish("quality", text, scores)


if __name__ == "__main__":
    try:
        main()
    except MissingDataError as error:
        raise SystemExit(error) from None
