"""The model that one process holds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import namespace, take
from .._arrays.typing import Array, HostArray
from .._engines import place_of
from .._groups.clustering import Clustering
from .._prepare.checks import check_count
from .._prepare.errors import counting_from, row_number
from .._prepare.rows import checked_input, precision_of
from .._resources.retry import explained_memory
from .._runtime.memory import parse_size
from .._settings import Settings
from .._table.encoding import Encoded, encode
from .._table.frames import read_for_model
from .._table.gaps import sampled
from .._table.schema import Schema, Values
from .exemplars import exemplars
from .known import Known, Label
from .placing import place_rows
from .record import pack, unpack
from .soft_labels import memberships

_BATCH_MEMORY = 400_000_000  # for rows whose categories become many coordinates,
_COORDINATE_BYTES = 128  # with all the copies that the search makes of each


def far_strength(fitted: Array) -> float:
    """Return a membership strength that hardly any row in a cluster has, given the fitted rows'."""
    fitted = to_host(fitted)
    return 0.2 * float(np.median(fitted[fitted > 0])) if fitted.any() else 0.0


class LocalModel(NamedTuple):
    """A `Model` with all its rows at hand. It can also be updated, described and stored."""

    clustering: Clustering
    label: Array  # (particles,)
    n_labels: int  # that clusters have been given; after an update, some may no longer be in use
    schema: Schema = Schema()
    weight_unit: float = 1.0  # the sample weight of a particle of weight 1
    known: Known | None = None
    edited: bool = False  # by hand, so that an update has to keep each row in its cluster
    is_small: bool = False  # its rows only stand for those of the fit; see `small`

    def record(self) -> dict[str, Any]:
        """Return the model as plain values and NumPy arrays. docs/formats.md lists them."""
        return pack(self.clustering, self.schema) | {
            "label": to_host(self.label),
            "numbers": self.n_labels,
            "encoding": self.schema.record(),
            "weight_unit": self.weight_unit,
            "known": self.known and tuple(self.known),
            "edited": self.edited,
            "small": self.is_small,
        }

    @classmethod
    def from_record(
        cls, record: dict[str, Any], metric: object, backend: Backend | None = None
    ) -> "LocalModel":
        backend, schema = backend or Backend.named("numpy"), Schema.from_record(record["encoding"])
        clustering, label = unpack(record, schema, metric, backend), backend.put(record["label"])
        known = None
        if record.get("known"):
            labels, rows, code = record["known"]
            known = Known(tuple(labels), rows, code)
        rest = record["weight_unit"], known, record.get("edited", False), record.get("small", False)
        return cls(clustering, label, record["numbers"], schema, *rest)

    def local(self, use: str) -> "LocalModel":
        return self

    def read(self, X: Any, missing: str) -> Values:
        return read_for_model(X, self.schema, missing)

    def placed_for(self, X: Any, settings: Settings) -> "LocalModel":
        if self._stays_on_host:
            return self
        return self.on(place_of(settings, X, fitting=False), settings.metric)

    def on(self, backend: Backend, metric: object) -> "LocalModel":
        """Return the model on `backend`. One of sparse rows or distances stays on the host."""
        stays = backend == Backend.of(self.label) or self._stays_on_host
        return self if stays else self.from_record(self.record(), metric, backend)

    @property
    def _stays_on_host(self) -> bool:
        return self.clustering.particles.source in ("sparse", "precomputed")

    @property
    def is_dense(self) -> bool:
        return self.clustering.particles.source == "dense"

    @property
    def has_layout(self) -> bool:
        """Without its graph, nothing is left of precomputed distances to make a map from."""
        clustering = self.clustering
        return clustering.graph is not None or clustering.particles.source != "precomputed"

    @contextmanager
    def computing(self) -> Iterator[Backend]:
        """Make the model's device the current one, and explain a lack of memory there."""
        backend = Backend.of(self.label)
        with backend.current(), explained_memory(backend):
            yield backend

    def encode(self, values: Values, settings: Settings) -> Encoded:
        """Check new rows, and treat them as the fitted ones were treated."""
        with self.computing() as backend:
            rows = encode(self.schema, values, self.donors, settings)
            return rows._replace(X=checked_input(rows.X, settings.metric, backend))

    def donors(self) -> HostArray:
        if self.schema.donors is not None:
            return self.schema.donors
        particles = self.clustering.particles
        if particles.source != "dense":
            raise ValueError("The model was fitted on sparse rows, so X cannot have gaps.")
        chosen = Backend.of(self.label).put(sampled(np.arange(len(particles))))
        points = take(particles.points, take(particles.of_rank, chosen))
        return to_host(particles.frame.leave(points, particles.dtype))[:, : self.schema.width]

    def _batches(self, values: Values, settings: Settings) -> Iterator[Encoded]:
        """Encode rows. With categories, take only as many at once as the memory limit allows."""
        if not self.schema.categories or self.schema.mapping:
            yield self.encode(values, settings)
            return
        memory = min(parse_size(settings.memory_limit or _BATCH_MEMORY), _BATCH_MEMORY)
        step = max(256, memory // _COORDINATE_BYTES // self.clustering.particles.points.shape[1])
        for first in range(0, values.numbers.shape[0] or 1, step):
            with counting_from(row_number(first)):
                rows = self.encode(values.at(slice(first, first + step)), settings)
            yield rows

    def predict(self, values: Values, settings: Settings) -> tuple[Array, Array | None]:
        found = (self._label(rows, settings) for rows in self._batches(values, settings))
        labels, strength = zip(*found, strict=True)
        return _joined(labels, values), None if strength[0] is None else _joined(strength, values)

    def _label(self, rows: Encoded, settings: Settings) -> tuple[Array, Array | None]:
        """Return the rows' labels, and their membership strengths if the model has any."""
        with self.computing() as backend:
            particle, outlying, strength = place_rows(self.clustering, rows.X, settings, backend)
            labels, xp = take(self.label, particle), backend.xp
            labels = labels if outlying is None else xp.where(outlying, -1, labels)
            if strength is not None:
                strength = backend.bring(xp.where(labels < 0, 0.0, strength), precision_of(rows.X))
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
        X, step = to_host(rows.X), max(1, 2**24 // self.n_labels)
        for part in (gappy[first : first + step] for first in range(0, len(gappy), step)):
            shares = self._shares(put(X[part]), known[part], put(labels[part]), settings)
            strength[part] *= to_host(shares).max(axis=1)
        return labels, strength

    def memberships(self, values: Values, settings: Settings) -> Array:
        """Return shares of shape (rows, n_labels) that sum to 1 in each row."""
        found = []
        for rows in self._batches(values, settings):
            # The strengths of rows with gaps would take a second pass of memberships, so skip them.
            labels = self._label(Encoded(rows.X), settings)[0]
            if rows.gaps is not None:
                labels, _ = self.allowing_for_gaps(rows, to_host(labels), None, settings)
                labels = Backend.of(self.label).put(labels)
            found.append(self.memberships_given(rows, labels, settings))
        return _joined(found, values)

    def memberships_given(self, rows: Encoded, labels: Array, settings: Settings) -> Array:
        """As `memberships`, for encoded rows that have their labels."""
        # With no column to go by, a row is shared out by the clusters' sizes.
        known = rows.gaps and rows.gaps.known & ~rows.gaps.unplaced[:, None]
        return self._shares(rows.X, known, labels, settings)

    def _shares(self, X: Any, known: HostArray | None, labels: Array, settings: Settings) -> Array:
        known = None if self.schema.mapping else known  # its coordinates mix the columns
        with self.computing() as backend:
            of_fit = self.clustering, self.label, self.n_labels
            return memberships(*of_fit, X, known, labels, settings, backend)

    def labels_of_rows(self) -> Array:
        """Return the labels of all the rows that it holds."""
        with self.computing():
            return self.clustering.labels_of_rows(self.label)

    def row_weights(self) -> HostArray:
        """Return the sample weight of each row that it holds. Equal rows share theirs evenly."""
        particles = self.clustering.particles
        own = to_host(particles.of_row)
        each = to_host(particles.weight) * self.weight_unit / np.bincount(own + 1)[1:]
        return np.append(each, 0.0)[own]

    def clusters(self, count: int) -> HostArray:
        """Return each particle's cluster in a cut, in no order, and with noise in one nearby."""
        with self.computing():
            return to_host(self.clustering.hierarchy.cut(count, self.clustering.particles))

    def at_levels(self, levels: Sequence[int]) -> tuple["LocalModel", HostArray]:
        """Return a model whose labels are codes, and each code's cluster at each of these levels.

        That table has shape (codes + 1, levels). Its last row is -1, for the code of noise.
        """
        label = to_host(self.label)
        count, firm = self.n_clusters, label >= 0
        with self.computing() as backend:
            cuts = [label if n == count else to_host(self.with_tree().cut(n).label) for n in levels]
            code = np.zeros(np.count_nonzero(firm), np.int64)
            for cut in cuts:
                pair = code * (int(cut.max()) + 2) + cut[firm] + 1
                _, first, code = np.unique(pair, return_index=True, return_inverse=True)
            table = np.column_stack([np.append(cut[firm][first], -1) for cut in cuts])
            label = np.full(len(label), -1)
            label[firm] = code
            return self._replace(label=backend.put(label), n_labels=len(first)), table

    def names(self) -> list[Label | None]:
        """Return the known label of each cluster, by its number."""
        if self.known is None:
            return [None] * self.n_labels
        return self.known.names(to_host(self.labels_of_rows())[self.known.rows], self.n_labels)

    def exemplars(self) -> list[HostArray] | None:
        if self.is_small:
            return None
        with self.computing():
            return exemplars(self.clustering, self.label, self.n_labels)

    def cut(self, count: int, like: Array) -> Array:
        clustering = self.with_tree()
        check_count(count, clustering.of_row.shape[0])
        with self.computing():
            own = self.edited and count == self.n_clusters
            label = self.label if own else clustering.cut(count).label
            return Backend.of(like).bring(clustering.labels_of_rows(label))

    @property
    def n_clusters(self) -> int:
        """The number of clusters, some of whose numbers may be out of use."""
        return int(np.count_nonzero(np.bincount(to_host(self.label) + 1)[1:]))

    def linkage(self) -> HostArray:
        return self.with_tree().linkage()

    def with_tree(self) -> Clustering:
        """Return the clustering, or say that it has no hierarchy."""
        if self.clustering.hierarchy.tree is None:
            raise ValueError(
                "merge=None builds no hierarchy. Fit with merge='graph' or 'centroid'."
            )
        return self.clustering


def _joined(parts: Sequence[Array], values: Values) -> Array:
    """Return the results of all batches, in the library of the rows."""
    whole = parts[0] if len(parts) == 1 else namespace(parts[0]).concat(parts)
    return Backend.of(values.numbers).bring(whole)
