"""Pictures of a clustering and of its walk. They need the extra ``plot``.

Each function draws on `ax`, or else on a new pyplot figure. A cluster has the same colour in every
picture, and noise is grey.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

try:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "Pictures need Matplotlib: pip install matplotlib (the extra 'plot')."
    ) from error

from ._arrays.backend import to_host
from ._arrays.typing import Array
from ._estimator import RandomWalkClustering
from ._report.drawing.canvas import axes
from ._report.drawing.colours import Classes
from ._report.drawing.dendrogram import draw_tree
from ._report.drawing.plane import View
from ._report.drawing.scatter import draw_animation, draw_clusters, draw_trails
from ._walk.state import WalkState

__all__ = ["animation", "clusters", "clusters_against_b", "hierarchy", "trails", "walk_lengths"]


def clusters(
    X: Array, labels: Array, *, metric: object = "euclidean", ax: Axes | None = None
) -> Axes:
    """Draw the rows of `X`, or a sample of 50,000, with each cluster named and a legend.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_features)
        Of a data frame, the numeric columns are drawn. With one or two columns, rows that hold NaN
        are left out. More are shown on their first two principal components, with each gap filled
        by its column's mean. The axes share a scale if their spreads are comparable.
    labels : array-like of shape (n_samples,)
        Clusters, or classes of any type. -1 and missing values are noise.
    metric : str or callable, default="euclidean"
        That of the fit. With "haversine", `X` is latitude and longitude in radians, and is drawn as
        a map in degrees. With "cosine", rows are first scaled to unit length. Others are ignored.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        ``ax.get_legend().remove()`` takes the legend away. The clusters' names are ``ax.texts``.
    """
    return draw_clusters(X, labels, View(metric), ax)


def trails(
    X: Array,
    states: Iterable[WalkState],
    labels: Array = None,
    *,
    metric: object = "euclidean",
    ax: Axes | None = None,
) -> Axes:
    """Draw the paths of up to 3,000 particles through `states`, from `rwcluster.walk`.

    The other arguments are those of `clusters`.
    """
    return draw_trails(X, states, labels, View(metric), ax)


def animation(
    X: Array,
    states: Iterable[WalkState],
    labels: Array = None,
    *,
    metric: object = "euclidean",
    ax: Axes | None = None,
) -> FuncAnimation:
    """Animate the walk through `states` in at most 120 frames. Save it with ``.save("a.gif")``.

    The other arguments are those of `clusters`.
    """
    return draw_animation(X, states, labels, View(metric), ax)


def walk_lengths(
    model: RandomWalkClustering, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the walk length of each step of a fitted model, as in the paper's Fig. 5."""
    check_is_fitted(model)
    ax = axes(ax)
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

    A dashed line marks its cut, and dotted ones the suggested counts. Each cluster is named and
    coloured as in `clusters`. A branch that holds several is dark grey.
    """
    linkage = model.linkage()
    if not len(linkage):
        raise ValueError("One row has no hierarchy to draw.")
    ax, classes = axes(ax), Classes.of(model._model().local("plot.hierarchy").labels_of_rows())
    draw_tree(ax, linkage, classes, model.n_clusters_, model.suggested_counts_, leaves)
    return ax


def clusters_against_b(
    X: Array,
    n_neighbors: Sequence[int] = (5, 10, 15, 20, 25),
    *,
    sample_weight: Array = None,
    ax: Axes | None = None,
    **parameters: Any,
) -> Axes:
    """Fit once for each b in `n_neighbors`, and draw the number of clusters.

    `parameters` go to `RandomWalkClustering`, and `sample_weight` to its `fit`.
    ``stop="converged", merge=None`` counts clumps, as in the paper's Fig. 4.
    """
    ax = axes(ax)
    models = (RandomWalkClustering(n_neighbors=b, **parameters) for b in n_neighbors)
    fits = (model.fit(X, sample_weight=sample_weight) for model in models)
    ax.plot(n_neighbors, [fit.n_clusters_ for fit in fits], "o-")
    ax.set(xlabel="n_neighbors (b)", ylabel="clusters")
    ax.update_datalim([(n_neighbors[0], 0)])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax
