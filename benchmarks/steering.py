"""Levels, known rows and the map, beside the peers' ways to do the same."""

import time
import warnings

import numpy as np
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors, kneighbors_graph
from sklearn.semi_supervised import LabelSpreading

from rwcluster import RandomWalkClustering

from .output import publish, table
from .public_data import MissingDataError, real
from .quality import filled, leiden, plscan_or_evoc

RESOLUTIONS = 0.1, 0.25, 0.5, 1.0, 2.0
KNOWN, DRAWS = 3, 5  # rows of each class; random choices of them
MOST_MAPPED = 8000  # rows, since t-SNE on all rows takes minutes beyond


def score(y, labels, scored=True):
    """The ARI on the rows that have a class."""
    return adjusted_rand_score(y[(y >= 0) & scored], labels[(y >= 0) & scored])


def levels(X, y, model):
    def best(cuts):
        return max(score(y, labels) for labels in cuts)

    halved = [int(np.clip(model.n_clusters_ * 2.0**n, 1, len(X))) for n in range(-2, 3)]
    layers = plscan_or_evoc(X).cluster_layers_
    return {
        "best level": best(map(model.cut, model.levels_)),
        "best of halved and doubled counts": best(map(model.cut, halved)),
        "best layer of PLSCAN or EVoC": best(filled(X, layer) for layer in layers),
        "best of Leiden's resolutions": best(leiden(X, RESOLUTIONS)),
    }


def some_known(y, seed, wrong):
    """Return KNOWN labels for each class and -1 elsewhere, with the share `wrong` of them wrong."""
    rng, count = np.random.default_rng(seed), y.max() + 1
    rows = np.concatenate([rng.permutation(np.flatnonzero(y == c))[:KNOWN] for c in range(count)])
    known = np.full(len(y), -1)
    known[rows] = y[rows]
    rows = rng.permutation(rows)[: round(wrong * len(rows))]
    known[rows] = (known[rows] + rng.integers(1, count, len(rows))) % count
    return known


def known_rows(X, y):
    graph = kneighbors_graph(X, 15)
    graph = graph.maximum(graph.T)

    def ours(known, count):
        return RandomWalkClustering(count).fit_predict(X, known=known)

    methods = {
        "known": lambda known: ours(known, len(set(known)) - 1),
        "known, k not given": lambda known: ours(known, None),
        "LabelSpreading": lambda known: (
            LabelSpreading(kernel=lambda *_: graph, alpha=0.99, max_iter=200)
            .fit(X, known)
            .transduction_
        ),
    }
    found = {}
    for wrong, ending in (0, ""), (0.1, ", one in ten wrong"):
        draws = [consistent(X, some_known(y, seed, wrong)) for seed in range(DRAWS)]
        for name, method in methods.items():
            found[name + ending] = np.mean([score(y, method(k), k < 0) for k in draws])
    return found


def consistent(X, known):
    """Keep one label for equal rows."""
    (rows,) = np.nonzero(known >= 0)
    kept = rows[np.unique(X[rows], axis=0, return_index=True)[1]]
    return np.where(np.isin(np.arange(len(X)), kept), known, -1)


def maps(X, y, model):
    def purity(places):
        other = NearestNeighbors().fit(places[y >= 0]).kneighbors(None, 10)[1]
        return (y[y >= 0][other] == y[y >= 0, None]).mean()

    if len(X) > MOST_MAPPED:
        return {"layout": np.nan, "t-SNE": np.nan}
    return {
        "layout": purity(model.layout()),
        "t-SNE": purity(TSNE(random_state=0).fit_transform(X)),
    }


def times():
    X, y = make_blobs(1_000_000, 10, centers=10, random_state=0)
    X, known = X.astype(np.float32), some_known(y, 0, 0)
    model = RandomWalkClustering().fit(X)

    def seconds(work):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    work = {
        "a fit": lambda: RandomWalkClustering().fit(X),
        "a fit with known": lambda: RandomWalkClustering(10).fit(X, known=known),
        "layout": model.layout,
        "recut": lambda: model.recut(20),
        "split_cluster": lambda: model.split_cluster(0),
        "join_clusters": lambda: model.join_clusters(0, 1),
    }
    found = {name: min(seconds(one) for _ in range(2)) for name, one in work.items()}
    return {f"{name} ÷ a fit": value / found["a fit"] for name, value in found.items()}


def main():
    warnings.simplefilter("ignore")  # the peers'
    ratios, scores = times(), {}
    for name, (X, (y,)) in real().items():
        y, model = y - 1, RandomWalkClustering().fit(X)
        scores[name] = levels(X, y, model) | known_rows(X, y) | maps(X, y, model)
    measures = list(next(iter(scores.values())))
    means = {m: np.nanmean([own[m] for own in scores.values()]) for m in measures}
    text = table(["measure", "value"], [[k, f"{v:.3f}"] for k, v in (means | ratios).items()])
    rows = [[name, *(f"{value:.2f}" for value in own.values())] for name, own in scores.items()]
    publish("steering", text + "\n" + table(["set", *measures], rows), scores | {"times": ratios})


if __name__ == "__main__":
    try:
        main()
    except MissingDataError as error:
        raise SystemExit(error) from None
