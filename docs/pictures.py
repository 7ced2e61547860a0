"""Redraw the manual's pictures: ``python -m docs.pictures``."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_wine, make_blobs, make_circles
from sklearn.preprocessing import scale

from benchmarks.generated_data import generated
from rwcluster import RandomWalkClustering, plot, walk

IMAGES = Path(__file__).resolve().with_name("images")
SETS = {name: X for name, (X, _) in generated(1).items()}


def panels(count, size=3.0):
    figure = Figure(figsize=(size * count, size), layout="constrained")
    return figure, np.atleast_1d(figure.subplots(1, count))


def bare(ax, title):
    ax.set_title(title)
    ax.set_axis_off()
    ax.get_legend().remove()


def unnumbered(ax):
    for number in list(ax.texts):
        number.remove()
    return ax


def gallery():
    figure, axes = panels(4)
    for ax, name in zip(axes, ["face", "rings", "15 blobs", "large and small"], strict=True):
        model = RandomWalkClustering().fit(SETS[name])
        unnumbered(plot.clusters(SETS[name], model.labels_, ax=ax))
        bare(ax, f"{model.n_clusters_} clusters")
    return figure


def cuts():
    X, _ = make_blobs(900, centers=[(0, 0), (5, 1), (2, 5), (14, 9), (18, 6)], random_state=0)
    model = RandomWalkClustering().fit(X)
    figure, (tree, *axes) = panels(4)
    plot.hierarchy(model, leaves=12, ax=tree)
    for ax, count in zip(axes, (model.n_clusters_, 2, 9), strict=True):
        title = f"automatic: {count}" if count == model.n_clusters_ else f"cut({count})"
        bare(plot.clusters(X, model.cut(count), ax=ax), title)
    return figure


def radius():
    X, _ = make_blobs(450, centers=[(0, 0), (6, 1), (3, 6)], random_state=0)
    figure, axes = panels(3, 3.6)
    for ax, b in zip(axes, (5, 15, 40), strict=True):
        parameters = {"n_neighbors": b, "stop": "converged", "merge": None}
        model = RandomWalkClustering(**parameters).fit(X)
        unnumbered(plot.trails(X, walk(X, **parameters), model.labels_, ax=ax))
        bare(ax, f"b = {b}: {model.n_clusters_} clumps, {model.n_iter_} steps")
    return figure


def merges():
    X, _ = make_circles(900, noise=0.05, factor=0.45, random_state=0)
    figure, axes = panels(2)
    for ax, merge in zip(axes, ("graph", "centroid"), strict=True):
        labels = RandomWalkClustering(2, merge=merge).fit_predict(X)
        bare(plot.clusters(X, labels, ax=ax), f'merge="{merge}"')
    return figure


def noise():
    rng = np.random.default_rng(0)
    dense = rng.normal([[0.2, 0.3], [0.5, 0.8], [0.8, 0.4]], 0.012, (100, 3, 2)).reshape(-1, 2)
    figure, axes = panels(2)
    for ax, X in zip(
        axes, (np.r_[dense, rng.random((2700, 2))], SETS["waves in noise"]), strict=True
    ):
        labels = RandomWalkClustering(noise=True).fit_predict(X)
        bare(plot.clusters(X, labels, ax=ax), f"{(labels < 0).mean():.0%} noise")
    return figure


def joins():
    X, _ = make_blobs([500, 400, 40], centers=[(0, 0), (4.6, 1), (0, 11)], random_state=0)
    model = RandomWalkClustering().fit(X)
    figure, axes = panels(3)
    for ax, count in zip(axes, (2, 3, 4), strict=True):
        forced = RandomWalkClustering(count).fit(X)
        unnumbered(plot.clusters(X, forced.labels_, ax=ax))
        for centre, support in zip(forced.cluster_centers_, forced.cluster_support_, strict=True):
            ax.annotate(f"{support:.2f}", centre, ha="center", backgroundcolor="white")
        bare(
            ax, f"{count} clusters" + (": the automatic cut" if count == model.n_clusters_ else "")
        )
    return figure


def matrices():
    X = np.random.default_rng(0).normal(size=(12, 2)) + np.repeat([[0, 0], [5, 1]], 6, axis=0)
    state = next(walk(X, engine="dense", n_neighbors=5))
    figure = Figure(figsize=(9, 6), layout="constrained")
    points, *axes = figure.subplots(2, 3).flat
    points.scatter(*X.T, s=12)
    points.quiver(*X.T, *(state.positions - X).T, angles="xy", scale_units="xy", scale=1)
    for row, place in enumerate(X):
        points.annotate(row, place, xytext=(3, 3), textcoords="offset points")
    points.set(title="the points and their step", xticks=[], yticks=[], aspect="equal")
    titles = "distance", "L: adjacency", "K: degree", "P: probability", "Eve: event"
    for ax, title, values in zip(axes, titles, state.matrices, strict=True):
        if values.ndim == 1:
            ax.barh(range(len(X)), values)
            ax.set_ylim(len(X) - 0.5, -0.5)
        else:
            shown = ax.imshow(values, cmap="Blues")
            ax.set_xticks(range(len(X)))
            if len(np.unique(values)) > 2:
                figure.colorbar(shown, shrink=0.8)
        ax.set(title=title, yticks=range(len(X)))
        ax.tick_params(labelsize=8)
    return figure


def wine():
    X = scale(load_wine().data)
    model, figure = RandomWalkClustering().fit(X), Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.clusters(X, model.labels_, ax=left)
    plot.hierarchy(model, ax=right)
    return figure


def from_the_pages():
    """Run the examples that make a picture themselves."""

    def code(page, language):
        return "".join(
            re.findall(
                rf"^```{language}\n(.*?)^```", (IMAGES.parent / page).read_text(), re.S | re.M
            )
        )

    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(IMAGES.parents[1] / "examples", "examples")
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(
            ["bash", "-ec", code("index.md", "sh")], env=os.environ | {"PATH": path}, check=True
        )
        options = "--headless --no-sandbox --hide-scrollbars --window-size=1250,1250".split()
        subprocess.run(
            ["chromium", *options, f"--screenshot={IMAGES}/report.png", "run.html"], check=True
        )
        exec(code("embeddings.md", "python"), {})
        shutil.copy("topics.png", IMAGES)


def main():
    from_the_pages()
    for draw in (joins, gallery, cuts, radius, merges, noise, matrices, wine):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=85)
    X, (_, (ax,)) = SETS["blobs in an arc"], panels(1, 4)
    states = walk(X, n_neighbors=15, stop="converged")
    film = plot.animation(X, states, RandomWalkClustering(3).fit_predict(X), ax=ax)
    bare(unnumbered(ax), "")
    film.save(IMAGES / "walk.gif", writer="pillow", dpi=80)


if __name__ == "__main__":
    main()
