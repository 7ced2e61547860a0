"""Neighbours read from the caller's distances, on the host."""

from typing import Any

import numpy as np
from scipy import sparse

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._prepare.particles import Particles
from .table import Neighbours

_ENTRIES_AT_ONCE = 2**21


def given_nearest(particles: Particles, count: int) -> Neighbours:
    if sparse.issparse(particles.data):
        return _from_graph(particles, count)
    rows, parts = particles.first_row, []
    step = max(1, _ENTRIES_AT_ONCE // len(rows))
    for first in range(0, len(rows), step):
        tile = particles.data[rows[first : first + step]][:, rows].astype(np.float64).clip(0)
        tile[np.arange(len(tile)), first + np.arange(len(tile))] = -1  # itself comes first
        own, other = np.nonzero(tile <= np.partition(tile, count - 1)[:, count - 1 : count])
        parts.append(_table(own, other, tile[own, other], len(tile), count))
    other, distance = map(np.concatenate, zip(*parts, strict=True))
    return Neighbours(other, distance.clip(0))


def _table(own: HostArray, other: HostArray, gap: HostArray, rows: int, count: int) -> Neighbours:
    """Keep each row's `count` nearest entries. Spare places hold -1 and NaN."""
    order = np.lexsort((other, gap, own))
    own, other, gap = own[order], other[order], gap[order]
    column = np.arange(len(own)) - np.searchsorted(own, np.arange(rows))[own]
    table = Neighbours(np.full((rows, count), -1, np.int32), np.full((rows, count), np.nan))
    kept = column < count
    table.other[own[kept], column[kept]] = other[kept]
    table.distance[own[kept], column[kept]] = gap[kept]
    return table


def _from_graph(particles: Particles, count: int) -> Neighbours:
    edges, size = particles.data.tocoo(), len(particles)
    listed = np.bincount(edges.row[edges.row != edges.col], minlength=edges.shape[0])
    if (edges.row <= edges.col).all() or (edges.row >= edges.col).all():  # each pair stands once
        listed += np.bincount(edges.col[edges.row != edges.col], minlength=edges.shape[0])
    usual = int(np.median(listed))
    if usual < min(constants.CORE_NEIGHBOUR + 1, size - 1):
        raise ValueError(
            f"The sparse distances list {usual} neighbours for a typical row, and at least "
            f"{constants.CORE_NEIGHBOUR + 1} are needed. Build the graph with "
            f"{constants.NEAREST - 1} neighbours for each row."
        )
    a, b = particles.of_row[edges.row], particles.of_row[edges.col]
    real = (a != b) & (a >= 0) & (b >= 0)
    itself = np.arange(size)
    own, other = np.r_[a[real], b[real], itself], np.r_[b[real], a[real], itself]
    gap = np.r_[edges.data[real], edges.data[real], np.full(size, -1.0)]
    once = np.unique(own * size + other, return_index=True)[1]
    found = _table(own[once], other[once], gap[once], size, min(count, usual + 1))
    # A list that equal rows took up was full; a short one means that nothing else is near.
    last, widest = np.nanmax(found.distance, axis=1), edges.data.max(initial=0) or 1.0
    rest = np.where((listed[particles.first_row] >= usual) & (last > 0), last, widest)
    spare = found.other < 0
    return Neighbours(
        np.where(spare, itself[:, None], found.other).astype(np.int32),
        np.where(spare, rest[:, None], found.distance).clip(0),
    )


def given_closest(particles: Particles, D: Any, noise: bool) -> Neighbours:
    """Return the nearest particle of new rows, from their distances to the fitted rows.

    With `noise`, a row that has no distance is infinitely far from some particle.
    """
    if sparse.issparse(D):
        edges = D.tocoo()
        other = particles.of_row[edges.col]
        real = other >= 0
        found = _table(edges.row[real], other[real], edges.data[real], D.shape[0], 1)
        if (found.other < 0).any() and not noise:
            raise ValueError(
                f"Row {found.other.argmin()} of X lists no distance to a row that is clustered. "
                "Include its distance to at least one such row."
            )
        return Neighbours(found.other.clip(0), np.where(found.other < 0, np.inf, found.distance))
    rows = particles.first_row
    D = D if len(rows) == D.shape[1] else D[:, rows]
    other = D.argmin(axis=1)[:, None]
    return Neighbours(other.astype(np.int32), np.take_along_axis(D, other, 1).astype(np.float64))
