"""Walks on most of the rows, whose neighbours come from the one search of all rows."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _constants as constants
from ..._arrays.backend import to_host
from ..._arrays.basics import along, invert, namespace, take
from ..._arrays.hashing import mix
from ..._arrays.segments import segment_min
from ..._arrays.typing import Array, HostArray
from ..._graph.build import Graph, build_graph
from ..._neighbours.search import Finder, Neighbourhood
from ..._neighbours.table import Pairs
from ..._prepare.particles import Particles
from ..._resources.resources import Resources
from ..._resources.retry import Budget
from ..._runtime.threads import run
from ..._walk.loop import Walker
from ..._walk.result import Geometry, WalkResult
from ..group_clustering import cluster_groups
from ..options import MergeOptions
from ..tree import Tree

_MOST_AT_ONCE = 2**18  # particles; more keep the threads busy in one walk, and need the memory


class Replicate(NamedTuple):
    """What one walk found, for the groups of all rows."""

    tree: Tree
    automatic: int  # its number of clusters
    leaf: HostArray  # of each group, in that tree
    noise: HostArray

    def cut(self, count: int) -> HostArray:
        return self.tree.cut(min(count, self.tree.leaves))[self.leaf]


class _Subset(NamedTuple):
    kept: Array  # a mask of the particles
    index: Array  # of the kept ones
    number: Array  # of each particle among them, or -1


def run_replicates(walk: WalkResult, graph: Graph, options: MergeOptions) -> list[Replicate]:
    particles, resources, walks = walk.particles, options.resources, int(options.settings.n_walks)
    together = resources.backend.name == "numpy" and len(particles) <= _MOST_AT_ONCE
    at_once = min(resources.threads, walks) if together else 1
    settings = replace(options.settings, method="rw2", verbose=False)
    # A group takes the result of its first row.
    first = segment_min(particles.rank, graph.group, len(graph.groups), len(particles))
    around = take(walk.neighbourhood.nearest.other, take(particles.of_rank, first))

    def replicate(number: int) -> Replicate:
        budget = Budget(resources.budget.size // at_once)
        own = Resources(resources.backend, resources.threads // at_once, budget)
        return _replicate(walk, around, options._replace(settings=settings, resources=own), number)

    return run(replicate, range(walks), at_once)


def _replicate(walk: WalkResult, around: Array, options: MergeOptions, number: int) -> Replicate:
    settings, resources = options.settings, options.resources
    xp, whole, finder = resources.backend.xp, walk.geometry, walk.neighbourhood.finder
    # 1. Leave out one fold, and take the neighbours of the rest from the table of all particles.
    subset, nearest = _draw(walk.particles, finder.seed, number), walk.neighbourhood.nearest
    particles = _kept_particles(walk.particles, subset)
    search_steps, walk_steps, graph_steps = options.steps_for(particles, settings, resources)
    width = min(constants.NEAREST, len(particles), nearest.other.shape[1])
    table = search_steps.among(nearest, subset.index, subset.number, width)

    # 2. Take one step of RW2, with this replicate's own seed.
    walked = None
    if whole.walked is not None:
        seed = int(np.random.SeedSequence([finder.seed, number]).generate_state(1)[0])
        own = Finder(particles, settings, seed, finder.steps, resources)
        walker = Walker(Neighbourhood(table, walk.neighbourhood.radius, own), walk_steps)
        pairs = None if walk.pairs is None else [_pairs_among(walk.pairs, subset)]
        walked = walker.step_once(pairs)

    def measure(a: Array, b: Array) -> Array:
        return whole.measure(take(subset.index, a), take(subset.index, b))

    # 3. Build the graph, and cluster its groups.
    min_size = float(settings.min_cluster_size)
    if len(particles) < len(walk.particles):  # the smallest cluster has lost rows too
        min_size = max(1.0, math.floor(min_size * (1 - 1 / constants.FOLDS)))
    weight = None if whole.weight is None else particles.weight
    points = take(whole.points, subset.index)
    part = Geometry(table, particles.rank, weight, points, walked, measure)
    graph = build_graph(part, min_size, graph_steps, resources)
    cluster_tree, noise, *_ = cluster_groups(graph.groups, min_size, bool(settings.noise))

    # 4. Find each original group's leaf. A row that was left out goes with its nearest kept one.
    around = take(subset.number, around)
    substitute = along(around, xp.argmax(xp.astype(around >= 0, xp.int8), axis=1)[:, None])[:, 0]
    leaf = to_host(take(graph.group, xp.where(substitute < 0, 0, substitute)))
    return Replicate(cluster_tree.tree, cluster_tree.counts[0], leaf, noise[leaf])


def _draw(particles: Particles, seed: int, number: int) -> _Subset:
    """Leave out one fold. In any FOLDS walks in a row, each particle is left out once."""
    xp, (turn, fold) = namespace(particles.rank), divmod(number, constants.FOLDS)
    key = int(np.random.SeedSequence([seed, turn], spawn_key=[0]).generate_state(1)[0])
    kept = mix(mix(xp.astype(particles.rank, xp.int64)) ^ key) % constants.FOLDS != fold
    kept = kept | (len(particles) <= constants.NEAREST)  # so few have none to spare
    return _Subset(kept, xp.astype(xp.nonzero(kept)[0], xp.int32), _numbered(kept))


def _numbered(kept: Array) -> Array:
    xp = namespace(kept)
    return xp.where(kept, xp.astype(xp.cumulative_sum(xp.astype(kept, xp.int32)), xp.int32) - 1, -1)


def _kept_particles(particles: Particles, subset: _Subset) -> Particles:
    rank = take(_numbered(take(subset.kept, particles.of_rank)), take(particles.rank, subset.index))
    points, weight = (take(values, subset.index) for values in (particles.points, particles.weight))
    return replace(particles, points=points, weight=weight, rank=rank, of_row=invert(rank))


def _pairs_among(pairs: Pairs, subset: _Subset) -> Pairs:
    pairs = Pairs(take(subset.number, pairs.own), take(subset.number, pairs.other), pairs.distance)
    return pairs.kept((pairs.own >= 0) & (pairs.other >= 0))
