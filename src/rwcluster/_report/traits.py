"""The columns that most set each cluster apart from the other rows."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays.typing import HostArray
from .._table.codes import Codes
from .periodic import Box

Column: TypeAlias = "HostArray | Codes"  # numbers, with NaN for a gap, or categories
TRAITS = 3
_BINS = 64
_LEAST_SEPARATION = 0.25
_BETWEEN = 0.1  # of the other rows lie on each side of a cluster that is called middling
_SIDES = "low", "middling", "high", "mixed"  # the last has the other rows in its midst
_CHANCE = 1.9  # Kuiper's statistic exceeds this, times sqrt(1/n + 1/m), in about 2% of samples
_VALUES = 2**21  # that are looked at to rank the columns,
_SAMPLE = 100, 2000  # within the least and the most rows of one cluster


class Numeric(NamedTuple):
    column: str
    separation: float
    typical: float  # the median in the cluster
    overall: float  # and in all rows
    quartiles: tuple[float, float]
    side: str  # one of _SIDES, against the other rows; "" if there are none, or a `box`
    dated: bool = False  # the values are days since 1970
    shares: tuple[float, float] | None = None  # of 1s in the cluster and in all rows, for a flag
    box: Box | None = None  # if the column wraps around; the quartiles may then lie outside it


class Categorical(NamedTuple):
    column: str
    separation: float
    typical: str  # the level that is most over-represented in the cluster
    share: float  # of the cluster's rows that have it
    overall: float  # and of all rows


Trait: TypeAlias = Numeric | Categorical


class _Contrast(NamedTuple):
    """Of one column, for each cluster."""

    separation: HostArray  # 0 where chance could explain it
    detail: HostArray  # the cluster's level, or its place in _SIDES; -1 if it has no values


def find_traits(
    names: list[str], columns: Sequence[Column], members: list[HostArray], boxes: Mapping[str, Box]
) -> list[list[Trait]]:
    """Return the traits of each cluster, given its rows. The last entry of `members` is the noise.

    A column's separation is the largest difference, over all ranges of its values or all its
    levels, between the share of the cluster and the share of the other rows that fall there. For
    numbers that is Kuiper's statistic. It does not depend on units, and sees a cluster that lies
    between two others. It is measured on a sample, but the typical values are those of all rows.
    """
    most = int(np.clip(_VALUES // max(1, len(names) * len(members)), *_SAMPLE))
    generator = np.random.default_rng(0)
    parts = [
        generator.choice(rows, most, replace=False) if len(rows) > most else rows
        for rows in members
    ]
    sample, cluster = np.concatenate(parts), np.repeat(range(len(parts)), list(map(len, parts)))
    stands_for = np.array([len(rows) / max(1, min(most, len(rows))) for rows in members])
    contrasts = [_contrast(column, sample, cluster, stands_for) for column in columns]
    separation = np.array([c.separation for c in contrasts]).reshape(len(names), len(members))

    @cache
    def overall(place: int) -> HostArray:
        column = columns[place]
        if isinstance(column, Codes):
            return _shares(column)
        return np.median(comparable(place, column))

    def comparable(place: int, values: HostArray) -> HostArray:
        known, box = values[np.isfinite(values)], boxes.get(names[place])
        return box.unwrapped(known) if box else known

    @cache
    def flag_share(place: int) -> float | None:
        column: Any = columns[place]
        return float(np.nanmean(column)) if is_flag(column) else None

    def trait(place: int, number: int, alone: bool) -> Trait:
        column, rows, detail = columns[place], members[number], contrasts[place].detail[number]
        start = names[place], math.nan if alone else float(separation[place, number])
        if isinstance(column, Codes):
            share = _shares(column.at(rows))[detail]
            return Categorical(
                *start, column.levels[detail], float(share), float(overall(place)[detail])
            )
        values = column[rows]
        low, middle, high = np.quantile(comparable(place, values), [0.25, 0.5, 0.75]).tolist()
        of_all = float(overall(place))
        if box := boxes.get(names[place]):
            return Numeric(
                *start, box.wrapped(middle), box.wrapped(of_all), (low, high), "", box=box
            )
        found = Numeric(*start, middle, of_all, (low, high), "" if alone else _SIDES[detail])
        if (share_of_all := flag_share(place)) is None:
            return found
        return found._replace(shares=(float(np.nanmean(values)), share_of_all))

    found = []
    for number, rows in enumerate(members[:-1]):
        alone = len(rows) == sum(map(len, members))  # then there is nothing to set it apart from
        best = np.argsort(-separation[:, number].round(2), kind="stable")
        telling = (
            p
            for p in best
            if (contrasts[p].detail[number] >= 0 if alone else separation[p, number])
        )
        found.append(
            [trait(p, number, alone) for p, _ in zip(telling, range(TRAITS), strict=False)]
        )
    return found


def is_flag(values: HostArray) -> bool:
    """Say whether a column holds both 0 and 1, and nothing else but gaps."""
    for some in (values[:100], values):  # most columns show at once that they are not
        if not ((some == 0) | (some == 1) | (some != some)).all():
            return False
    return bool((values == 0).any() and (values == 1).any())


def _shares(column: Codes) -> HostArray:
    counts = column.counts()
    return counts / max(1, counts.sum())


def _contrast(
    column: Column, sample: HostArray, cluster: HostArray, stands_for: HostArray
) -> _Contrast:
    if isinstance(column, Codes):
        known = column.code[sample] >= 0
        levels, code, counts = np.unique(
            column.code[sample][known], return_inverse=True, return_counts=True
        )
        common = np.argsort(-counts, kind="stable")[: _BINS - 1]
        place = np.full(len(levels), _BINS - 1)  # the last bin holds all rarer levels
        place[common] = range(len(common))
        bins = place[code]
    else:
        values = column[sample]
        ordered = np.sort(values[known := np.isfinite(values)])
        bins = np.searchsorted(ordered[:: len(ordered) // _BINS + 1], values[known], "right") - 1
    if not known.any():
        return _Contrast(np.zeros(len(stands_for)), np.full(len(stands_for), -1))
    table = np.bincount(cluster[known] * _BINS + bins, minlength=len(stands_for) * _BINS)
    table = table.reshape(-1, _BINS)
    weighed = table * stands_for[:, None]
    own, rest = (
        t / t.sum(axis=1, keepdims=True).clip(1) for t in (weighed, weighed.sum(axis=0) - weighed)
    )
    if isinstance(column, Codes):
        lead = (own - rest)[:, : len(common)]
        separation, detail = lead.max(axis=1), levels[common][lead.argmax(axis=1)]
    else:
        lead = np.cumsum(own - rest, axis=1)
        lower, higher = lead.max(axis=1).clip(0), -lead.min(axis=1).clip(None, 0)
        separation, between = lower + higher, np.minimum(lower, higher) > _BETWEEN
        detail = np.where(
            between,
            np.where(lead.argmax(axis=1) < lead.argmin(axis=1), 3, 1),
            np.where(lower > higher, 0, 2),
        )
    inside = table.sum(axis=1)
    with np.errstate(divide="ignore"):
        chance = _CHANCE * np.sqrt(1 / inside + 1 / (inside.sum() - inside))
    # Even a few rows are set apart by a column in which they hardly overlap with the others.
    needed = np.where(np.isfinite(chance), chance.clip(_LEAST_SEPARATION, 0.9), np.inf)
    return _Contrast(np.where(separation > needed, separation, 0.0), detail)
