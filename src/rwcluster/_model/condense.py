"""Choosing few particles that give all the others their labels: Hart's condensed nearest neighbour.

1. Each *stratum*, a set of particles that no level of the model divides, gets one.
2. A random sample follows, in which small strata are favoured.
3. In several rounds, particles are added whose nearest chosen one has another label.
4. Between rounds, dense ones move to the mean of those that they stand for. In many columns a
   single row is mostly noise, and which one is nearest would say little.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import invert, take
from .._arrays.hashing import mix
from .._arrays.segments import segment_totals
from .._arrays.typing import HostArray
from .._neighbours.search import Finder
from .._prepare.particles import Particles, PrepareSteps

_RANDOM_SHARE = 0.5
_ROUNDS, _LAST_ROUNDS = 8, 3
_MOVES = 8, 6, 4  # the rounds that are left at each


class Condensed(NamedTuple):
    """The chosen particles, in the order that a search wants. Each has a row for each."""

    particle: HostArray
    points: HostArray  # (chosen, columns): where it has moved to
    weight: HostArray  # of the particles that it stands for
    members: HostArray  # their number
    reach: HostArray  # the distance to the furthest of them


def subset(particles: Particles, index: HostArray, points: HostArray | None = None) -> Particles:
    """Return some particles, perhaps at other `points`, as those of an input of just these rows."""
    put = Backend.of(particles.weight).put
    rank = invert(np.argsort(to_host(particles.rank)[index]).astype(np.int32))
    placed = take(particles.points, put(index)) if points is None else put(points)
    weight = take(particles.weight, put(index))
    data = None if particles.data is None else particles.data[index]
    return replace(
        particles, points=placed, weight=weight, rank=put(rank), of_row=put(invert(rank)), data=data
    )


def condense(
    finder: Finder, steps: PrepareSteps, label: HostArray, stratum: HostArray, most: int
) -> Condensed:
    """Choose up to `most` of the finder's particles, or all if it has no more.

    `label` and `stratum` have shape (particles,). Strata run from 0, and each lies in one label.
    """
    particles = finder.particles
    weight, count = to_host(particles.weight).astype(np.float64), len(particles)
    choice = _Choice(finder, steps)
    if count <= most:
        every, kept = choice.in_search_order(np.arange(count))
        alone = np.ones(count), np.zeros(count)
        return Condensed(every, to_host(kept.points), weight[every], *alone)
    size = np.bincount(stratum, weight)
    draw = (mix(mix(to_host(particles.rank).astype(np.int64))) + 0.5) * 2.0**-32
    # A stratum's share goes with the root of its weight.
    queue = np.argsort(-np.log(draw) / weight * np.sqrt(size[stratum]), kind="stable")

    def with_sample(new: HostArray, more: float) -> HostArray:
        unused = ~choice.chosen
        unused[new] = False
        return np.r_[new, queue[unused[queue]][: max(int(more), 0)]]

    seeds = _seeds(queue, label, stratum, size)[:most]
    choice.add(with_sample(seeds, _RANDOM_SHARE * most - len(seeds)))
    for left in range(_ROUNDS, 0, -1):
        if left in _MOVES and particles.source == "dense":
            choice.move_to_means((stratum[choice.nearest] == stratum) & (label >= 0))
        free = most - int(choice.chosen.sum())
        new = _menders(choice.nearest, choice.distance, label, weight * ~choice.chosen)
        new = new[: -(-free // left)]
        # Spare room goes to more of the sample, while rounds are left to mend what that spoils.
        choice.add(with_sample(new, (free - left * len(new)) / 2 * (left > _LAST_ROUNDS)))

    index, kept = choice.in_search_order(np.flatnonzero(choice.chosen))
    nearest = np.where(choice.chosen, np.arange(count), choice.nearest)
    (served,) = np.nonzero(label[nearest] == label)
    reach = np.zeros(count)
    np.maximum.at(reach, nearest[served], choice.distance[served])
    members = np.bincount(nearest[served], minlength=count)[index]
    own = np.bincount(nearest[served], weight[served], count)[index]
    # Each stratum keeps its weight, so the clusters keep their order at every level.
    own = own * size[stratum[index]] / np.bincount(stratum[index], own)[stratum[index]]
    return Condensed(index, to_host(kept.points), own, members, reach[index])


class _Choice:
    """The particles that have been chosen so far, and every particle's nearest among them."""

    def __init__(self, finder: Finder, steps: PrepareSteps) -> None:
        self._finder, self._steps, count = finder, steps, len(finder.particles)
        self.chosen, self.nearest = np.zeros(count, bool), np.zeros(count, int)
        self.distance = np.full(count, np.inf)
        self._means = to_host(finder.particles.points[:0, :])
        self._mean_of = np.full(count, -1)  # the place in those of one that has moved

    def add(self, new: HostArray) -> None:
        if not len(new):
            return
        particles, (new, among) = self._finder.particles, self.in_search_order(new)
        queries = particles.points if particles.source == "dense" else particles.data
        found = replace(self._finder, particles=among).closest(queries)
        other, apart = (to_host(values)[:, 0] for values in found)
        nearer = apart < self.distance
        self.chosen[new] = True
        self.nearest[nearer], self.distance[nearer] = new[other[nearer]], apart[nearer]

    def move_to_means(self, counted: HostArray) -> None:
        """Move each chosen particle to the mean of the `counted` ones whose nearest it is."""
        particles, put = self._finder.particles, self._finder.resources.backend.put
        moved, own = np.unique(self.nearest[counted], return_inverse=True)
        key = np.full(len(particles), len(moved))
        key[counted] = own
        tables = None, particles.points
        size, sums = segment_totals(tables, put(key), len(moved) + 1, particles.weight)
        means = sums[:-1] / size[:-1, None]
        if particles.frame.kind != "flat":
            means /= np.linalg.norm(means, axis=1, keepdims=True).clip(1e-30)
        self._mean_of[moved] = len(self._means) + np.arange(len(moved))
        self._means = np.r_[self._means, means.astype(self._means.dtype)]
        self.distance[:] = np.inf
        self.add(np.flatnonzero(self.chosen))

    def in_search_order(self, index: HostArray) -> tuple[HostArray, Particles]:
        """Sort the numbers of some particles, and also return those where they now lie."""
        particles, resources = self._finder.particles, self._finder.resources
        if particles.source != "dense":
            return (index := np.sort(index)), subset(particles, index)
        put, mean = resources.backend.put, self._mean_of[index]
        points = to_host(take(particles.points, put(index)))
        points[mean >= 0] = self._means[mean[mean >= 0]]
        order = to_host(self._steps.spatial_order(put(points), resources.threads))
        return index[order], subset(particles, index[order], points[order])


def _seeds(queue: HostArray, label: HostArray, stratum: HostArray, size: HostArray) -> HostArray:
    """Return each stratum's first in the `queue`: one of each label, and then the heaviest."""
    seeds = queue[np.unique(stratum[queue], return_index=True)[1]]
    seeds = seeds[np.argsort(-size[stratum[seeds]], kind="stable")]
    first = np.roll(np.unique(label[seeds], return_index=True)[1], -int(label.min() < 0))
    return np.r_[seeds[first], np.delete(seeds, first)]  # noise comes after the clusters


def _menders(
    nearest: HostArray, distance: HostArray, label: HostArray, weight: HostArray
) -> HostArray:
    """Return one of each set of particles that get the same wrong label from the same chosen one.

    It is the one at their median distance. Those of the heaviest sets come first, and those of
    weight 0 do not count.
    """
    (wrong,) = np.nonzero((label[nearest] != label) & (weight > 0))
    key = nearest[wrong] * (int(label.max()) + 2) + label[wrong] + 1
    order = np.lexsort((distance[wrong], key))
    _, first, own, members = np.unique(key[order], True, True, True)
    heaviest = np.argsort(-np.bincount(own, weight[wrong[order]]), kind="stable")
    return wrong[order[first + members // 2]][heaviest]
