"""Category columns as coordinates, and how far apart two categories are put."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import Backend
from .._arrays.typing import HostArray
from .._constants import NEAREST
from .._engines import choose_engine
from .._nearest import closest
from .._prepare.particles import from_dense
from .._runtime.notices import warn
from .._runtime.threads import thread_count
from .._settings import Settings
from .._words import listed
from .codes import Codes, comparable

METRICS = "euclidean", "manhattan"  # to which coordinates can be added
MOST_LEVELS = 50  # each is a coordinate; rarer ones count as empty cells
# A category that the numbers foretell fully is set as far off as this many neighbours. On simulated
# mixtures, half as many left overlapping groups joined, and twice as many split clear ones.
_REACH = 128
_PROBES = 2000  # rows on which the agreement is measured
_YES_NO = dict.fromkeys(["yes", "y", "true", "t", "1"], "yes") | dict.fromkeys(
    ["no", "n", "false", "f", "0"], "no"
)


class Category(NamedTuple):
    """A column of categories in a schema. All but its name and place is learnt from its cells."""

    name: str
    place: int  # among the model's columns
    levels: Sequence[str] = ()
    has_others: bool = False  # the fit saw rarer levels too
    height: float = 0.0  # of the 1 in a row's one-hot code; 0 leaves the column out
    of_row: Any = None  # each fitted row's level, or -1; an update weighs the column again

    def coordinates(self, cells: Codes, dtype: np.dtype[np.floating]) -> HostArray:
        """Return the one-hot code of shape (rows, levels), times the height.

        An empty cell or an unknown level gets zeros, which are equally far from each level.
        """
        if not self.height:
            return np.empty((len(cells.code), 0), dtype)
        table = np.eye(len(self.levels) + 1, len(self.levels), dtype=dtype) * self.height
        return table[self.level_of_rows(cells)]

    def level_of_rows(self, cells: Codes) -> HostArray:
        """Return each row's level, or -1, and warn of values that the fit did not see."""
        places, used = self.places(cells), cells.counts() > 0
        new = np.flatnonzero(used & (places[:-1] < 0))
        if self.height and not self.has_others and len(new):
            warn(
                f"Column {self.name!r} has values that the model was not fitted with: "
                f"{listed([repr(cells.levels[i]) for i in new], 5)}. Their rows are labelled by "
                "the other columns."
            )
        return places[cells.code]

    def places(self, cells: Codes) -> HostArray:
        """Return the place of each of their levels among these, or -1, and a last -1."""
        own, theirs = (keys.to_pylist() for keys in comparable(list(self.levels), cells.levels))
        place = {level: number for number, level in enumerate(own)}
        if (
            len(answers := {_YES_NO.get(level): place[level] for level in own}) == len(own)
            and None not in answers
        ):
            place |= {word: answers[yes] for word, yes in _YES_NO.items() if yes in answers}
        return np.array([*(place.get(level, -1) for level in theirs), -1], np.int8)

    def respelled(self, cells: Codes) -> Codes:
        """Return the cells with each known level spelled as the fit saw it."""
        pairs = zip(cells.levels, self.places(cells), strict=False)
        return cells._replace(levels=[self.levels[i] if i >= 0 else level for level, i in pairs])


def learn_categories(
    categories: Sequence[Category],
    cells: Sequence[Codes],
    X: HostArray,
    weight: HostArray | None,
    settings: Settings,
) -> tuple[Category, ...]:
    """Choose each column's levels and height, given the rows' numbers X of shape (rows, width)."""
    if settings.metric not in METRICS:
        raise ValueError(
            f"Category columns need the metric 'euclidean' or 'manhattan'; got {settings.metric!r}."
            " Leave the categories out, or change the metric."
        )
    found = list(map(with_levels, categories, cells))
    if not (X.shape[1] or any(category.levels for category in found)):
        raise ValueError("The category columns are empty, and there are no numbers to cluster.")
    codes = [c.places(column)[column.code] for c, column in zip(found, cells, strict=True)]
    apart = _mismatches(codes, X, weight, settings) if X.shape[1] else np.ones(len(cells))
    heights = (apart / (2 if settings.metric == "manhattan" else 2**0.5)).tolist()
    return tuple(
        c._replace(height=h, of_row=code) for c, h, code in zip(found, heights, codes, strict=True)
    )


def with_levels(category: Category, column: Codes) -> Category:
    """Give a category its commonest levels, in alphabetical order."""
    counts = column.counts()
    used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    levels = sorted(column.levels[i] for i in used[:MOST_LEVELS])
    return category._replace(levels=levels, has_others=len(used) > MOST_LEVELS)


def _mismatches(
    codes: list[HostArray], X: HostArray, weight: HostArray | None, settings: Settings
) -> HostArray:
    """Return, for each column, the distance between rows that differ in that column alone.

    It is ``sqrt(r(128 kappa)^2 - r(1)^2)``, where r(k) is the median distance to the k-th nearest
    row by the numbers. So the nearest row of another category is as far as the k-th of one's own.
    A column that is unrelated to the numbers has kappa 0, since a gap would only slice clusters.
    """
    backend, threads = Backend.named("numpy"), thread_count(settings.n_threads)
    steps = choose_engine(settings, backend, threads, X.dtype, X.shape[1]).prepare
    particles = from_dense(X, weight, settings.metric, steps, threads, settings.periods)
    if len(particles) == 1:
        return np.ones(len(codes))
    row, count = particles.first_row, min(_REACH, max(len(particles) // 5, 2), len(particles) - 1)
    probes = np.sort(np.random.default_rng(0).permutation(np.sort(row))[:_PROBES])
    other, distance = closest(particles, X[probes], settings, backend, count + 1)
    near = row[other[:, 1:NEAREST]]
    kappa = np.array([_agreement(code[probes], code[near], code[row]) for code in codes])
    radius = np.median(distance, axis=0).astype(np.float64) * particles.frame.unit
    reached = radius[(_REACH * kappa).astype(int).clip(1, count)]
    if settings.metric == "manhattan":
        return reached - radius[1]
    return reached * np.sqrt(1 - (radius[1] / reached) ** 2)


def _agreement(own: HostArray, near: HostArray, every: HostArray) -> float:
    """Cohen's kappa between rows and their neighbours, less two standard errors of chance.

    ``kappa = (p - e) / (1 - e)``, where p is the share of pairs in one category, and e that share
    among any two rows. Empty cells count as one more category, so scattered ones lower it.
    """
    counts = np.bincount(every + 1).astype(np.float64)
    if np.count_nonzero(counts) < 2:
        return 0.0
    chance = (counts * (counts - 1)).sum() / (counts.sum() * (counts.sum() - 1))
    kappa = ((own[:, None] == near).mean() - chance) / (1 - chance)
    return float(kappa - 2 / np.sqrt(near.size / 2))
