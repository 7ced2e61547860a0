"""Adjusted Rand index of the defaults beside the peers'."""

import warnings
from functools import cache

import numpy as np
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.neighbors import KNeighborsClassifier

from rwcluster import RandomWalkClustering

from . import plain_data
from .generated_data import generated
from .output import publish, table
from .public_data import MissingDataError, battery, real, set_aside, tables

UNTUNED_SEEDS = 101, 102, 103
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


def filled(X, labels):
    """Give a peer's noise rows the label of the nearest other row."""
    noise, labels = labels < 0, labels.copy()
    if noise.any() and not noise.all():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels


def score_all(X, references):
    import genieclust

    def given(make):
        return best_score(references, cache(lambda k: make(k).fit_predict(X)))

    def not_given(fit):
        labels = filled(X, fit(X).labels_)
        return best_score(references, lambda _: labels)

    ours, still = score_ours(X, references), score_ours(X, references, max_iter=0)
    return {
        "rwcluster, k given": ours[0],
        "rwcluster without the walk, k given": still[0],
        "Genie, k given": given(genieclust.Genie),
        "k-means, k given": given(lambda k: cluster.KMeans(k, n_init=3, random_state=0)),
        "rwcluster": ours[1],
        "rwcluster without the walk": still[1],
        "PLSCAN or EVoC": not_given(plscan_or_evoc),
        "HDBSCAN": not_given(hdbscan) if X.size < 10**5 else np.nan,  # too slow beyond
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
        for seed in UNTUNED_SEEDS:
            X, group = plain_data.draw(name, seed, size=0.05)
            for method, find in methods.items():
                try:
                    passes[method].append(
                        plain_data.recovered(group, find(X, int(group.max()) + 1))
                    )
                except (ValueError, IndexError, ZeroDivisionError):  # a peer on very few rows
                    assert "rwcluster" not in method
                    passes[method].append(False)
    return {f"plain inputs passed, {method}": np.mean(found) for method, found in passes.items()}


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


def on_real_sets(sets, scores):
    def stability(X):
        kept = np.random.default_rng(0).random(len(X)) > 0.01
        whole, part = (RandomWalkClustering().fit_predict(rows) for rows in (X, X[kept]))
        return adjusted_rand_score(whole[kept], part)

    stable = [stability(X) for X, _ in sets.values() if X.shape[1] <= 64]
    losses = {name: s["PLSCAN or EVoC"] - s["rwcluster"] for name, s in scores.items()}
    wide = {name: s for name, s in sets.items() if s[0].shape[1] > 64}
    rough = np.mean([score_ours(*s, search="approximate") for s in wide.values()], axis=0)
    found = {
        f"worst loss to PLSCAN or EVoC ({max(losses, key=losses.get)})": max(losses.values()),
        f"ARI without 1% of the rows, mean of {len(stable)} sets": np.mean(stable),
        "ARI without 1% of the rows, worst": min(stable),
    }
    for method, score in zip(("rwcluster, k given", "rwcluster"), rough, strict=True):
        exact = np.mean([scores[name][method] for name in wide])
        found[f"approximate less exact on {len(wide)} wide sets, {method}"] = score - exact
    if "text_clinc150" in sets:
        X, (y,) = sets["text_clinc150"]
        ours, theirs = RandomWalkClustering().fit(X), plscan_or_evoc(X)
        found["AUC out of scope, rwcluster"] = roc_auc_score(y > 0, ours.probabilities_)
        found["AUC out of scope, EVoC"] = roc_auc_score(y > 0, theirs.membership_strengths_)
    return found


def main():
    warnings.simplefilter("ignore")  # the peers'
    fresh = {f"{name} ({seed})": s for seed in UNTUNED_SEEDS for name, s in generated(seed).items()}
    groups = {"battery": battery(), "real": real(), "tables": tables(), "generated": fresh}
    scores = {g: {name: score_all(*s) for name, s in sets.items()} for g, sets in groups.items()}
    columns = dict(scores)
    for group in ("battery", "real"):
        columns[f"{group} set aside"] = {n: scores[group][n] for n in set_aside(groups[group])}
    methods = list(next(iter(scores["tables"].values())))
    means = [
        [method, *(f"{np.mean([s[method] for s in g.values()]):.3f}" for g in columns.values())]
        for method in methods
    ]
    text = table(["mean ARI", *(f"{g} ({len(sets)})" for g, sets in columns.items())], means)
    others = plain_cases() | with_noise(groups["battery"])
    others |= on_real_sets(groups["real"], scores["real"])
    text += "\n" + table(["measure", "value"], [[k, f"{v:.3f}"] for k, v in others.items()])
    for group, sets in scores.items():
        rows = [[name, *(f"{value:.2f}" for value in s.values())] for name, s in sets.items()]
        text += "\n" + table([group, *methods], rows)
    publish("quality", text, scores | {"others": others})


if __name__ == "__main__":
    try:
        main()
    except MissingDataError as error:
        raise SystemExit(error) from None
