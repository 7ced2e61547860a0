"""Simulated inputs, taken through the first four stages of a fit."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from rwcluster import RandomWalkClustering
from rwcluster._engines import place_of
from rwcluster._fit import start_walk
from rwcluster._graph.build import Groups, build_graph
from rwcluster._prepare.rows import checked_input
from rwcluster._resources.team import Team
from rwcluster._runtime.threads import thread_count
from rwcluster._walk.loop import walk_to_the_end

from .simulation import Sample
from .targets import class_weights

Result = TypeVar("Result")


class Labelled(NamedTuple):
    groups: Groups
    classes: Any  # see `class_weights`
    min_cluster_size: float


def labelled_graph(sample: Sample) -> Labelled | None:
    """Return the graph of groups, or None if there is only one group."""
    settings = RandomWalkClustering(n_threads=1, **sample.parameters)._settings()
    backend = place_of(settings, sample.X)
    weight = np.ones(len(sample.label)) if sample.weight is None else sample.weight.astype(float)
    rows = checked_input(sample.X, settings.metric, backend)
    walker, engine = start_walk(rows, weight, settings, backend, Team())
    if len(walker.particles) == 1:
        return None
    walk_to_the_end(walker)
    size = float(settings.min_cluster_size)
    graph = build_graph(walker.geometry(), size, engine.graph, walker.resources)
    group, groups = graph.group, graph.groups
    weight *= groups.weight.sum() / weight.sum()
    capped, leaf = groups.capped(size), group[walker.particles.of_row]
    classes = class_weights(leaf, sample.label, weight * (capped.weight / groups.weight)[leaf])
    return Labelled(capped, classes, size) if len(groups) > 1 else None


def _start_worker() -> None:
    threadpool_limits(1)
    warnings.simplefilter("ignore", UserWarning)


def for_each(work: Callable[[int], Result | None], seeds: Iterable[int]) -> list[Result]:
    """Do the work for each seed on all cores, and keep what it finds, in order."""
    with multiprocessing.get_context("spawn").Pool(thread_count(None), _start_worker) as pool:
        return [found for found in pool.imap(work, seeds, 16) if found is not None]
