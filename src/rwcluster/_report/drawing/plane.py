"""The plane on which rows are shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ..._arrays.backend import to_host
from ..._arrays.typing import Array, HostArray
from . import globe
from .canvas import literal, shortened
from .table import numeric_table

_LONGEST_NAME = 44
_COMPARABLE = 5  # the greatest ratio of two spreads that are drawn to one scale

Projection = Callable[[HostArray], HostArray]


@dataclass(frozen=True)
class View:
    """What the caller knows about the columns."""

    metric: object = "euclidean"  # only "cosine" and "haversine" change the picture
    names: Sequence[str] | None = None  # of one or two columns, in place of their own
    note: str = ""  # what principal components are of, such as "the scaled columns"


@dataclass(frozen=True)
class Plane:
    shown: HostArray  # the numbers of the rows to draw
    points: HostArray  # where they lie
    rows: int  # shown or not
    titles: Sequence[str]
    aspect: float | None  # None lets each axis have its own scale
    is_map: bool
    kept: HostArray  # a mask of the caller's columns
    projection: Projection

    @classmethod
    def of(cls, X: Array, view: View, most: int) -> "Plane":
        table, names, kept = numeric_table(X)
        columns, is_map = table.shape[1], view.metric == "haversine"
        usable = np.arange(len(table))
        if columns <= 2 and not len(usable := usable[~np.isnan(table).any(axis=1)]):
            raise ValueError("Every row of X has a missing value, so there is nothing to draw.")
        shown = usable[sample(len(usable), most)]
        rows = table[shown]
        if is_map:
            projection, titles = globe.projection(rows), globe.NAMES
        elif columns > 2:
            projection, titles = _components(rows, view)
        else:
            projection, titles = _columns(view.names or names, shown, view)
        points = projection(rows)
        aspect = globe.aspect(points) if is_map else 1.0
        least, greatest = np.sort(np.ptp(points, axis=0) * [1, aspect])
        equal = columns > 1 and greatest <= _COMPARABLE * least
        return cls(
            shown, points, len(table), titles, aspect if equal else None, is_map, kept, projection
        )

    def project(self, positions: Array) -> HostArray:
        """Place the same rows later in a walk, which may have had the other columns too."""
        if positions.shape[0] != self.rows:
            raise ValueError(
                f"The walk has {positions.shape[0]:,} rows, but X has {self.rows:,}. Pass the "
                "table that was walked."
            )
        rows = np.asarray(to_host(positions))[self.shown]
        if rows.shape[1] not in (len(self.kept), self.kept.sum()):
            raise ValueError(
                f"The walk has {rows.shape[1]} columns, but X has {self.kept.sum()} of numbers. "
                "Pass the table that was walked."
            )
        return self.projection(rows[:, self.kept] if rows.shape[1] == len(self.kept) else rows)

    def frame(self, ax: Axes) -> None:
        """Name and scale the axes."""
        ax.set(xlabel=literal(self.titles[0]), ylabel=literal(self.titles[1]))
        if self.aspect:
            ax.set_aspect(self.aspect, adjustable="datalim")
        if self.is_map:
            globe.mark_degrees(ax)


def sample(count: int, most: int) -> HostArray:
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def _as_measured(rows: HostArray, view: View) -> HostArray:
    if view.metric != "cosine":
        return rows
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(length > 0, length, 1)


def _columns(
    names: Sequence[str], shown: HostArray, view: View
) -> tuple[Projection, tuple[str, str]]:
    ending = " (rows at unit length)" if view.metric == "cosine" else ""
    across, up, *_ = *(shortened(name, _LONGEST_NAME) + ending for name in names), "row"
    return lambda rows: np.c_[_as_measured(rows, view), shown][:, :2], (across, up)


def _components(rows: HostArray, view: View) -> tuple[Projection, tuple[str, str]]:
    known = np.maximum((~np.isnan(rows)).sum(axis=0), 1)
    means = (np.nansum(rows, axis=0, dtype=np.float64) / known).astype(rows.dtype)

    def filled(table: HostArray) -> HostArray:
        return _as_measured(np.where(np.isnan(table), means, table), view)

    offsets = filled(rows)
    centre = offsets.mean(axis=0, dtype=np.float64).astype(rows.dtype)
    offsets -= centre
    variance, directions = np.linalg.eigh(offsets.T @ offsets)
    shares, basis = abs(variance[:-3:-1]) / (variance.sum() or 1), directions[:, :-3:-1]
    source = f" of {view.note}\n" if view.note else " "  # one line would outgrow the axis
    across, up = (
        f"principal component {number}{source}({share:.0%} of the variance)"
        for number, share in enumerate(shares, 1)
    )
    return lambda table: (filled(table) - centre) @ basis, (across, up)
