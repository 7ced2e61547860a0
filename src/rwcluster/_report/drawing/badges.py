"""Each cluster's name, written on it."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

from ..._arrays.typing import HostArray
from .canvas import literal, shortened
from .colours import Classes
from .plane import sample

_MOST_BADGES = 100
_MOST_SPOTS = 300
_LONGEST_NAME = 16
_FONT_SIZE = 8
_ASIDE = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, -1), (-1, 1)])


def name_points(ax: Axes, classes: Classes, points: HostArray, of_point: HostArray) -> None:
    scale = _scale(ax)
    members = ((c, points[of_point == c]) for c in classes.largest(_MOST_BADGES))
    spots = ((c, _typical(own, scale)) for c, own in members if len(own))
    add_badges(ax, classes, spots, points[sample(len(points), 10 * _MOST_SPOTS)])


def add_badges(
    ax: Axes,
    classes: Classes,
    spots: Iterable[tuple[int, HostArray]],
    points: HostArray | None = None,
) -> None:
    """Name each class at its first free spot, or else beside its first, or else not at all.

    A cluster of `points` that its name would hide is named beside it, over as few as can be.
    """
    scale, centres, sizes = _scale(ax), np.empty((0, 2)), np.empty((0, 2))
    for c, own in spots:
        name = shortened(classes.names[c], _LONGEST_NAME)
        size = _FONT_SIZE * np.array([0.7 * len(name) + 0.7, 1.7])
        offsets = np.vstack([_ASIDE * (size / 2 + gap * _FONT_SIZE) for gap in (1, 3)])
        places = np.r_[own * scale, own[0] * scale + offsets]
        order = np.arange(len(places))
        if points is not None and _near(places[:1], own * scale, 0.7 * size).mean() > 0.9:
            beside = places[len(own) :]
            covered = _near(beside, points * scale, size / 2).sum(axis=1)
            outside = ~np.array([ax.dataLim.contains(*place) for place in beside / scale])
            order = len(own) + np.lexsort((outside, covered, np.arange(len(beside)) // len(_ASIDE)))
        free = order[~_near(places[order], centres, (size + sizes) / 2).any(axis=1)]
        if not len(free):
            continue
        best, colour = free[0], classes.colours[c]
        aside = best >= len(own)
        ax.annotate(
            literal(name), own[0 if aside else best],
            offsets[best - len(own)] if aside else (0, 0), textcoords="offset points",
            ha="center", va="center", size=_FONT_SIZE, color="black", zorder=4, in_layout=False,
            bbox={"boxstyle": "round,pad=0.2", "facecolor": (1, 1, 1, 0.8), "edgecolor": colour},
            arrowprops={"arrowstyle": "-", "color": colour, "shrinkA": 0} if aside else None,
        )  # fmt: skip
        centres, sizes = np.r_[centres, [places[best]]], np.r_[sizes, [size]]


def _near(these: HostArray, those: HostArray, reach: HostArray) -> HostArray:
    return np.asarray((abs(these[:, None] - those) < reach).all(axis=2))


def _scale(ax: Axes) -> HostArray:
    """Estimate the printer's points to a unit of each axis. The layout is not settled yet."""
    room, spread = np.array(ax.bbox.size) * 72 / ax.figure.dpi, np.array(ax.dataLim.size)
    scale = 0.85 * room / np.where(spread > 0, spread, 1)
    aspect = ax.get_aspect()
    return scale if aspect == "auto" else (scale / [1, aspect]).min() * np.array([1, aspect])


def _typical(points: HostArray, scale: HostArray) -> HostArray:
    """Order a cluster's points by their distance from the middle of those round its medoid."""
    points = points[sample(len(points), _MOST_SPOTS)]
    places = points * scale
    distance = cdist(places, places)
    # The medoid itself would not do: that of a ring lies on its inner edge.
    around = distance[distance.sum(axis=1).argmin()].argsort()[: 1 + len(points) // 10]
    return points[np.linalg.norm(places - places[around].mean(axis=0), axis=1).argsort()]
