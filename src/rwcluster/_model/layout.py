"""A map of a model's rows on which neighbours lie together: t-SNE of the groups of its graph."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from .._arrays.backend import Backend, to_host
from .._arrays.basics import bounded, in_blocks, take
from .._arrays.segments import segment_sum
from .._arrays.typing import Array, HostArray
from .._graph.build import Groups
from .._prepare.particles import Particles
from .._runtime.imports import importing
from .._settings import Settings
from .fit import fit_particles
from .local import LocalModel

_PERPLEXITY = 30  # in rows, as is usual,
_LEAST_PERPLEXITY = 12  # and in groups; with fewer, even clusters fall into islands
_STEPS = 500  # of t-SNE, of which half are the early ones
_AROUND = 6  # nearest groups, toward which a group's rows are drawn


def layout(model: LocalModel, settings: Settings) -> HostArray:
    """Return the place of each of the model's rows, with shape (rows, 2)."""
    with model.computing():
        particles, places = model.clustering.particles, np.zeros((1, 2))
        if len(particles) > 1:
            places = _places(particles, *_groups(model, settings), callable(settings.metric))
        places = places[to_host(model.clustering.of_row)]
    if model.clustering.outlying is not None and settings.missing != "error":
        places[to_host(model.clustering.outlying)] = np.nan
    return places


def _groups(model: LocalModel, settings: Settings) -> tuple[HostArray, Groups]:
    """Return each particle's group and their graph, which another merge has yet to build."""
    clustering, particle = model.clustering, slice(None)
    if clustering.graph is None:
        if not model.has_layout:
            raise ValueError("This model has no neighbour graph. Fit it again with merge='graph'.")
        plain = replace(settings, n_clusters=None, merge="graph", stop="auto", noise=False)
        clustering = fit_particles(model, np.arange(len(model.label)), plain).model.clustering
        particle = to_host(clustering.of_row)
    assert clustering.graph is not None
    assert clustering.membership is not None
    return to_host(clustering.membership.group)[particle], clustering.graph.groups


def _places(particles: Particles, group: HostArray, graph: Groups, opaque: bool) -> HostArray:
    """Lay out the groups, and spread each one's particles around it.

    The columns are `opaque` if only the caller's metric knows what they mean.
    """
    with importing():
        from sklearn.manifold import TSNE
        from sklearn.neighbors import NearestNeighbors

    used, group = np.unique(group, return_inverse=True)
    count, size = len(used), np.bincount(group)
    perplexity = max(_PERPLEXITY * count / len(group), _LEAST_PERPLEXITY)
    perplexity = min(perplexity, (count - 2) / 3 - 1)
    centres = None if opaque else _centres(particles, group, size)
    if perplexity < 1:  # too few for t-SNE
        turn = 2 * np.pi * np.arange(count) / count
        place = np.column_stack([np.cos(turn), np.sin(turn)])
        place = place if centres is None else _principal_plane(centres)
    else:
        wanted = int(3 * perplexity) + 2
        start: Any = "random"
        if centres is None:
            near = _nearest_on_the_graph(graph, used, wanted)
        else:
            near = NearestNeighbors().fit(centres).kneighbors_graph(None, wanted, "distance")
            start = _principal_plane(centres)
            start = 1e-4 * (start + np.random.default_rng(0).normal(0, 1e-3, start.shape))
        embedding = TSNE(
            perplexity=perplexity, max_iter=_STEPS, metric="precomputed", init=start,
            random_state=0, angle=0.7,
        )  # fmt: skip
        # Threads meet at every step, so on a busy machine two are a hundred times slower than one.
        with threadpool_limits(1):
            place = embedding.fit_transform(near).astype(np.float64)
    if count == len(group):
        return place[group]
    offset = np.random.default_rng(0).normal(size=(len(group), 2))
    room = np.ones(count)
    if count > 1:
        distance, other = NearestNeighbors().fit(place).kneighbors(None, min(_AROUND, count - 1))
        room = np.maximum(np.median(distance, axis=1), np.median(distance) / 2)
        if centres is not None and particles.source != "sparse":
            offset = 1e-6 * offset + _offsets(particles.points, group, centres, place, other)
    spread = np.sqrt(np.bincount(group, (offset**2).sum(axis=1)) / size)
    offset *= (0.5 * room / spread * (size > 1))[group, None]
    return place[group] + offset


def _centres(particles: Particles, group: HostArray, size: HostArray) -> Any:
    """Return the mean of each group, or None if the particles have no coordinates."""
    if particles.source == "sparse":
        members = sparse.csr_array((1 / size[group], (group, np.arange(len(group)))))
        return members @ particles.data
    if not particles.points.shape[1]:
        return None
    sums = segment_sum(particles.points, Backend.of(particles.points).put(group), len(size))
    return to_host(sums) / size[:, None]


def _principal_plane(centres: Any) -> HostArray:
    """Return two principal components of about unit spread, which set the map's overall shape."""
    with importing():
        from sklearn.utils.extmath import randomized_svd

    if sparse.issparse(centres):
        left, spread, _ = randomized_svd(centres, 10, random_state=0)
        centres = left * spread
    centres = centres - np.median(centres, axis=0)
    # Far outliers would take both components for themselves.
    length = np.linalg.norm(centres, axis=1, keepdims=True)
    centres = centres / np.maximum(length, 3 * np.median(length) + 1e-300)
    left, spread, _ = randomized_svd(centres - centres.mean(axis=0), 2, random_state=0)
    plane = np.zeros((len(centres), 2))
    plane[:, : len(spread)] = left * spread
    return plane / (plane[:, 0].std() or 1)


def _nearest_on_the_graph(graph: Groups, used: HostArray, wanted: int) -> Any:
    """Return the lengths of the shortest paths from each `used` group to its nearest others."""
    with importing():
        from scipy.sparse.csgraph import dijkstra

    borders, shape = graph.borders, (len(graph),) * 2
    edges = sparse.csr_array((np.exp(borders.log_reachability), (borders.a, borders.b)), shape)
    others, lengths = [], []
    for first in range(0, len(used), 256):
        paths = dijkstra(edges, directed=False, indices=used[first : first + 256])[:, used]
        np.fill_diagonal(paths[:, first:], np.inf)
        others.append(np.argsort(paths, axis=1, kind="stable")[:, :wanted])
        lengths.append(np.take_along_axis(paths, others[-1], axis=1).clip(None, 1e6))
    starts = np.arange(len(used) + 1, dtype=np.int32) * wanted
    entries = np.vstack(lengths).ravel(), np.vstack(others).ravel().astype(np.int32), starts
    return sparse.csr_array(entries, (len(used),) * 2)


def _offsets(
    points: Array, group: HostArray, centres: HostArray, place: HostArray, other: HostArray
) -> HostArray:
    """Move each particle toward the groups beside its own, as far as it lies toward them.

    With the centres c and their places y, a particle x of group g moves by the sum over the groups
    j in ``other[g]`` of ``(y_j - y_g) (x - c_g).(c_j - c_g) / |c_j - c_g|**2``.
    """
    backend = Backend.of(points)
    line = centres[other] - centres[:, None]
    line /= (line**2).sum(axis=2, keepdims=True).clip(1e-30)
    turn = np.einsum("gjc,gjp->gcp", line, place[other] - place[:, None])
    turn, centres = (backend.put(table, np.float32) for table in (turn, centres))
    xp, own = backend.xp, backend.put(group)

    def moved(rows: slice) -> Array:
        offset = xp.astype(bounded(points[rows, :], -1e15, 1e15), xp.float32)
        offset = offset - take(centres, own[rows])
        return xp.sum(offset[:, :, None] * take(turn, own[rows]), axis=1)

    return to_host(in_blocks(moved, points)).astype(np.float64)
