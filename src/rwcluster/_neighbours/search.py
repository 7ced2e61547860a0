"""Choosing a search for the data, and running it once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import arange_like, asarray_like, bounded, in_blocks, median, namespace, take
from .._arrays.typing import Array
from .._prepare.landmarks import choose_landmarks, landmark_sketch
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._settings import Settings
from .approximate import approximate_nearest
from .bits import bits_nearest
from .given import given_closest, given_nearest
from .library import library_nearest, sparse_distances
from .metric import metric_nearest
from .products import nearest_by_products, screen_for
from .radius import choose_radius
from .screen import Screen
from .steps import SearchSteps
from .table import Neighbours

FEW_COLUMNS = 12  # under this the tree is the quickest exact search
FEWEST_COLUMNS = 5  # up to this it is as quick as the approximate one
_TREE_SHARE = 0.04  # of the cells; past it a query's walk through the tree costs more than products
_CELL, _CELLS, _QUERIES, _AROUND = 64, 256, 16, 1024  # the sample that measures that share


@dataclass(frozen=True)
class Finder:
    """Answers all questions about who is near the particles' starting points."""

    particles: Particles
    settings: Settings
    seed: int
    steps: SearchSteps
    resources: Resources

    @cached_property
    def way(self) -> str:
        """One of: tree, products, approximate, metric, sparse, bits and precomputed."""
        particles, (count, columns) = self.particles, self.particles.points.shape
        if particles.source != "dense":
            return particles.source
        if particles.metric is not None:
            return "metric"
        probed, settings = constants.PROBES * constants.CELL_ROWS, self.settings
        wanted = settings.search == "approximate" and settings.engine != "dense"
        approximate = wanted and count > 2 * probed and columns > FEWEST_COLUMNS
        if columns < FEW_COLUMNS:
            slow = approximate and _reached_share(particles.points) * count > probed / 2
            return "approximate" if slow else "tree"
        share = _TREE_SHARE * (2 * probed / count if approximate else 1)
        if columns <= self.steps.widest_tree and _tree_is_quick(particles.points, share):
            return "tree"
        return "approximate" if approximate else "products"

    @cached_property
    def screen(self) -> Screen:
        """How matrix products rule out pairs of particles."""
        points, count = self.particles.points, table_width(self.settings)
        return screen_for(points, points, count, self.steps, self.resources)

    def nearest(self, count: int) -> Neighbours:
        """Return each particle's nearest. Every process of a team has to ask."""
        team, size = self.resources.team, len(self.particles)
        if self.way == "precomputed":
            return given_nearest(self.particles, count)
        found = self._search(team.share(size), count)
        return Neighbours(*(team.gather(part, size, self.resources.backend) for part in found))

    def closest(self, queries: Any, count: int = 1) -> Neighbours:
        """Return the nearest particles of other points, which are in the particles' frame."""
        if self.way == "precomputed":
            return given_closest(self.particles, queries, bool(self.settings.noise))
        return self._search(queries, count)

    def _search(self, asked: Any, count: int) -> Neighbours:
        particles, steps, resources = self.particles, self.steps, self.resources
        if self.way == "bits":
            queries = particles.data[asked] if isinstance(asked, slice) else asked
            return bits_nearest(particles.data, queries, count, steps.nearest_bits, resources)
        points = particles.data if self.way == "sparse" else particles.points
        queries = asked
        if isinstance(asked, slice):
            queries = points if asked.stop - asked.start == len(particles) else points[asked, :]
        # The cells repay their making only over many queries.
        if self.way == "approximate" and queries.shape[0] > constants.PROBES * constants.CELL_ROWS:
            return approximate_nearest(particles, asked, count, self.seed, steps, resources)
        if self.way == "tree" or (self.way == "approximate" and points.shape[1] < FEW_COLUMNS):
            return steps.tree_nearest(particles, asked, count, resources)
        manhattan = self.settings.metric == "manhattan"
        if self.way == "sparse" or (manhattan and isinstance(points, np.ndarray)):
            return library_nearest(points, particles.rank, queries, count, manhattan, resources)
        if self.way == "metric":
            return metric_nearest(particles, queries, count, resources)
        screen = self.screen if isinstance(asked, slice) else None
        other = nearest_by_products(
            points, particles.rank, queries, count, steps, resources, screen
        )
        own = arange_like(other, queries.shape[0])
        return Neighbours(other, steps.pair_distances(queries, own, points, other))

    def measure(self, a: Array, b: Array) -> Array:
        """Return the distances between pairs of particles."""
        particles, data = self.particles, self.particles.data
        if self.way == "bits":
            return self.resources.backend.put(data.between(to_host(a), data, to_host(b)))
        if self.way == "sparse":
            return sparse_distances(data, a, data, b, self.settings.metric == "manhattan")
        if self.way == "precomputed":
            if sparse.issparse(data):  # it tells nothing of pairs that it does not list
                return np.full(len(a), 1e3 * (float(data.max()) or 1.0))
            return data[particles.first_row[a], particles.first_row[b]].astype(np.float64)
        points, xp = particles.points, namespace(a)
        if particles.metric is None:
            return self.steps.pair_distances(points, a, points, b[:, None])[:, 0]
        blocks = (slice(i, min(i + 32, a.shape[0])) for i in range(0, a.shape[0], 32))
        tiles = (particles.metric(take(points, a[s]), take(points, b[s])) for s in blocks)
        return xp.concat([xp.linalg.diagonal(tile) for tile in tiles])

    def sketch(self, nearest: Neighbours) -> Array:
        """Return coordinates whose Euclidean distances are roughly those of the metric."""
        points = self.particles.points
        if self.particles.metric is None or len(self.particles) == 1:
            return points
        if callable(self.settings.metric):  # the columns may mean anything to it
            marks = take(
                self.particles.of_rank, asarray_like(points, choose_landmarks(points.shape[0]))
            )
            metric, there = self.particles.metric, take(points, marks)
            distance = in_blocks(lambda rows: metric(points[rows, :], there), points)
            return landmark_sketch(distance, marks)
        return points * self.stretch(nearest)

    def stretch(self, nearest: Neighbours) -> float:
        """Return the typical ratio of the metric's distances to Euclidean ones."""
        points, every = self.particles.points, 1 + len(self.particles) // 256
        other, distance = (table[::every, -1:] for table in nearest)
        own = arange_like(other, other.shape[0]) * every
        apart = self.steps.pair_distances(points, own, points, other)
        return median((distance / bounded(apart, 1e-30))[:, 0])


class Neighbourhood(NamedTuple):
    """What stage 2 gives."""

    nearest: Neighbours
    radius: float  # in the particles' frame
    finder: Finder
    wider: Neighbours | None = None  # see `SearchSteps.product_width`


def table_width(settings: Settings) -> int:
    spare = constants.SPARE_NEIGHBOURS if settings.n_walks > 1 else 0
    return max(constants.NEAREST + spare, 0 if settings.radius else int(settings.n_neighbors))


def widest_table(settings: Settings, steps: SearchSteps, columns: int) -> int:
    return max(table_width(settings), steps.product_width if columns >= FEW_COLUMNS else 0)


def find_neighbours(finder: Finder) -> Neighbourhood:
    particles, settings = finder.particles, finder.settings
    width = table_width(settings)
    widened = finder.way == "products" and settings.one_step and settings.max_iter > 0
    found = finder.nearest(min(max(width, finder.steps.product_width * widened), len(particles)))
    nearest = found.first(width)
    if settings.radius is not None:
        radius = particles.frame.inner_length(float(settings.radius))
    elif particles.source != "dense":
        radius = 0.0  # nothing walks
    else:
        b, threads = int(settings.n_neighbors), finder.resources.threads
        radius = choose_radius(particles, b, nearest, finder.nearest, threads)
    return Neighbourhood(nearest, radius, finder, None if found is nearest else found)


def _tree_is_quick(points: Array, most: float) -> bool:
    # In many columns the sample is large, and an eighth of it mostly decides the matter.
    hopeless = points.shape[1] > 2 * FEW_COLUMNS and _reached_share(points, 8) > 8 * most
    return not hopeless and _reached_share(points) < most


def _reached_share(points: Array, fewer: int = 1) -> float:
    """Estimate the share of the tree's small cells that a query cannot rule out by their boxes."""
    xp, count = namespace(points), points.shape[0]
    if count < 2 * _AROUND:
        return 1.0

    def spread(size: int, most: int) -> Array:
        starts = np.unique(np.linspace(0, count // size - 1, most).astype(np.int64)) * size
        return take(points, asarray_like(points, starts[:, None] + np.arange(size)))

    cells, around = spread(_CELL, _CELLS // fewer), spread(_AROUND, _QUERIES // fewer)
    query = around[:, _AROUND // 3, None, :]
    squares = xp.sort(xp.sum((around - query) ** 2, axis=-1), axis=1, stable=False)
    gap = bounded(xp.maximum(xp.min(cells, axis=1) - query, query - xp.max(cells, axis=1)), 0.0)
    reached = xp.sum(gap * gap, axis=-1) < squares[:, constants.NEAREST, None]
    return float(xp.mean(xp.astype(reached, xp.float32)))
