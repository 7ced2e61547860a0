"""Category columns as coordinates, and how far apart two categories are put."""

import re
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from .._arrays.backend import Backend
from .._arrays.typing import HostArray
from .._constants import NEAREST
from .._engines import choose_engine
from .._model.nearest import closest
from .._prepare.particles import from_dense
from .._runtime.threads import thread_count
from .._settings import Settings
from .._words import listed
from .columns import Codes

MOST_LEVELS = 50  # each is a coordinate; rarer ones count as empty cells
# A category that the numbers foretell fully is set as far off as this many neighbours. On simulated
# mixtures, half as many left overlapping groups joined, and twice as many split clear ones.
_REACH = 128
_PROBES = 2000  # rows on which the agreement is measured
_YES_NO = dict.fromkeys(["yes", "y", "true", "t", "1"], "yes") | dict.fromkeys(
    ["no", "n", "false", "f", "0"], "no"
)


class Category(NamedTuple):
    name: str
    place: int  # among the model's columns
    levels: list[str]  # the commonest first
    has_others: bool  # the fit saw rarer levels too
    height: float  # of the 1 in a row's one-hot code; 0 leaves the column out

    def coordinates(self, cells: Codes, dtype: np.dtype[np.floating]) -> HostArray:
        """An empty cell or an unknown level gets zeros, which are equally far from each level."""
        if not self.height:
            return np.empty((len(cells.code), 0), dtype)
        table = np.eye(len(self.levels) + 1, len(self.levels), dtype=dtype) * self.height
        return table[self._places(cells)[cells.code]]

    def _places(self, cells: Codes) -> HostArray:
        exact = {level: place for place, level in enumerate(self.levels)}
        keys = Counter(map(_spelled_plainly, self.levels))
        loose = {key: exact[level] for level in exact if keys[key := _spelled_plainly(level)] == 1}
        places = [
            exact.get(level, -1 if self.has_others else loose.get(_spelled_plainly(level), -1))
            for level in cells.levels
        ]
        used = np.bincount(cells.code + 1, minlength=len(places) + 1)[1:] > 0
        new = [repr(cells.levels[i]) for i in np.flatnonzero(used & (np.array(places) < 0))]
        if new and not self.has_others:
            warnings.warn(
                f"Column {self.name!r} has values that the model was not fitted with: "
                f"{listed(new, 5)}. Their rows are labelled by the other columns.",
                stacklevel=2,
            )
        return np.array([*places, -1])


def _spelled_plainly(level: str) -> str:
    """Files of different formats write one value as True, true or yes, and as 2 or 2.0."""
    level = re.sub(r"^(-?\d+)[.,]0*$", r"\1", level.casefold())
    return _YES_NO.get(level, level)


def learn_categories(
    cells: dict[int, tuple[str, Codes]], X: HostArray, weight: HostArray | None, settings: Settings
) -> tuple[Category, ...]:
    """Choose each column's levels and height, beside the numbers X."""
    if settings.metric not in ("euclidean", "manhattan"):
        raise ValueError(
            f"Category columns need the metric 'euclidean' or 'manhattan'; got {settings.metric!r}."
            " Leave the categories out, or change the metric."
        )
    codes = [column.code for _, column in cells.values()]
    apart = _mismatches(codes, X, weight, settings) if X.shape[1] else np.ones(len(cells))
    heights = apart / (2 if settings.metric == "manhattan" else 2**0.5)
    found = []
    for (place, (name, column)), height in zip(cells.items(), heights, strict=True):
        counts = np.bincount(column.code + 1, minlength=len(column.levels) + 1)[1:]
        used = sorted(np.flatnonzero(counts), key=lambda i: (-counts[i], column.levels[i]))
        levels = [column.levels[i] for i in used[:MOST_LEVELS]]
        found.append(Category(name, place, levels, len(used) > MOST_LEVELS, float(height)))
    if not (X.shape[1] or any(category.levels for category in found)):
        raise ValueError("The category columns are empty, and there are no numbers to cluster.")
    return tuple(found)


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
    particles = from_dense(X, weight, settings.metric, steps, threads)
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
    among any two rows. Empty cells are left out.
    """
    pairs = (own[:, None] >= 0) & (near >= 0)
    counts = np.bincount(every[every >= 0]).astype(np.float64)
    if not pairs.any() or np.count_nonzero(counts) < 2:
        return 0.0
    chance = (counts * (counts - 1)).sum() / (counts.sum() * (counts.sum() - 1))
    kappa = ((own[:, None] == near)[pairs].mean() - chance) / (1 - chance)
    return float(kappa - 2 / np.sqrt(pairs.sum() / 2))
