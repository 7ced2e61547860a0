"""The questions that a fitted model answers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import take
from .._arrays.precision import precision
from .._arrays.typing import Array, HostArray
from .._groups.clustering import Clustering
from .._prepare.checks import check_count
from .._prepare.rows import checked_input
from .._runtime.retry import explained_memory
from .._settings import Settings
from .._table.columns import Codes
from .._table.encoding import Encoded, Encoding, checked_numbers, without_gaps
from .._table.gaps import sampled
from .exemplars import exemplars
from .predict import place_rows
from .soft_labels import memberships


def far_strength(fitted: Array) -> float:
    """Return a membership strength that hardly any row in a cluster has, given the fitted rows'."""
    fitted = to_host(fitted)
    return 0.2 * float(np.median(fitted[fitted > 0])) if fitted.any() else 0.0


class Model(NamedTuple):
    clustering: Clustering
    label: Array  # of each particle
    numbers: int  # that clusters have been given; after an update, some may no longer be in use
    encoding: Encoding = Encoding()
    weight_unit: float = 1.0  # the sample weight of a particle of weight 1

    @contextmanager
    def computing(self) -> Iterator[Backend]:
        backend = Backend.of(self.label)
        with backend.current(), explained_memory(backend):
            yield backend

    def encode(self, numbers: Any, cells: list[Codes], settings: Settings) -> Encoded:
        """Check new rows, and treat them as the fitted ones were treated."""
        encoding = self.encoding
        with self.computing() as backend:
            X, known = checked_numbers(numbers, encoding, settings)
            rows = without_gaps(X, known, None if known is None else self._donors(), settings)
            X = checked_input(encoding.with_categories(rows.X, cells), settings.metric, backend)
        return rows._replace(X=X)

    def _donors(self) -> HostArray:
        if self.encoding.donors is not None:
            return self.encoding.donors
        particles = self.clustering.particles
        if particles.source != "dense":
            raise ValueError("The model was fitted on sparse rows, so X cannot have gaps.")
        chosen = Backend.of(self.label).put(sampled(np.arange(len(particles))))
        points = take(particles.points, take(particles.of_rank, chosen))
        return to_host(particles.frame.leave(points, particles.dtype))[:, : self.encoding.width]

    def predict(self, rows: Encoded, settings: Settings) -> tuple[Array, Array | None]:
        """Return the rows' labels, and their probabilities if the model has any."""
        with self.computing() as backend:
            particle, outlying, strength = place_rows(self.clustering, rows.X, settings, backend)
            labels, xp = take(self.label, particle), backend.xp
            labels = labels if outlying is None else xp.where(outlying, -1, labels)
            if strength is not None:
                dtype = rows.X.dtype if sparse.issparse(rows.X) else precision(rows.X)
                strength = backend.bring(xp.where(labels < 0, 0.0, strength), dtype)
            if rows.gaps is None:
                return labels, strength
            labels, strength = self.allowing_for_gaps(
                rows, to_host(labels), to_host(strength), settings
            )
            return backend.put(labels), None if strength is None else backend.put(strength)

    def allowing_for_gaps(
        self, rows: Encoded, labels: HostArray, strength: Any, settings: Settings
    ) -> tuple[HostArray, Any]:
        """Give -1 to the unplaced, and weaken rows whose known columns fit other clusters too."""
        assert rows.gaps is not None
        labels, known = np.where(rows.gaps.unplaced, -1, labels), rows.gaps.known
        if strength is None:
            return labels, None
        strength, put = np.where(labels < 0, 0, strength), Backend.of(self.label).put
        (gappy,) = np.nonzero(~known.all(axis=1) & (labels >= 0))
        X, step = to_host(rows.X), max(1, 2**24 // self.numbers)
        for part in (gappy[first : first + step] for first in range(0, len(gappy), step)):
            shares = self._memberships(put(X[part]), known[part], put(labels[part]), settings)
            strength[part] *= to_host(shares).max(axis=1)
        return labels, strength

    def memberships(self, rows: Encoded, settings: Settings) -> Array:
        # The strengths of rows with gaps would take a second pass of memberships, so skip them.
        labels, _ = self.predict(Encoded(rows.X), settings)
        if rows.gaps is None:
            return self._memberships(rows.X, None, labels, settings)
        labels, _ = self.allowing_for_gaps(rows, to_host(labels), None, settings)
        # With no column to go by, a row is shared out by the clusters' sizes.
        known = rows.gaps.known & ~rows.gaps.unplaced[:, None]
        return self._memberships(rows.X, known, Backend.of(self.label).put(labels), settings)

    def _memberships(
        self, X: Any, known: HostArray | None, labels: Array, settings: Settings
    ) -> Array:
        with self.computing() as backend:
            of_fit = self.clustering, self.label, self.numbers
            return memberships(*of_fit, X, known, labels, settings, backend)

    def labels_of_rows(self) -> Array:
        """Return the labels of all the rows that it holds."""
        with self.computing():
            return self.clustering.labels_of_rows(self.label)

    def exemplars(self) -> list[HostArray]:
        with self.computing():
            return exemplars(self.clustering, self.label, self.numbers)

    def cut(self, count: int) -> Array:
        clustering = self._with_tree()
        check_count(count, clustering.of_row.shape[0])
        with self.computing():
            return clustering.labels_of_rows(clustering.cut(count).label)

    def linkage(self) -> HostArray:
        return self._with_tree().linkage()

    def _with_tree(self) -> Clustering:
        if self.clustering.hierarchy.tree is None:
            raise ValueError(
                "merge=None builds no hierarchy. Fit with merge='graph' or 'centroid'."
            )
        return self.clustering
