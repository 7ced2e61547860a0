"""How a row's membership is shared among the clusters."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import bounded, in_blocks, take
from .._arrays.precision import matmul, widest
from .._arrays.typing import Array, HostArray
from .._groups.clustering import Clustering
from .._prepare.frame import FARTHEST
from .._prepare.immobile import sparse_rows
from .._prepare.particles import Particles
from .._prepare.rows import precision_of
from .._runtime.imports import importing
from .._runtime.threads import library_threads, thread_count
from .._settings import Settings

_FOLDS = 4  # of a cluster's landmarks; the nearest in each stands in for the fourth nearest of all
_IN_A_FOLD = 4, 16  # the least and the most
_LANDMARKS = 8192  # in all, while each fold has its least
_LARGEST = 1e36  # square, so that a few still add up in float32
_LEAD = 1.001  # of a row's own cluster, which float32 cannot round away


def memberships(
    clustering: Clustering,
    label: Array,
    n_labels: int,
    rows: Any,
    known: HostArray | None,
    labels: Array,
    settings: Settings,
    backend: Backend,
) -> Array:
    """Return a table of shape (rows, n_labels) whose rows sum to 1, and are largest at `labels`.

    Each cluster c is stood in for by up to 64 of its particles, so the cost does not grow with the
    size of the fit. Its score is a kernel density estimate,
    ``weight(c) * mean over its landmarks of min(1, h / d)^(D + 2)``. Here d is the row's distance
    to a landmark, on its `known` columns, h that to about the fourth nearest landmark of any
    cluster, and D the intrinsic dimension. Where another cluster outscores the row's own, the
    own score is raised to just above it.
    """
    particles, xp, label = clustering.particles, backend.xp, to_host(label)
    size = np.bincount(label + 1, to_host(particles.weight), n_labels + 1)[1:]
    (live,) = np.nonzero(size)
    marks = _landmarks(particles, label, size)
    squares = _Squares(particles, marks.ravel(), rows, known, settings, backend)
    dimension = 2.0
    if (membership := clustering.membership) is not None:
        dimension = float(np.median(to_host(membership.dimension)))
    share = backend.put(size[live] / size.sum(), np.float32)
    # A label that is no longer in use takes a column of zeros from the end.
    column = backend.put(np.where(size > 0, np.cumsum(size > 0) - 1, len(live)))
    each, dtype = backend.put(np.arange(n_labels)), squares.result_type
    in_graph = particles.source == "precomputed" and sparse.issparse(rows)

    def of_block(block: slice) -> Array:
        if in_graph:  # it lists hardly any of the landmarks
            score = (
                _votes(rows[block], label, particles.of_row, n_labels) + 1e-6 * size / size.sum()
            )
        else:
            # With the rows along the last axis, each reduction works on whole runs of memory.
            square = xp.reshape(squares.of(block), (*marks.shape, -1))
            width = xp.mean(xp.min(square, axis=(0, 2)), axis=0)
            kernel = xp.exp(
                bounded((xp.log(width) - xp.log(square)) * (dimension / 2 + 1), -50.0, 0.0)
            )
            score = xp.sum(kernel, axis=(1, 2))
            if known is not None:
                score = xp.where(backend.put(known[block].sum(axis=1) == 0), 1.0, score)
            score = xp.concat([score * share[:, None], xp.zeros_like(score[:1, :])])
            score = xp.matrix_transpose(take(score, column))
        score, own = xp.astype(score, dtype), labels[block, None] == each
        others = xp.max(xp.where(own, 0.0, score), axis=1, keepdims=True)
        score = xp.where(own, xp.maximum(score, others * _LEAD), score)
        return score / xp.sum(score, axis=1, keepdims=True)

    with library_threads(1):
        like = xp.broadcast_to(share[:1], (rows.shape[0], marks.size // 2))
        return in_blocks(of_block, like, 1 if settings.custom else thread_count(settings.n_threads))


def _landmarks(particles: Particles, label: HostArray, size: HostArray) -> HostArray:
    """Draw particles evenly by weight, in shape (clusters, folds, landmarks in a fold)."""
    live, of_rank = size[size > 0], to_host(particles.of_rank)
    count = _FOLDS * int(np.clip(_LANDMARKS // (_FOLDS * len(live)), *_IN_A_FOLD))
    order = np.random.default_rng(0).permutation(of_rank[label[of_rank] >= 0])
    order = order[np.argsort(label[order], kind="stable")]
    passed = np.cumsum(to_host(particles.weight)[order] / size[label[order]])
    wanted = np.arange(len(live))[:, None] + (np.arange(count) + 0.5) / count
    return order[np.searchsorted(passed, wanted)].reshape(len(live), _FOLDS, -1)


def _votes(graph: Any, label: HostArray, of_row: HostArray, n_labels: int) -> HostArray:
    """Count each row's listed neighbours in each cluster."""
    edges, votes = graph.tocoo(), np.zeros((graph.shape[0], n_labels + 1))
    np.add.at(votes, (edges.row, np.append(label, -1)[of_row[edges.col]]), 1)
    return votes[:, :n_labels]


class _Squares:
    """The squared distances from some particles to blocks of rows, in float32."""

    def __init__(
        self, particles: Particles, marks: HostArray, rows: Any, known: HostArray | None,
        settings: Settings, backend: Backend,
    ) -> None:  # fmt: skip
        self._particles, self._rows = particles, rows
        self._backend, self._metric, self._known = backend, settings.metric, None
        narrow = precision_of(rows) == np.float32
        self.result_type = backend.xp.float32 if narrow else widest(particles.weight)
        if particles.source == "precomputed":
            self._columns = particles.first_row[marks]
        elif particles.source in ("sparse", "bits"):
            self._there = particles.data[marks]
        elif particles.source == "dense":
            self._there = take(particles.points, backend.put(marks))
            if particles.metric is None and particles.frame.kind == "flat":
                self._known = known

    def of(self, block: slice) -> Array:
        particles, xp = self._particles, self._backend.xp
        if particles.source == "precomputed":
            square = (self._rows[block][:, self._columns].T.astype(np.float64)) ** 2
        elif particles.source == "bits":
            square = self._backend.put(self._there.distances(self._rows[block]) ** 2)
        elif particles.source == "sparse":
            with importing():
                from sklearn.metrics import pairwise_distances

            metric = "manhattan" if self._metric == "manhattan" else "euclidean"
            here = sparse_rows(self._rows[block], self._metric)
            square = pairwise_distances(self._there, here, metric=metric) ** 2
        else:
            far = FARTHEST[particles.dtype]
            here = particles.frame.enter(self._rows[block, :], particles.dtype, 1)
            square = self._between_points(bounded(here, -far, far), block)
        return xp.astype(bounded(square, 1 / _LARGEST, _LARGEST), xp.float32)

    def _between_points(self, here: Array, block: slice) -> Array:
        xp, metric = self._backend.xp, self._particles.metric
        if metric is not None:
            distance = xp.matrix_transpose(metric(here, self._there))
            return xp.astype(distance, widest(distance)) ** 2
        here, there = (xp.astype(points, widest(points)) for points in (here, self._there))
        centre = xp.mean(there, axis=0)
        here, there = xp.matrix_transpose(here - centre), there - centre
        if self._known is None:
            lengths = xp.sum(there * there, axis=1, keepdims=True)
        else:
            mask = np.ones(here.shape)  # the categories come last, and are always known
            mask[: self._known.shape[1]] = self._known[block].T
            if circles := self._particles.frame.circles:
                mask[-len(circles.axes) :] = mask[circles.axes]
            mask = xp.astype(self._backend.put(mask), here.dtype)
            here, lengths = here * mask, matmul(there * there, mask)
        square = matmul(there, -2 * here)
        square += lengths
        square += xp.sum(here * here, axis=0)
        return square
