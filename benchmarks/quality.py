"""Adjusted Rand index of the defaults beside the peers'."""

import time
import warnings
from functools import cache

import numpy as np
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph

from rwcluster import RandomWalkClustering

from . import plain_data
from .generated_data import generated
from .output import publish, table
from .public_data import MissingDataError, battery, real, tables

SEEDS = 101, 102, 103
WIDE = 30  # columns, from which EVoC takes PLSCAN's place


def best_score(references, labels_for):
    """Return the best ARI over the labellings, each with its own k and without its noise."""
    return max(adjusted_rand_score(y[y > 0], labels_for(int(y.max()))[y > 0]) for y in references)


def score_ours(X, references, **parameters):
    """Return the scores with k given and not given."""
    model = RandomWalkClustering(**parameters).fit(X)
    return best_score(references, model.cut), best_score(references, lambda _: model.labels_)


def plscan_or_evoc(X):
    if X.shape[1] >= WIDE:
        import evoc

        return evoc.EVoC(random_state=0).fit(X.astype(np.float32))
    import fast_hdbscan

    return fast_hdbscan.PLSCAN().fit(np.ascontiguousarray(X))


def hdbscan(X):
    return cluster.HDBSCAN(min_cluster_size=15, copy=True).fit(X)


def leiden(X, resolutions=(1.0,)):
    """Leiden's method as scanpy runs it: modularity on the graph of the 15 nearest."""
    import igraph
    import leidenalg

    edges = kneighbors_graph(X, 15).tocoo()
    graph = igraph.Graph(len(X), np.c_[edges.row, edges.col]).simplify()
    for resolution in resolutions:
        kind = leidenalg.RBConfigurationVertexPartition
        found = leidenalg.find_partition(graph, kind, resolution_parameter=resolution, seed=0)
        yield np.array(found.membership)


def filled(X, labels):
    """Give a peer's noise rows the label of the nearest other row."""
    noise, labels = labels < 0, labels.copy()
    if noise.any() and not noise.all():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels


def score_all(X, references, with_leiden):
    import genieclust
    import lumbermark

    def given(make):
        return best_score(references, cache(lambda k: make(k).fit_predict(X)))

    def not_given(labels):
        labels = filled(X, labels)
        return best_score(references, lambda _: labels)

    ours, still = score_ours(X, references), score_ours(X, references, max_iter=0)
    return {
        "rwcluster, k given": ours[0],
        "rwcluster without the walk, k given": still[0],
        "Genie, k given": given(genieclust.Genie),
        "Lumbermark, k given": given(lumbermark.Lumbermark),
        "k-means, k given": given(lambda k: cluster.KMeans(k, n_init=3, random_state=0)),
        "rwcluster": ours[1],
        "rwcluster without the walk": still[1],
        "PLSCAN or EVoC": not_given(plscan_or_evoc(X).labels_),
        "HDBSCAN": not_given(hdbscan(X).labels_) if X.size < 10**5 else np.nan,  # too slow beyond
        "Leiden": not_given(*leiden(X)) if with_leiden else np.nan,
    }


def plain_cases():
    methods = {
        "rwcluster, k given": lambda X, k: RandomWalkClustering(k).fit_predict(X),
        "rwcluster": lambda X, _: RandomWalkClustering().fit_predict(X),
        "rwcluster without the walk": lambda X, _: RandomWalkClustering(max_iter=0).fit_predict(X),
        "PLSCAN or EVoC": lambda X, _: filled(X, plscan_or_evoc(X).labels_),
        "HDBSCAN": lambda X, _: filled(X, cluster.HDBSCAN(copy=True).fit_predict(X)),
    }
    passes = {method: [] for method in methods}
    for name in plain_data.KINDS:
        for seed in SEEDS:
            X, group = plain_data.draw(name, seed, size=0.05)
            for method, find in methods.items():
                try:
                    passes[method].append(
                        plain_data.recovered(group, find(X, int(group.max()) + 1))
                    )
                except (ValueError, IndexError, ZeroDivisionError):  # a peer on very few rows
                    assert "rwcluster" not in method
                    passes[method].append(False)
    return {f"easy data sets solved, {method}": np.mean(found) for method, found in passes.items()}


def with_noise(sets):
    """Score the labellings that mark noise, with noise as a class."""
    methods = {
        "rwcluster": lambda X: RandomWalkClustering(noise=True).fit(X),
        "HDBSCAN": hdbscan,
        "PLSCAN": plscan_or_evoc,
    }
    noisy = [(X, found) for X, refs in sets.values() if (found := [y for y in refs if not y.all()])]

    def score(fit, X, references):
        labels = fit(X).labels_
        return max(adjusted_rand_score(y, labels) for y in references)

    return {
        f"ARI with noise on {len(noisy)} battery sets, {name}": np.mean(
            [score(fit, *s) for s in noisy]
        )
        for name, fit in methods.items()
    }


def stability(X, references, n_walks):
    """Return 1 - ARI between a fit and one without 1% of the rows, its ARIs, and its seconds."""
    kept, count = np.random.default_rng(0).random(len(X)) > 0.01, int(references[0].max())
    part = RandomWalkClustering(n_walks=n_walks, random_state=1).fit(X[kept])  # also a warm-up
    started = time.perf_counter()
    whole = RandomWalkClustering(n_walks=n_walks, random_state=0).fit(X)
    return {
        "seconds": time.perf_counter() - started,
        "1 - ARI without 1% of the rows": 1
        - adjusted_rand_score(whole.labels_[kept], part.labels_),
        "the same, k given": 1 - adjusted_rand_score(whole.cut(count)[kept], part.cut(count)),
        "ARI": best_score(references, lambda _: whole.labels_),
        "ARI, k given": best_score(references, whole.cut),
    }


def consensus(sets):
    """Return a table of one walk against eight, as means over the sets."""
    runs = [[stability(*one, n_walks) for n_walks in (1, 8)] for one in sets.values()]
    rows = []
    for measure in runs[0][0]:
        one, eight = np.array([[run[measure] for run in pair] for pair in runs]).T
        values = one.mean(), eight.mean(), eight.mean() / one.mean(), max(one), max(eight)
        rows.append([measure, *(f"{value:.3f}" for value in values)])
    return table(["real sets", "1 walk", "8 walks", "ratio", "largest, 1", "largest, 8"], rows)


def on_real_sets(sets, scores):
    losses = {name: s["PLSCAN or EVoC"] - s["rwcluster"] for name, s in scores.items()}
    rough = np.array([score_ours(*one, search="approximate") for one in sets.values()])
    found = {
        f"worst loss to PLSCAN or EVoC ({max(losses, key=losses.get)})": max(losses.values()),
    }
    for method, score in zip(("rwcluster, k given", "rwcluster"), rough.T, strict=True):
        change = score - [scores[name][method] for name in sets]
        found[f"approximate less exact, {method}"] = change.mean()
        found[f"the same, at worst ({list(sets)[change.argmin()]}), {method}"] = change.min()
    if "text_clinc150" in sets:
        X, (y,) = sets["text_clinc150"]
        ours, theirs = RandomWalkClustering().fit(X), plscan_or_evoc(X)
        found["AUC out of scope, rwcluster"] = roc_auc_score(y > 0, ours.probabilities_)
        found["AUC out of scope, EVoC"] = roc_auc_score(y > 0, theirs.membership_strengths_)
    return found


def main():
    warnings.simplefilter("ignore")  # the peers'
    fresh = {f"{name} ({seed})": s for seed in SEEDS for name, s in generated(seed).items()}
    groups = {"battery": battery(), "real": real(), "tables": tables(), "generated": fresh}
    scores = {
        group: {name: score_all(*one, with_leiden=group == "real") for name, one in sets.items()}
        for group, sets in groups.items()
    }
    methods = list(next(iter(scores["tables"].values())))
    means = [
        [method, *(f"{np.mean([s[method] for s in g.values()]):.3f}" for g in scores.values())]
        for method in methods
    ]
    text = table(["mean ARI", *(f"{g} ({len(sets)})" for g, sets in scores.items())], means)
    others = plain_cases() | with_noise(groups["battery"])
    others |= on_real_sets(groups["real"], scores["real"])
    text += "\n" + table(["measure", "value"], [[k, f"{v:.3f}"] for k, v in others.items()])
    text += "\n" + consensus(groups["real"])
    for group, sets in scores.items():
        rows = [[name, *(f"{value:.2f}" for value in s.values())] for name, s in sets.items()]
        text += "\n" + table([group, *methods], rows)
    publish("quality", text, scores | {"others": others})


if __name__ == "__main__":
    try:
        main()
    except MissingDataError as error:
        raise SystemExit(error) from None
