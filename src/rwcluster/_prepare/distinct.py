"""Finding equal rows by sorting."""

import numpy as np

from .._arrays.basics import arange_like, asarray_like, in_blocks, invert, namespace, take
from .._arrays.precision import widest
from .._arrays.segments import number_roots
from .._arrays.typing import Array


def distinct_rows(X: Array, threads: int) -> tuple[Array, Array]:
    """Return the first row of each kind, in order, and each row's kind. `X` holds no -0.0."""
    xp, (count, columns) = namespace(X), X.shape
    direction = asarray_like(X, np.random.default_rng(0).uniform(1, 2, columns), widest(X))
    key = in_blocks(lambda rows: xp.sum(xp.astype(X[rows, :], widest(X)) * direction, axis=1), X)
    order = xp.argsort(key, stable=True)
    key = take(key, order)
    if not bool(xp.any(tied := key[1:] == key[:-1])):
        return arange_like(X, count), arange_like(X, count)
    same = _equals_the_next(X, order)
    if bool(xp.any(tied & ~same)):  # another row may stand between two equal ones
        for axis in range(columns):
            order = take(order, xp.argsort(take(X[:, axis], order), stable=True))
        same = _equals_the_next(X, order)
    opens = xp.concat([xp.ones_like(same[:1]), ~same])
    run = xp.cumulative_sum(xp.astype(opens, xp.int32)) - 1
    first = xp.astype(order[opens], xp.int32)
    return xp.sort(first), number_roots(take(take(first, run), invert(order)))[0]


def _equals_the_next(X: Array, order: Array) -> Array:
    def compare(rows: slice) -> Array:
        ordered = take(X, order[rows.start : rows.stop + 1])
        return namespace(X).all(ordered[1:, :] == ordered[:-1, :], axis=1)

    return in_blocks(compare, X[1:, :])
