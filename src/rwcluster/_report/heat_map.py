"""Each column's mean in each cluster, with flags and categories as shares."""

from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._table.codes import Codes
from .periodic import Box
from .traits import Column, is_flag
from .wording import in_units, percent, printable

_MOST_VALUES = 50  # of a category; with more it is an ID, or free text
_COMMONEST = 12  # values of a category that get a line
_YES = {"yes", "y", "true", "t", "1"}
_CHANCE = 4.0  # standard deviations of the chi-squared statistic, since many columns are tried
_SOLID = 30  # rows
_FULL_COLOUR = 1.5  # standard deviations from the mean of all rows


class Line(NamedTuple):
    """A column of numbers, or one value of a category."""

    column: str
    name: str  # that of the column, with the value if it is a category's
    means: HostArray  # (clusters,): NaN where a cluster has no values
    overall: float
    deviation: float  # of all rows
    explained: float  # the share of the variance that lies between the clusters; 0 if by chance
    kind: str  # "number", "share" or "date"
    counts: HostArray  # (clusters,): the rows that have a value
    box: Box | None  # if the column wraps around; the means are then circular

    def standard_score(self, value: float) -> float:
        """Return how many deviations a value lies above the mean of all rows."""
        apart = self.box.difference(value, self.overall) if self.box else value - self.overall
        return float(np.nan_to_num(apart / self.deviation)) if self.deviation else 0.0

    def text(self, value: float) -> str:
        if value != value:
            return ""
        if self.kind == "share":
            return percent(value)
        return in_units(float(value), self.deviation, self.kind == "date")


def measure(
    name: str, column: Column, cluster: HostArray, count: int, dated: bool, box: Box | None
) -> list[Line]:
    """Return the lines of one column. `cluster` gives each row's, and is `count` for noise."""
    lines = []
    for title, values in _numbers(name, column):
        if not (known := np.isfinite(values)).any():
            continue
        own, values = (cluster, values) if known.all() else (cluster[known], values[known])
        with np.errstate(all="ignore"):
            sizes = np.bincount(own, minlength=count + 1)
            points = box.on_circle(values) if box else values
            means, overall, deviation = _moments(points, own, sizes)
            # Rounding can give equal values a deviation.
            varies = deviation and values.min() < values.max()
            between = np.nansum(sizes * abs((means - overall) / deviation) ** 2) if varies else 0
            if box:
                means, overall = box.at_angle(means), box.at_angle(overall)
                deviation = box.difference(values, overall).std()
        freedom = np.count_nonzero(sizes) - 1
        real = between > min(freedom + _CHANCE * (np.sqrt(2 * freedom) + 1), 0.8 * len(values))
        kind = "date" if dated else "share" if title != name or is_flag(values) else "number"
        spread = float(overall), float(deviation), float(between / len(values) * real)
        lines.append(Line(name, title, means[:count], *spread, kind, sizes[:count], box))
    return lines


def _moments(values: HostArray, cluster: HostArray, sizes: HostArray) -> tuple[Any, Any, Any]:
    """Return each cluster's mean, and the mean and deviation of all values, real or complex."""
    sums: HostArray = np.bincount(cluster, values.real, len(sizes))
    if np.iscomplexobj(values):
        sums = sums + 1j * np.bincount(cluster, values.imag, len(sizes))
    return sums / sizes, values.mean(dtype=sums.dtype), abs(values.std(dtype=sums.dtype))


def _numbers(name: str, column: Column) -> Iterator[tuple[str, HostArray]]:
    if not isinstance(column, Codes):
        yield name, column
        return
    counts = column.counts()
    if (used := np.count_nonzero(counts)) > min(_MOST_VALUES, max(counts.sum() / 2, 2)):
        return
    shown = np.argsort(-counts, kind="stable")[: min(used, _COMMONEST)].tolist()
    if used == 2:  # one share says it all
        shown = [own for own in shown if column.levels[own].lower() in _YES][:1] or shown[1:]
    for own in shown:
        values = np.where(column.code < 0, np.nan, column.code == own)
        yield f"{name} = {column.levels[own]}", values


def heat_map_html(lines: list[Line], clusters: list[int], heads: list[str]) -> str:
    """Return a table with a column for each of these clusters, whose `heads` are markup."""

    def cell(line: Line, cluster: int) -> str:
        value = line.means[cluster]
        apart = line.standard_score(value) if line.explained else 0
        depth = 0.7 * min(abs(apart) / _FULL_COLOUR, 1) ** 0.7
        colour = "230 97 60" if apart > 0 else "66 146 214"
        return f'<td style="background:rgb({colour}/{depth:.2f})">{line.text(value)}</td>'

    head = "".join(f"<th>{text}</th>" for text in ["", "all rows", *heads])
    body = "".join(
        f"<tr><th>{escape(printable(line.name, 60))}</th><td>{line.text(line.overall)}</td>"
        f"{''.join(cell(line, own) for own in clusters)}</tr>"
        for line in lines
    )
    return f'<div class="heat"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def ranges(lines: list[Line], most: int) -> Iterator[str]:
    """Say how far the columns that differ most between the clusters run, one sentence for each."""
    said: set[str] = set()
    with_ends = [line for line in lines if line.box is None]  # a circle has no lowest value
    for line in sorted(with_ends, key=lambda line: -line.explained):
        # A mean of a handful of rows is extreme by chance.
        (solid,) = np.nonzero(line.counts >= np.clip(line.counts.max() / 10, 1, _SOLID))
        if line.explained and line.column not in said and len(said) < most and len(solid) > 1:
            said.add(line.column)
            low, high = solid[np.argsort(line.means[solid], kind="stable")[[0, -1]]]
            yield (
                f"{'The share with ' * (line.name != line.column)}"
                f"{printable(line.name, 60)} runs from {line.text(line.means[low])} in cluster "
                f"{low} to {line.text(line.means[high])} in cluster {high}, and is "
                f"{line.text(line.overall)} overall."
            )
