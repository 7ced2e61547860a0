"""Particles that cannot move, from sparse rows, bits or given distances."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import forest
from .._arrays.backend import Backend
from .._arrays.basics import in_blocks
from .._arrays.typing import HostArray
from .._runtime.imports import importing
from .bits import Bits
from .frame import Frame, no_direction
from .landmarks import choose_landmarks, landmark_sketch
from .particles import Particles, kept_rows, weigh_particles
from .precomputed import SELF_SLACK, check_distances
from .similarities import warn_of_similarities

FOLDED_COLUMNS = 128


def sparse_rows(X: Any, metric: object) -> Any:
    """Return checked sparse rows in the form that the search takes."""
    if metric not in ("euclidean", "cosine", "manhattan"):
        raise ValueError(
            f"Sparse X takes metric 'euclidean', 'cosine' or 'manhattan', or for bits 'jaccard' or "
            f"'hamming'; got {metric!r}."
        )
    X = sparse.csr_array(X, dtype=np.float64, copy=True)
    X.eliminate_zeros()
    if X.nnz < 2**31:  # scikit-learn's search takes no wider indices
        X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    if metric != "cosine":
        return X
    if not (filled := np.diff(X.indptr)).all():
        raise no_direction(int(filled.argmin()))
    with importing():
        from sklearn.preprocessing import normalize

    X = normalize(X)
    X.data = X.data.astype(np.float32).astype(np.float64)  # so that multiples of a row are equal
    return X


def from_sparse(X: Any, weight: HostArray | None, metric: object) -> Particles:
    X, kept = sparse_rows(X, metric), kept_rows(weight)
    X = X if kept is None else X[kept]
    kind = _number_distinct(X)
    X = X[np.unique(kind, return_index=True)[1]]
    # Adding columns up with random signs keeps distances roughly, and favours no direction.
    columns = X.shape[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], columns)
    fold = sparse.csr_array((signs, np.arange(columns) % FOLDED_COLUMNS, np.arange(columns + 1)))
    return _particles(kind, weight, (X @ fold).toarray(), "sparse", X)


def _number_distinct(X: Any) -> HostArray:
    """Give equal rows of a sparse or dense table one number, in the order of their first."""
    if sparse.issparse(X):
        spans = map(slice, X.indptr[:-1], X.indptr[1:])
        keys = (X.indices[s].tobytes() + X.data[s].tobytes() for s in spans)
    else:
        keys = (row.tobytes() for row in X)
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)


def from_bits(bits: Bits, weight: HostArray | None, backend: Backend) -> Particles:
    """The bits stay on the host, since they are small and only the search needs them."""
    bits = bits if (kept := kept_rows(weight)) is None else bits[kept]
    kind = _number_distinct(bits.table)
    bits = bits[np.unique(kind, return_index=True)[1]]
    marks = choose_landmarks(len(bits))
    there = bits[marks]
    distance = in_blocks(lambda rows: bits[rows].distances(there), bits.stand_in)
    found = _particles(kind, weight, landmark_sketch(distance, marks), "bits", bits)
    arrays = "points", "weight", "rank", "of_row"
    return replace(found, **{name: backend.put(getattr(found, name)) for name in arrays})


def from_distances(D: Any, weight: HostArray | None) -> Particles:
    check_distances(D, D.shape[0])
    if (own := D.diagonal()).max() > SELF_SLACK * D.max():
        raise ValueError(
            f"With metric='precomputed' a row's distance to itself is 0, but row {own.argmax()} "
            f"has {own.max():g}. If X holds similarities, turn them into distances."
        )
    warn_of_similarities(D)
    kept = np.arange(D.shape[0]) if weight is None else np.flatnonzero(weight)
    part = D if len(kept) == D.shape[0] else D[np.ix_(kept, kept)]
    if sparse.issparse(part):
        edges = part.tocoo()
        a, b = edges.row[edges.data <= 0], edges.col[edges.data <= 0]
    else:
        b = (part <= 0).argmax(axis=1)
        a = np.flatnonzero(part[np.arange(len(b)), b] <= 0)
        b = b[a]
    kind = forest.components(a, b, len(kept))
    first = kept[np.unique(kind, return_index=True)[1]]
    sketch, marks = np.empty((len(first), 0)), choose_landmarks(len(first))
    if not sparse.issparse(D):
        sketch = landmark_sketch(D[np.ix_(first, first[marks])], marks)
    return _particles(kind, weight, sketch, "precomputed", D)


def _particles(
    kind: HostArray, weight: HostArray | None, sketch: HostArray, source: str, data: Any
) -> Particles:
    mass, of_row = weigh_particles(kind, len(sketch), weight)
    rank, frame = np.arange(len(sketch), dtype=np.int32), Frame(np.zeros(sketch.shape[1]))
    return Particles(np.ascontiguousarray(sketch), mass, rank, of_row, frame, None, source, data)
