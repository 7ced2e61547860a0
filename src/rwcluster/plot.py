"""Pictures of a clustering and of its walk. They need the extra ``plot``.

Data with more than two columns is shown on its first two principal components. Each function
draws on `ax`, or else on a new pyplot figure.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import dendrogram

try:
    from matplotlib import colormaps
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "Pictures need Matplotlib: pip install matplotlib (the extra 'plot')."
    ) from error

from ._arrays.backend import to_host
from ._arrays.typing import Array, HostArray
from ._estimator import RandomWalkClustering
from ._prepare.checks import checked_rows, unpacked
from ._states import WalkState

__all__ = ["animation", "clusters", "clusters_against_b", "hierarchy", "trails", "walk_lengths"]

_MOST_POINTS = 50_000
_MOST_TRAILS = 3_000
_PALETTE = colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2, 17, 19])  # without its greys
_NOISE = (0.75, 0.75, 0.75, 1.0)


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _sample(count: int, most: int) -> HostArray:
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def _plane(X: Array, ax: Axes, most: int) -> tuple[HostArray, Callable[[Array], HostArray]]:
    """Label the axes. Return the rows to show, and a function that projects those of a table."""
    X = unpacked(X)
    if sparse.issparse(X):
        raise ValueError("Sparse rows cannot be drawn. Reduce them first, as TruncatedSVD does.")
    rows = checked_rows(X)
    shown = _sample(len(rows), most)
    columns = rows.shape[1]
    names = [str(name) for name in getattr(X, "columns", ["column 1", "column 2"])]
    centre, basis = np.zeros(columns), np.eye(columns, 2)
    if columns > 2:
        names, centre = ["component 1", "component 2"], rows[shown].mean(axis=0)
        offsets = rows[shown] - centre
        basis = np.linalg.eigh(offsets.T @ offsets)[1][:, :-3:-1]
    ax.set(xlabel=names[0], ylabel=names[1] if columns > 1 else "row")
    if columns > 1:
        ax.set_aspect("equal", adjustable="datalim")

    def project(table: Array) -> HostArray:
        flat = (np.asarray(to_host(unpacked(table)))[shown] - centre) @ basis
        return flat if columns > 1 else np.c_[flat[:, 0], shown]

    return shown, project


def _colours(labels: Array, shown: HostArray) -> HostArray:
    if labels is None:
        return np.repeat(_PALETTE[:1], len(shown), axis=0)
    labels = np.asarray(to_host(labels))
    noise = labels == -1
    number = np.unique(labels, return_inverse=True)[1] - noise.any()
    return np.where(noise[shown, None], _NOISE, _PALETTE[number[shown] % len(_PALETTE)])


def _dots(ax: Axes, points: HostArray, colours: Any) -> Any:
    size = float(np.clip(12_000 / len(points), 1, 24))
    x, y = points.T
    return ax.scatter(x, y, s=size, color=colours, linewidths=0, rasterized=True)


def clusters(X: Array, labels: Array, *, ax: Axes | None = None) -> Axes:
    """Draw the rows of `X`, or a sample of 50,000, coloured by `labels`. Noise is grey."""
    ax = _axes(ax)
    shown, project = _plane(X, ax, _MOST_POINTS)
    _dots(ax, project(X), _colours(labels, shown))
    return ax


def trails(
    X: Array, states: Iterable[WalkState], labels: Array = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the paths of up to 3,000 particles through `states`, from `rwcluster.walk`."""
    ax = _axes(ax)
    shown, project = _plane(X, ax, _MOST_TRAILS)
    paths = np.stack([project(X), *(project(state.positions) for state in states)], axis=1)
    colours = _colours(labels, shown)
    ax.add_collection(LineCollection(list(paths), colors=colours, linewidths=0.7, alpha=0.6))
    _dots(ax, paths[:, 0], colours).set_alpha(0.35)
    ax.scatter(paths[:, -1, 0], paths[:, -1, 1], s=4, color="0.15", linewidths=0, zorder=3)
    return ax


def animation(
    X: Array, states: Iterable[WalkState], labels: Array = None, *, ax: Axes | None = None
) -> FuncAnimation:
    """Animate the walk through `states` in at most 120 frames. Save it with ``.save("a.gif")``."""
    ax = _axes(ax)
    shown, project = _plane(X, ax, _MOST_POINTS // 5)
    frames = [project(X), *(project(state.positions) for state in states)]
    _dots(ax, frames[0], "0.88")
    dots = _dots(ax, frames[0], _colours(labels, shown))

    def draw(step: int) -> list[Any]:
        dots.set_offsets(frames[step])
        return [dots, ax.set_title(f"step {step}")]

    # Most of the movement is early, so later frames skip more steps.
    steps = np.unique(np.geomspace(1, len(frames), 120).round().astype(int)) - 1
    return FuncAnimation(ax.figure, draw, steps.tolist(), interval=120)  # type: ignore[arg-type]


def walk_lengths(
    model: RandomWalkClustering, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the total length of each step of a fitted model, as in the paper's Fig. 5."""
    ax = _axes(ax)
    lengths = to_host(model.walk_lengths_)
    ax.plot(
        np.arange(1, len(lengths) + 1), lengths, "o-" if len(lengths) < 40 else "-", label=label
    )
    ax.set(xlabel="step", ylabel="walk length Σω")
    ax.update_datalim([(1, 0)])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if label:
        ax.legend(frameon=False)
    return ax


def hierarchy(model: RandomWalkClustering, *, leaves: int = 30, ax: Axes | None = None) -> Axes:
    """Draw the top of a fitted model's hierarchy, down to `leaves` branches.

    A dashed line marks its cut, and dotted ones the suggested counts.
    """
    ax = _axes(ax)
    linkage = model.linkage()
    if not len(linkage):
        raise ValueError("One row has no hierarchy to draw.")
    heights = np.r_[0, linkage[:, 2], 1.2]
    cut, *others = (
        heights[-count - 1 :][:2].mean() for count in (model.n_clusters_, *model.suggested_counts_)
    )
    dendrogram(
        linkage, max(2, leaves), "lastp", color_threshold=cut, above_threshold_color="0.5",
        leaf_rotation=90, leaf_font_size=7, ax=ax,
    )  # fmt: skip
    ax.axhline(cut, color="0.3", linestyle="--", linewidth=0.8)
    for count, height in zip(model.suggested_counts_, others, strict=True):
        ax.axhline(height, color="0.3", linestyle=":", linewidth=0.6)
        ax.text(1, height, f" {count}", va="center", size=8, transform=ax.get_yaxis_transform())
    ax.set(xlabel="(rows in the branch)", ylabel="height of the join")
    return ax


def clusters_against_b(
    X: Array,
    n_neighbors: Sequence[int] = (5, 10, 15, 20, 25),
    *,
    ax: Axes | None = None,
    **parameters: Any,
) -> Axes:
    """Fit once for each b in `n_neighbors`, and draw the number of clusters.

    `parameters` go to `RandomWalkClustering`. ``stop="converged", merge=None`` counts clumps, as in
    the paper's Fig. 4.
    """
    ax = _axes(ax)
    fits = (RandomWalkClustering(n_neighbors=b, **parameters).fit(X) for b in n_neighbors)
    ax.plot(n_neighbors, [fit.n_clusters_ for fit in fits], "o-")
    ax.set(xlabel="n_neighbors (b)", ylabel="clusters")
    ax.update_datalim([(n_neighbors[0], 0)])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax
