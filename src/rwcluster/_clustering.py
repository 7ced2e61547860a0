"""A finished walk as a clustering, which can be recut, exported and asked about new rows."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ._engines import make_engine
from ._engines.cpu.order import spatial_order, take_rows
from ._merge.graph import NEAREST
from ._merge.hierarchy import Hierarchy, bundle, centroid_hierarchy
from ._merge.steps import graph_hierarchy
from ._merge.tree import group_sums
from ._prepare.particles import Particles, invert, working_type
from ._runtime import forest
from ._runtime.backend import Backend, to_host
from ._runtime.memory import tile_budget
from ._runtime.threads import thread_count
from ._runtime.typing import HostArray
from ._settings import Settings
from ._walk.loop import Walker


def check_count(count: int | None, rows: int) -> None:
    if count is not None and count > rows:
        raise ValueError(
            f"n_clusters={count} is more than the number of rows (n_samples={rows}). Lower "
            "n_clusters, or leave it None."
        )


def nearest_particles(
    particles: Particles, X: HostArray, settings: Settings, backend: Backend
) -> HostArray:
    """Return the particle that started nearest to each row."""
    threads = thread_count(settings.n_threads)
    queries = particles.frame.enter(X)
    if working_type(queries, particles.dtype) != particles.dtype:
        queries = queries.clip(-1e15, 1e15)  # float32 cannot tell near from far out there anyway
    order = spatial_order(queries, threads)
    budget = tile_budget(settings.memory_limit, 0, backend.free_memory())
    engine = make_engine(particles, settings, backend, budget, threads)
    index, _ = engine.nearest(1, slice(0, len(X)), take_rows(queries, order, threads))
    return index[invert(order), 0]


@dataclass(frozen=True)
class Clustering:
    """Everything on the host that a fitted estimator keeps."""

    particles: Particles
    of_row: HostArray  # each row's particle; the nearest one for a row of weight 0
    clump: HostArray
    hierarchy: Hierarchy | None

    @classmethod
    def after(cls, walker: Walker, X: HostArray, backend: Backend) -> "Clustering":
        particles, settings, threads = walker.particles, walker.settings, walker.threads
        positions = np.ascontiguousarray(to_host(walker.positions), np.float64)
        if settings.merge == "graph" and not walker.walk_lengths:
            clump = forest.singletons(len(particles))  # without a step nothing has collided
        else:
            clump = walker.engine.components(walker.positions, walker.rules.collision)

        def pairwise(a: HostArray, b: HostArray) -> HostArray:
            if not callable(settings.metric):
                return np.asarray(cdist(a, b))
            on_device = (backend.put(rows, particles.dtype) for rows in (a, b))
            return np.abs(np.asarray(to_host(settings.metric(*on_device)), np.float64))

        hierarchy = None
        if settings.merge == "centroid":
            hierarchy = centroid_hierarchy(particles, clump, positions, threads)
        elif settings.merge == "graph":
            walked = None if callable(settings.metric) else positions
            nearest = walker.nearest(NEAREST)
            hierarchy = graph_hierarchy(particles, clump, nearest, walked, pairwise, threads)

        of_row = particles.of_row
        if (absent := of_row < 0).any():
            of_row = of_row.copy()
            of_row[absent] = nearest_particles(particles, X[absent], settings, backend)
        return cls(particles, of_row, clump, hierarchy)

    def cut(self, count: int | None) -> tuple[HostArray, HostArray]:
        """Return each particle's cluster, numbered from the largest, and the clusters' centres."""
        hierarchy, particles = self.hierarchy, self.particles
        if hierarchy is None:
            cluster = self.clump
        else:
            count = count or hierarchy.natural_count
            if count > hierarchy.most_clusters:
                _warn_too_few(count, hierarchy)
            cluster = hierarchy.cut(min(count, hierarchy.most_clusters))
        size = np.bincount(cluster, particles.weight)
        centres = group_sums(cluster, particles.points, particles.weight) / size[:, None]
        order = np.lexsort((*centres.T[::-1].round(6), -size))
        return invert(order)[cluster], particles.frame.leave(centres[order])

    def linkage(self) -> HostArray:
        """Return the hierarchy over the rows in SciPy's form."""
        assert self.hierarchy is not None
        tree = bundle(self.of_row).under(self.hierarchy.complete(), self.of_row)
        # A join may be cheaper than one before it, but heights have to rise.
        cost = np.minimum.accumulate(tree.cost[::-1])[::-1]
        # Taking logs of the gaps keeps one wide gap from flattening the rest of a dendrogram.
        paid = cost[np.isfinite(cost)]
        fall = np.cumsum(np.log1p(np.diff(paid, append=paid[-1:]))[::-1])[::-1]
        height = np.r_[np.zeros(len(cost) - len(paid)), np.exp(-fall / 3)]
        height *= np.linspace(1, 0.999, len(cost))[::-1]
        size = tree.accumulate(np.ones(tree.leaves))[tree.leaves :]
        return np.column_stack([np.sort(tree.children, axis=1), height, size])


def _warn_too_few(count: int, hierarchy: Hierarchy) -> None:
    found = hierarchy.most_clusters
    if found == len(hierarchy.group):
        cause = f"X has only {found} distinct rows. Lower n_clusters."
    else:
        cause = f"the walk left only {found} clumps. Lower n_neighbors, or use merge='graph'."
    warnings.warn(f"Found fewer clusters than n_clusters={count}: {cause}", stacklevel=4)
