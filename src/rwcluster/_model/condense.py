"""Choosing few particles that give all the others their labels: Hart's condensed nearest neighbour.

1. Each *stratum*, a set of particles that no level of the model divides, gets one.
2. A random sample follows, in which small strata are favoured.
3. In several rounds, particles are added whose nearest chosen one has another label.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import invert, take
from .._arrays.hashing import mix
from .._arrays.typing import HostArray
from .._neighbours.search import Finder
from .._prepare.particles import Particles, PrepareSteps

_RANDOM_SHARE = 0.5
_ROUNDS, _LAST_ROUNDS = 8, 3


class Condensed(NamedTuple):
    """The chosen particles, in the order that a search wants. Each has shape (chosen,)."""

    particle: HostArray
    weight: HostArray  # of the particles that it stands for
    members: HostArray  # their number
    reach: HostArray  # the distance to the furthest of them


def subset(particles: Particles, index: HostArray) -> Particles:
    """Return some of the particles, as those of an input that has one row for each."""
    put = Backend.of(particles.weight).put
    rank = invert(np.argsort(to_host(particles.rank)[index]).astype(np.int32))
    points, weight = (take(values, put(index)) for values in (particles.points, particles.weight))
    data = None if particles.data is None else particles.data[index]
    return replace(
        particles, points=points, weight=weight, rank=put(rank), of_row=put(invert(rank)), data=data
    )


def condense(
    finder: Finder, steps: PrepareSteps, label: HostArray, stratum: HostArray, most: int
) -> Condensed:
    """Choose up to `most` of the finder's particles, or all if it has no more.

    `label` and `stratum` have shape (particles,). Strata run from 0, and each lies in one label.
    """
    particles = finder.particles
    weight, count = to_host(particles.weight).astype(np.float64), len(particles)
    if count <= most:
        every = _in_search_order(finder, steps, np.arange(count))
        return Condensed(every, weight[every], np.ones(count), np.zeros(count))
    size = np.bincount(stratum, weight)
    draw = (mix(mix(to_host(particles.rank).astype(np.int64))) + 0.5) * 2.0**-32
    # A stratum's share goes with the root of its weight.
    queue = np.argsort(-np.log(draw) / weight * np.sqrt(size[stratum]), kind="stable")
    seeds = _seeds(queue, label, stratum, size)[:most]
    chosen, nearest, distance = np.zeros(count, bool), np.zeros(count, int), np.full(count, np.inf)

    def add(new: HostArray) -> None:
        chosen[new] = True
        if len(new):
            other, apart = _closest_among(finder, steps, new)
            nearer = apart < distance
            nearest[nearer], distance[nearer] = other[nearer], apart[nearer]
            nearest[new], distance[new] = new, 0

    def fill(new: HostArray, total: float) -> HostArray:
        chosen[new] = True
        return np.r_[new, queue[~chosen[queue]][: max(int(total) - chosen.sum(), 0)]]

    add(fill(seeds, _RANDOM_SHARE * most))
    for left in range(_ROUNDS, 0, -1):
        free = most - int(chosen.sum())
        new = _menders(nearest, distance, label, weight)[: -(-free // left)]
        # Spare room goes to more of the sample, while rounds are left to mend what that spoils.
        spare = (free - left * len(new)) / 2 if left > _LAST_ROUNDS else 0
        add(fill(new, most - free + len(new) + spare))

    index = _in_search_order(finder, steps, np.flatnonzero(chosen))
    (served,) = np.nonzero(label[nearest] == label)
    reach = np.zeros(count)
    np.maximum.at(reach, nearest[served], distance[served])
    members = np.bincount(nearest[served], minlength=count)[index]
    own = np.bincount(nearest[served], weight[served], count)[index]
    # Each stratum keeps its weight, so the clusters keep their order at every level.
    own = own * size[stratum[index]] / np.bincount(stratum[index], own)[stratum[index]]
    return Condensed(index, own, members, reach[index])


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

    It is the one at their median distance. Those of the heaviest sets come first.
    """
    (wrong,) = np.nonzero(label[nearest] != label)
    key = nearest[wrong] * (int(label.max()) + 2) + label[wrong] + 1
    order = np.lexsort((distance[wrong], key))
    _, first, own, members = np.unique(key[order], True, True, True)
    heaviest = np.argsort(-np.bincount(own, weight[wrong[order]]), kind="stable")
    return wrong[order[first + members // 2]][heaviest]


def _in_search_order(finder: Finder, steps: PrepareSteps, index: HostArray) -> HostArray:
    particles = finder.particles
    if particles.source != "dense":
        return np.sort(index)
    points = take(particles.points, finder.resources.backend.put(index))
    return index[to_host(steps.spatial_order(points, finder.resources.threads))]


def _closest_among(
    finder: Finder, steps: PrepareSteps, index: HostArray
) -> tuple[HostArray, HostArray]:
    """Return each particle's nearest among those of `index`, and the distance to it."""
    particles, index = finder.particles, _in_search_order(finder, steps, index)
    among = replace(finder, particles=subset(particles, index))
    found = among.closest(particles.points if particles.source == "dense" else particles.data)
    return index[to_host(found.other)[:, 0]], to_host(found.distance)[:, 0]
