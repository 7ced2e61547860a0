"""Pictures of a fitted model's rows, in the view that shows its clusters."""

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from ..._arrays.typing import HostArray
from ..._table.schema import Schema
from .canvas import axes
from .plane import Plane, View
from .scatter import draw_clusters

_PROBES = 3000  # rows, on which a picture is judged
_PIXELS = 200  # across a picture, as far as an eye tells dots apart
_CLEAR = 0.95  # of the neighbours in a picture are in a row's cluster, if it shows the clusters
_BETTER = 0.03  # more of them make the map worth its loss of axes
_SPECK = 0.1  # of an axis is all that most rows take, if outliers squeeze them


class Sight(NamedTuple):
    """How the coordinates that a model clusters are shown."""

    schema: Schema
    view: View
    own_units: bool  # one or two columns are drawn in these, and more as they were clustered

    @classmethod
    def of(cls, schema: Schema, metric: object) -> "Sight":
        names = list(schema.names) if schema.names and len(schema.names) == schema.width else None
        scaled = bool(schema.scaling or schema.mapping)
        # The angles between rows are those of the scaled columns.
        own_units = scaled and 0 < schema.width <= 2 and metric != "cosine"
        if names and scaled and not own_units:
            names = None if schema.mapping else [f"{name}, scaled" for name in names]
        return cls(schema, View(metric, names, "the scaled columns" if scaled else ""), own_units)

    def seen(self, points: Any) -> Any:
        schema = self.schema
        if self.own_units:
            return schema.decoded(points)[:, : schema.width]
        one_hot = schema.categories and schema.width and not schema.mapping
        return points[:, : schema.width] if one_hot else points

    def draw(
        self, X: Any, labels: HostArray, layout: Callable[[], HostArray] | None, ax: Axes
    ) -> Axes:
        """Draw the rows, or their `layout` if that shows the clusters better or X is None."""
        plane = None if X is None else Plane.of(X := self.seen(X), self.view, _PROBES)
        shown = 0.0 if plane is None else _agreement(plane.points, labels[plane.shown])
        squeezed = plane is not None and X.shape[1] > 2 and _is_speck(plane.points)
        if layout and self.view.metric != "haversine" and (squeezed or shown < _CLEAR):
            view = View(names=["", ""])
            mapped = Plane.of(places := layout(), view, _PROBES)
            gain = _agreement(mapped.points, labels[mapped.shown]) - shown
            if plane is None or squeezed or gain > _BETTER:
                draw_clusters(places, labels, view, ax)
                ax.set(xticks=[], yticks=[], xlabel="a map on which neighbours lie together")
                ax.spines[:].set_visible(False)
                return ax
        return draw_clusters(X, labels, self.view, ax)


def _agreement(points: HostArray, labels: HostArray) -> float:
    """Return the share of the dots beside a dot that have its colour."""
    if len(points) < 8:
        return 1.0
    extent = np.ptp(points, axis=0)
    blur = np.random.default_rng(0).random(points.shape) / _PIXELS
    points = points / np.where(extent > 0, extent, 1) + blur
    return float((labels[KDTree(points).query(points, 4)[1][:, 1:]] == labels[:, None]).mean())


def _is_speck(points: HostArray) -> bool:
    low, high = np.quantile(points, [0.05, 0.95], axis=0)
    return bool((high - low < _SPECK * np.ptp(points, axis=0)).any())


def new_axes() -> Axes:
    return axes(Figure(figsize=(7, 5), layout="constrained").add_subplot())


def as_bytes(figure: Any, kind: str, dpi: int) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # one for each letter that the font lacks
        figure.savefig(stream := io.BytesIO(), format=kind, dpi=dpi)
    return stream.getvalue()
