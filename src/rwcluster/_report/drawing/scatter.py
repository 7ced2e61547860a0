"""Pictures of the rows: where they are, and where they walk."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from ..._arrays.typing import Array, HostArray
from ..._walk.state import WalkState
from .badges import name_points
from .canvas import axes
from .colours import Classes, colour_of
from .legend import add_legend
from .plane import Plane, View

_MOST_POINTS = 50_000
_MOST_MOVING = 10_000
_MOST_TRAILS = 3_000


def draw_clusters(X: Array, labels: Array, view: View, ax: Axes | None = None) -> Axes:
    plane = Plane.of(X, view, _MOST_POINTS)
    ax, colours = _set_out(plane, labels, ax)
    _dots(ax, plane.points, colours)
    return ax


def draw_trails(
    X: Array, states: Iterable[WalkState], labels: Array, view: View, ax: Axes | None = None
) -> Axes:
    plane = Plane.of(X, view, _MOST_TRAILS)
    paths = np.stack(_frames(plane, states), axis=1)
    ax, colours = _set_out(plane, labels, ax)
    ax.add_collection(LineCollection(list(paths), colors=colours, linewidths=0.7, alpha=0.6))
    _dots(ax, plane.points, colours).set_alpha(0.35)
    ax.scatter(paths[:, -1, 0], paths[:, -1, 1], s=4, color="0.15", linewidths=0, zorder=3)
    return ax


def draw_animation(
    X: Array, states: Iterable[WalkState], labels: Array, view: View, ax: Axes | None = None
) -> FuncAnimation:
    plane = Plane.of(X, view, _MOST_MOVING)
    frames = _frames(plane, states)
    ax, colours = _set_out(plane, labels, ax)
    _dots(ax, plane.points, "0.88")
    dots = _dots(ax, plane.points, colours)

    def draw(step: int) -> list[Any]:
        dots.set_offsets(frames[step])
        return [dots, ax.set_title(f"step {step}")]

    # Most of the movement is early, so later frames skip more steps.
    steps = np.unique(np.geomspace(1, len(frames), 120).round().astype(int)) - 1
    return FuncAnimation(ax.figure, draw, steps.tolist(), interval=120)  # type: ignore[arg-type]


def _frames(plane: Plane, states: Iterable[WalkState]) -> list[HostArray]:
    return [plane.points, *(plane.project(state.positions) for state in states)]


def _set_out(plane: Plane, labels: Array, ax: Axes | None) -> tuple[Axes, Any]:
    """Draw all but the rows. Return the axes, and the colours of the rows that are shown."""
    classes = None if labels is None else Classes.of(labels)
    if classes is not None and len(classes.of_row) != plane.rows:
        raise ValueError(f"X has {plane.rows:,} rows, but labels has {len(classes.of_row):,}.")
    ax = axes(ax)
    plane.frame(ax)
    if classes is None:
        return ax, colour_of(0)
    of_point = classes.of_row[plane.shown]
    ax.update_datalim(plane.points)
    add_legend(ax, classes)
    name_points(ax, classes, plane.points, of_point)
    return ax, classes.colours[of_point]


def _dots(ax: Axes, points: HostArray, colours: Any) -> PathCollection:
    size = float(np.clip(12_000 / len(points), 1, 24))
    x, y = points.T
    return ax.scatter(x, y, s=size, color=colours, linewidths=0, rasterized=True)
