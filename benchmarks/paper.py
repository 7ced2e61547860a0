"""The paper's experiments: Table 3, and figures like its Fig. 4, 5 and 6."""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA

from rwcluster import RandomWalkClustering, plot
from rwcluster.metrics import accuracy

from .output import publish, result_path, table
from .public_data import MissingDataError, paper_sets, z_scores

B_VALUES = list(range(3, 26))
RW2_B_VALUES = [4, 5, 10, 15]  # fewer, since each takes twenty long walks
RUNS = 20
PUBLISHED = {  # RW1, RW2, RW2's best, k-means, PCA + k-means
    "Soybean": ["89.36", "79.57 ± 1.88", "85.11", "68.1", "72.3"],
    "Iris": ["90.67", "90.48 ± 0.31", "90.67", "89.3", "88.7"],
    "Wine": ["96.63", "94.05 ± 1.25", "96.63", "70.2", "70.2"],
    "Ionosphere": ["69.52", "68.86 ± 1.03", "70.37", "71", "71"],
    "Breast": ["96.14", "95.87 ± 0.21", "96.28", "", ""],
}


def fit(X, count, b, seed=None):
    """Fit with the paper's settings: RW2 if there is a seed."""
    model = RandomWalkClustering(
        count, method="rw1" if seed is None else "rw2", n_neighbors=b, sigma=1.0, stop="converged",
        merge="centroid", random_state=seed, n_threads=1,
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a grid of b meets stuck and unfinished walks
        return model.fit(X)


def score(X, y, b, seed=None):
    return 100 * accuracy(y, fit(X, len(set(y)), b, seed).labels_)


def experiment(X, y, parallel):
    count = len(set(y))

    def k_means(points):
        runs = (KMeans(count, n_init=1, random_state=s).fit_predict(points) for s in range(RUNS))
        return 100 * np.mean([accuracy(y, labels) for labels in runs])

    return {
        "rw1": parallel(delayed(score)(X, y, b) for b in B_VALUES),
        "rw2": [parallel(delayed(score)(X, y, b, s) for s in range(RUNS)) for b in RW2_B_VALUES],
        "k-means": k_means(X),
        "pca": k_means(PCA(count - 1).fit_transform(X)),
    }


def table_3(results):
    rows = []
    for name, scalings in results.items():
        for scaling, found in scalings.items():
            rw1, rw2 = np.array(found["rw1"]), np.array(found["rw2"])
            best = rw2.mean(axis=1).argmax()
            rows.append([
                name, scaling, f"{rw1.max():.2f} ({B_VALUES[rw1.argmax()]})",
                f"{rw2[best].mean():.2f} ± {rw2[best].std():.2f} ({RW2_B_VALUES[best]})",
                f"{rw2[best].max():.2f}", f"{found['k-means']:.1f}", f"{found['pca']:.1f}",
            ])  # fmt: skip
        rows.append([name, "*paper*", *(cell and f"*{cell}*" for cell in PUBLISHED[name])])
    header = ["data", "scaling", "RW1 (b)", "RW2 (b)", "best RW2", "k-means", "PCA + k-means"]
    return "Accuracy in percent. As in the paper, b is picked with the labels.\n\n" + table(
        header, rows
    )


def figures_4_and_5():
    X, _ = make_blobs(150, centers=[(0, 0), (7, 1), (3, 7)], cluster_std=1.1, random_state=0)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for ax, b in zip(figure.subplots(1, 3), (10, 18, 25), strict=True):
        model = fit(X, None, b)
        plot.clusters(X, model.labels_, ax=ax).set_title(f"b = {b}: {model.n_clusters_} clumps")
        for mark in (ax.get_legend(), *ax.texts):  # they would hide the clumps
            mark.remove()
        ax.plot(*model.positions_.T, "k+")
    figure.savefig(result_path("paper-fig4.png"), dpi=90)

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for ax, seeds in zip(figure.subplots(1, 2, sharey=True), ([None], range(10)), strict=True):
        for b in (5, 10, 15, 20, 25):
            lengths = [
                np.r_[fit(X, None, b, seed).walk_lengths_, np.zeros(60)][:60] for seed in seeds
            ]
            ax.plot(range(1, 61), np.mean(lengths, axis=0), label=f"b = {b}")
        title = "RW1" if len(seeds) == 1 else "RW2, mean of ten runs"
        ax.set(title=title, xlabel="step", ylabel="walk length Σω")
        ax.legend(frameon=False)
    figure.savefig(result_path("paper-fig5.png"), dpi=90)


def figure_6(results):
    figure = Figure(figsize=(14, 5.4), layout="constrained")
    for axes, (name, scalings) in zip(figure.subplots(2, 5).T, results.items(), strict=True):
        for ax, (scaling, found) in zip(axes, scalings.items(), strict=True):
            rw2 = np.array(found["rw2"])
            ax.plot(B_VALUES, found["rw1"], "o-", markersize=4, label="RW1")
            ax.errorbar(RW2_B_VALUES, rw2.mean(axis=1), rw2.std(axis=1), capsize=2, label="RW2")
            ax.plot(RW2_B_VALUES, rw2.max(axis=1), "^", markersize=4, label="best RW2")
            ax.set(title=f"{name}, {scaling}", xlabel="b", ylabel="accuracy (%)")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(result_path("paper-fig6.png"), dpi=80)


def main():
    sets = paper_sets()
    results = {}
    with Parallel(-1) as parallel:
        for name, (X, y) in sets.items():
            print(f"walking {name}", file=sys.stderr)
            scalings = {"raw": X, "z-scores": z_scores(X)}
            results[name] = {key: experiment(Z, y, parallel) for key, Z in scalings.items()}
    publish("paper", table_3(results), results)
    figures_4_and_5()
    figure_6(results)


if __name__ == "__main__":
    try:
        main()
    except MissingDataError as error:
        raise SystemExit(error) from None
