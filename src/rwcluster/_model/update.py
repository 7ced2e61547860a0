"""Adding rows to a model: a new fit of all rows, in which clusters keep their numbers."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import namespace, take
from .._arrays.typing import Array, HostArray
from .._nearest import NOT_SPARSE
from .._prepare.bits import Bits
from .._prepare.checks import check_each_weight, checked_rows, wrong_weights
from .._resources.team import Team
from .._settings import Settings
from .._table.codes import Codes
from .._table.encoding import Encoded, checked_numbers, learn_scaled
from .._table.gaps import Gaps
from .._table.schema import Schema, Values
from .fit import fit_known
from .interface import Fitted
from .known import NOTHING_KNOWN, Known, Label
from .local import LocalModel
from .relabel import renumbered

_INSIDE = 0.1  # membership strength


def updated(
    model: LocalModel, values: Values, sample_weight: Array | None, known: Any, settings: Settings
) -> Fitted[LocalModel]:
    """Return the fit of the model's rows and the new ones. It labels only the new."""
    if model.clustering.particles.source == "precomputed":
        raise ValueError(
            "partial_fit cannot add to precomputed distances. Fit those of all rows instead."
        )
    if model.is_small:
        raise ValueError(
            "partial_fit clusters all rows anew, and this model was saved with only some of its "
            "own. Fit the old and the new rows together."
        )
    if model.edited and settings.merge != "graph":
        raise ValueError("partial_fit can keep a split or a join only with merge='graph'.")
    particles = model.clustering.particles
    kind = particles.data.metric if particles.source == "bits" else particles.frame.kind
    if kind not in ("flat", settings.metric):
        raise ValueError(f"The model holds its rows as metric={kind!r} needs them. Set it back.")
    with model.computing() as backend:
        old, old_weight = _rows_of(model, settings)
        schema, count = model.schema, len(old_weight)
        if schema.mapping is None:
            new = _checked(values.numbers, schema, settings, backend)
            weight = _weights(old_weight, sample_weight, new.shape[0])
            schema, rows = _encoded_together(
                schema, _stacked(old, new), values.categories, weight, settings
            )
        else:
            rows = _mapped_together(model, old, model.encode(values, settings), settings)
            weight = _weights(old_weight, sample_weight, rows.X.shape[0] - count)
        before, added = to_host(model.labels_of_rows()), Known.of(known, rows.X.shape[0] - count)
        everyone = (model.known or NOTHING_KNOWN).followed_by(added, count)
        followed = labelled = everyone if everyone.labels else None
        if model.edited:
            near = _firm_labels(model, values, settings) if added else np.empty(0, np.int64)
            followed = _held(everyone, np.where(old_weight > 0, before, -1), near)
        fitted = fit_known(schema, rows, weight, followed, settings, Team(), where=backend)
        if model.edited:  # the labels that held the rows were not the caller's
            fitted = fitted._replace(model=fitted.model._replace(known=labelled, edited=True))
        after = to_host(fitted.labels_)[:count]
        number = kept_numbers(before, after, old_weight, model.n_labels, fitted.n_clusters_)
        fitted = _latest(
            renumbered(fitted, number, model.n_labels), count, Backend.of(values.numbers)
        )
    backend.make_room_for(Backend.of(values.numbers))
    return fitted


def _firm_labels(model: LocalModel, values: Values, settings: Settings) -> HostArray:
    """Return the clusters that new rows lie well inside, and -1 for the other rows."""
    labels, strength = map(to_host, model.predict(values, settings))
    return np.where(strength > _INSIDE, labels, -1)


def _held(known: Known, before: HostArray, near: HostArray) -> Known:
    """Return labels that hold each old row in the cluster that it was in `before`.

    A new row joins the cluster that has most old rows of its label. A label that is new names the
    cluster that its rows are `near`, if that has no name yet, and else starts a cluster.
    """
    old = known.rows < len(before)
    numbers = np.unique(before[before >= 0])
    labels: list[Label] = [f"cluster {number}" for number in numbers]
    cluster, code = before[known.rows[old]], {}
    unnamed = set(numbers.tolist()) - set(cluster.tolist())
    for own in np.unique(known.code[~old]).tolist():
        if not len(theirs := cluster[(known.code[old] == own) & (cluster >= 0)]):
            theirs = near[known.rows[~old & (known.code == own)] - len(before)]
            theirs = theirs[np.isin(theirs, list(unnamed))]
        if len(theirs):
            unnamed.discard(number := int(np.bincount(theirs).argmax()))
            code[own] = int(np.searchsorted(numbers, number))
        else:
            code[own] = len(labels)
            labels.append(known.labels[own])
    (rows,) = np.nonzero(before >= 0)
    new = np.array([code[own] for own in known.code[~old].tolist()], np.int64)
    codes = np.r_[np.searchsorted(numbers, before[rows]), new]
    return Known(tuple(labels), np.r_[rows, known.rows[~old]], codes)


def kept_numbers(
    before: HostArray, after: HostArray, weight: HostArray, used: int, count: int
) -> HostArray:
    """Return a number for each of `count` clusters, given the old rows' labels before and after.

    An old cluster passes its number to the new one that has most of its weight. Where several
    meet, the one that brings most wins. The other new clusters get numbers from `used` on.
    """
    overlap = sparse.csr_array((weight, (before + 1, after + 1)), (used + 1, count + 1))[1:]
    heir, brought = overlap.argmax(axis=1).ravel() - 1, overlap.max(axis=1).toarray().ravel()
    number = np.full(count, -1)
    for old in np.argsort(-brought, kind="stable"):
        if heir[old] >= 0 and number[heir[old]] < 0:
            number[heir[old]] = old
    number[number < 0] = used + np.arange(np.count_nonzero(number < 0))
    return number


def _rows_of(model: LocalModel, settings: Settings) -> tuple[Any, HostArray]:
    """Rebuild the scaled numbers and their weights. A row of weight 0 is put at its particle."""
    clustering, particles = model.clustering, model.clustering.particles
    weight = model.row_weights()
    if particles.source == "bits":
        return particles.data[to_host(clustering.of_row)], weight
    if particles.source == "sparse":
        return particles.data[clustering.of_row], weight
    points = particles.frame.leave(particles.points, particles.dtype)
    if model.schema.mapping is not None:
        return take(points, clustering.of_row), weight
    rows = take(points[:, : model.schema.width], clustering.of_row)
    if clustering.outlying is not None and settings.missing != "error":  # so they stay -1
        rows = namespace(rows).where(clustering.outlying[:, None], np.nan, rows)
    return rows, weight


def _checked(numbers: Any, schema: Schema, settings: Settings, backend: Backend) -> Any:
    """Check the new rows alone, so that an error gives their own row numbers."""
    if not schema.width:
        return backend.put(numbers)
    X = checked_numbers(numbers, schema, settings)[0]
    if settings.on_bits:
        return Bits.of(X, str(settings.metric))
    return checked_rows(X, backend, allow_nan=settings.missing != "error")


def _weights(old: HostArray, sample_weight: Array | None, count: int) -> HostArray | None:
    new = np.ones(count) if sample_weight is None else np.asarray(to_host(sample_weight), float)
    if new.shape not in ((), (count,)):
        raise wrong_weights(new.shape, count)
    check_each_weight(new := np.broadcast_to(new, count))
    weight = np.r_[old, new]
    return None if (weight == 1).all() else weight


def _stacked(old: Any, new: Any) -> Any:
    if isinstance(old, Bits):
        return old.followed_by(new)
    if sparse.issparse(old):
        return sparse.vstack([old, sparse.csr_array(new)], format="csr")
    if sparse.issparse(new):
        raise ValueError(NOT_SPARSE)
    return namespace(old).concat([old, new])


def _encoded_together(
    schema: Schema, X: Any, new: tuple[Codes, ...], weight: HostArray | None, settings: Settings
) -> tuple[Schema, Encoded]:
    """Choose the donors and weigh the categories anew. The scaling stays, and X has it already."""
    cells = tuple(
        Codes.stacked([Codes(list(c.levels), c.of_row), c.respelled(codes)])
        for c, codes in zip(schema.categories, new, strict=True)
    )
    unscaled = Schema(
        schema.width, schema.names, categories=schema.categories, carried=schema.carried,
        periods=None if schema.periods is None else np.array(schema.scaled_periods),
    )  # fmt: skip
    found, rows = learn_scaled(
        unscaled, Values(to_host(X) if cells else X, cells), weight, settings
    )
    return replace(schema, donors=found.donors, categories=found.categories), rows


def _mapped_together(model: LocalModel, old: Array, new: Encoded, settings: Settings) -> Encoded:
    """Stack the coordinates of ``scale="auto"``, whose mapping stays as the first fit learnt it."""
    outlying, count, added = model.clustering.outlying, old.shape[0], new.X.shape[0]
    left_out = outlying is not None and settings.missing != "error"
    if new.gaps is None and not left_out:
        return Encoded(_stacked(old, new.X))
    known, nowhere = np.ones((count + added, model.schema.width), bool), np.zeros(added, bool)
    gaps = new.gaps or Gaps(known[count:], nowhere, nowhere)
    known[count:], before = gaps.known, to_host(outlying) if left_out else np.zeros(count, bool)
    gaps = Gaps(known, np.r_[before, gaps.absent], np.r_[before, gaps.unplaced])
    return Encoded(_stacked(old, new.X), gaps)


def _latest(fitted: Fitted[LocalModel], first: int, home: Backend) -> Fitted[LocalModel]:
    """Keep the results of the rows from `first` on, and bring all results `home`."""
    positions, centres, support = (
        fitted.positions_,
        fitted.cluster_centers_,
        fitted.cluster_support_,
    )
    if positions is not None:
        positions = positions[first:, :]
        positions = positions if sparse.issparse(positions) else home.bring(positions)
    return fitted._replace(
        labels_=home.bring(fitted.labels_[first:]),
        probabilities_=home.bring(fitted.probabilities_[first:]),
        positions_=positions,
        cluster_centers_=home.bring(centres),
        cluster_support_=None if support is None else home.bring(support),
        walk_lengths_=home.bring(fitted.walk_lengths_),
    )
