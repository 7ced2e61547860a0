"""Adding rows to a model: a new fit of all rows, in which clusters keep their numbers."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import take
from .._arrays.typing import Array, HostArray
from .._prepare.checks import check_each_weight, wrong_weights
from .._runtime.team import Team
from .._settings import Settings
from .._table.columns import Codes
from .._table.encoding import Encoded, checked_numbers, donors_among
from .._table.fit import fit_encoded
from .._table.gaps import Gaps
from .model import Model
from .nearest import NOT_SPARSE
from .results import Fitted


def updated(
    model: Model, numbers: Any, cells: list[Codes], sample_weight: Array | None, settings: Settings
) -> Fitted:
    """Return the fit of the model's rows and the new ones. It labels only the new."""
    if model.clustering.particles.source == "precomputed":
        raise ValueError(
            "partial_fit cannot add to precomputed distances. Fit those of all rows instead."
        )
    with model.computing() as backend:
        old, old_weight = _rows_of(model)
        model = _with_new_donors(model, old, old_weight, numbers, settings)
        new, count = model.encode(numbers, cells, settings), len(old_weight)
        weight = _weights(old_weight, sample_weight, new.X.shape[0])
        rows = _stacked(model, old, new, backend)
        fitted = fit_encoded(model.encoding, rows, weight, settings, Team())
        assert isinstance(fitted.model, Model)
        before, after = to_host(model.labels_of_rows()), to_host(fitted.labels_)[:count]
        number = kept_numbers(before, after, old_weight, model.numbers, fitted.n_clusters_)
        return _renumbered(fitted, fitted.model, number, model.numbers, count, Backend.of(numbers))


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


def _rows_of(model: Model) -> tuple[Any, HostArray]:
    """Rebuild the encoded rows and their weights. One of weight 0 is put at its particle."""
    particles, of_row = model.clustering.particles, model.clustering.of_row
    own = to_host(particles.of_row)
    each = to_host(particles.weight) * model.weight_unit / np.bincount(own + 1)[1:]
    weight = np.append(each, 0.0)[own]
    if particles.source == "sparse":
        return particles.data[of_row], weight
    return take(particles.frame.leave(particles.points, particles.dtype), of_row), weight


def _weights(old: HostArray, sample_weight: Array | None, count: int) -> HostArray | None:
    new = np.ones(count) if sample_weight is None else np.asarray(to_host(sample_weight), float)
    if new.shape not in ((), (count,)):
        raise wrong_weights(new.shape, count)
    check_each_weight(new := np.broadcast_to(new, count))
    weight = np.r_[old, new]
    return None if (weight == 1).all() else weight


def _with_new_donors(
    model: Model, old: Any, weight: HostArray, numbers: Any, settings: Settings
) -> Model:
    """A new group's gaps have to be filled from its own rows."""
    encoding, donors = model.encoding, None
    if settings.missing == "nearest" and not sparse.issparse(old):
        X, known = checked_numbers(numbers, encoding, settings)
        if known is not None:
            X = np.vstack([to_host(old)[weight > 0, : encoding.width], to_host(X)])
            donors = donors_among(X, ~np.isnan(X), None, settings)
    return model._replace(encoding=replace(encoding, donors=donors))


def _stacked(model: Model, old: Any, new: Encoded, backend: Backend) -> Encoded:
    if sparse.issparse(old):
        return Encoded(sparse.vstack([old, sparse.csr_array(new.X)], format="csr"))
    if sparse.issparse(new.X):
        raise ValueError(NOT_SPARSE)
    X, count = backend.xp.concat([old, new.X]), old.shape[0]
    outlying = model.clustering.outlying
    if new.gaps is None and outlying is None:
        return Encoded(X)
    known = np.ones((X.shape[0], model.encoding.width), bool)
    absent, unplaced = np.zeros((2, X.shape[0]), bool)
    if new.gaps is not None:
        known[count:], absent[count:], unplaced[count:] = new.gaps
    if outlying is not None:  # where these rows were is no longer known, so they stay -1
        absent[:count] = unplaced[:count] = to_host(outlying)
    return Encoded(X, Gaps(known, absent, unplaced))


def _renumbered(
    fitted: Fitted, model: Model, number: HostArray, used: int, first: int, home: Backend
) -> Fitted:
    used = max(used, int(number.max()) + 1)
    backend = Backend.of(model.label)
    table = backend.put(np.r_[-1, number])

    def by_number(values: Array | None) -> Array | None:
        if values is None:
            return None
        spread = np.full((used, *values.shape[1:]), np.nan, to_host(values).dtype)
        spread[number] = to_host(values)
        return home.put(spread)

    assert fitted.positions_ is not None
    positions = fitted.positions_[first:, :]
    return fitted._replace(
        model=model._replace(label=take(table, model.label + 1), numbers=used),
        labels_=home.bring(take(table, fitted.labels_[first:] + 1)),
        probabilities_=home.bring(fitted.probabilities_[first:]),
        positions_=positions if sparse.issparse(positions) else home.bring(positions),
        cluster_centers_=by_number(fitted.cluster_centers_),
        cluster_support_=by_number(fitted.cluster_support_),
        walk_lengths_=home.bring(fitted.walk_lengths_),
    )
