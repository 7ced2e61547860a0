"""Rows of bits, and the Jaccard and Hamming distances between them. All of it is on the host."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import to_host
from .._arrays.basics import bounded, in_blocks
from .._arrays.libraries import is_foreign
from .._arrays.typing import Array, HostArray
from .checks import as_floats, checked_rows
from .errors import counting_from, row_number

_VALUES_AT_ONCE = 2**22
# Both forms give the same distances. Counting packed bits is quicker unless rows are this wide
_WIDE, _EMPTY = 2**14, 512  # and have so many columns for each bit that is set.


@dataclass(frozen=True)
class Bits:
    """Let two rows have a and b bits set, c of them in both, out of n.

    Their Hamming distance is ``(a + b - 2 c) / n``. Their Jaccard distance is
    ``(a + b - 2 c) / (a + b - c)``, or 0 if both are empty.
    """

    table: Any  # (rows, words) of uint64, or (rows, columns) as a CSR array of ones
    columns: int
    metric: str
    narrow: bool = False  # the input was float32, and so the results are

    @classmethod
    def of(cls, X: Any, metric: str) -> "Bits":
        """Check and pack rows of any library, without a copy of them all as floats."""
        if isinstance(X, Bits):
            return X
        if sparse.issparse(X):
            return cls._of_sparse(checked_rows(X), metric)
        X = X if is_foreign(X) or np.ma.is_masked(X) else np.asarray(X)
        if X.ndim != 2 or not min(X.shape):
            as_floats(X)  # which gives the usual error
        step, parts, counts = max(1, _VALUES_AT_ONCE // X.shape[1]), [], False
        for first in range(0, X.shape[0], step):
            block = to_host(X[first : min(first + step, X.shape[0]), :])
            if block.dtype != bool or np.ma.is_masked(block):
                with counting_from(row_number(first)):
                    block = block if _is_whole(block) else checked_rows(block)
                    counts |= _has_counts(block.ravel(), np.arange(len(block)) * X.shape[1], metric)
            parts.append(_packed(block != 0))
        _warn_of_counts(counts)
        return cls(np.concatenate(parts), X.shape[1], metric, block.dtype == np.float32)

    @classmethod
    def _of_sparse(cls, X: Any, metric: str) -> "Bits":
        X.eliminate_zeros()
        _warn_of_counts(_has_counts(X.data, X.indptr, metric))
        ones = sparse.csr_array((np.ones(X.nnz, np.float32), X.indices, X.indptr), X.shape)
        bits = cls(ones, X.shape[1], metric, X.dtype == np.float32)
        keep = X.shape[1] > max(_WIDE, _EMPTY * X.nnz / X.shape[0])
        return bits if keep else bits.packed()

    def __len__(self) -> int:
        return int(self.table.shape[0])

    def __getitem__(self, rows: HostArray | slice) -> "Bits":
        return replace(self, table=self.table[rows])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.columns

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.narrow else np.float64)

    @property
    def is_packed(self) -> bool:
        return not sparse.issparse(self.table)

    @property
    def stand_in(self) -> HostArray:
        """Tells `in_blocks` how many rows to take at once."""
        return np.broadcast_to(0, (len(self), self.columns // 4 + 1 if self.is_packed else 256))

    def is_sound(self, rows: int) -> bool:
        """Say whether a stored table has the shape and the type that the kernels take on trust."""
        if not self.is_packed:
            return bool(self.table.shape == (rows, self.columns))
        shape = rows, -(-self.columns // 64)
        return bool(self.table.shape == shape and self.table.dtype == np.uint64)

    def sizes(self) -> HostArray:
        """Return the number of bits that are set in each row, in float64."""
        if self.is_packed:
            return np.bitwise_count(self.table).sum(axis=1, dtype=np.float64)
        return np.diff(self.table.indptr).astype(np.float64)

    def ones(self) -> Any:
        """Return the rows as 0 and 1 in float32, whose products count exactly."""
        if not self.is_packed:
            return self.table
        octets = np.ascontiguousarray(self.table).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=self.columns).astype(np.float32)

    def packed(self) -> "Bits":
        if self.is_packed:
            return self
        whole = np.broadcast_to(0, self.shape)
        return replace(self, table=in_blocks(lambda s: _packed(self.table[s].toarray()), whole))

    def like(self, other: "Bits") -> "Bits":
        """Return these rows in the form of the `other` ones."""
        if other.is_packed or not self.is_packed:
            return self.packed() if other.is_packed else self
        step = max(1, _VALUES_AT_ONCE // self.columns)
        parts = [sparse.csr_array(self[i : i + step].ones()) for i in range(0, len(self), step)]
        return replace(self, table=sparse.vstack(parts, format="csr"))

    def followed_by(self, other: "Bits") -> "Bits":
        tables = self.table, other.like(self).table
        whole = np.vstack(tables) if self.is_packed else sparse.vstack(tables, format="csr")
        return replace(self, table=whole)

    def distance(self, a: Array, b: Array, c: Array) -> Array:
        """Apply the formula to counts, which are floats of any library."""
        union = a + b - c
        return (union - c) / (self.columns if self.metric == "hamming" else bounded(union, 1.0))

    def distances(self, other: "Bits") -> HostArray:
        """Return those from each of a few rows to each of a few others."""
        shared = self.ones() @ other.like(self).ones().T
        shared = shared if self.is_packed else shared.toarray()
        return self.distance(self.sizes()[:, None], other.sizes(), shared)

    def between(self, own: HostArray, others: "Bits", other: HostArray) -> HostArray:
        """Return the distance from each row ``own[i]`` to the row ``other[i]`` of `others`."""

        def measure(pairs: slice) -> HostArray:
            a, b = self[own[pairs]], others[other[pairs]]
            both = a.table & b.table if self.is_packed else a.table.multiply(b.table).tocsr()
            return self.distance(a.sizes(), b.sizes(), replace(a, table=both).sizes())

        return in_blocks(measure, np.broadcast_to(0, (len(own), 64))) if len(own) else np.empty(0)

    def sums(self, members: Any) -> HostArray:
        """Return ``members @ rows``, for a sparse matrix of shape (any, rows)."""
        if not self.is_packed:
            return (members @ self.table).toarray()
        members, step = members.tocsc(), max(1, _VALUES_AT_ONCE // self.columns)
        total = np.zeros((members.shape[0], self.columns))
        for rows in (slice(first, first + step) for first in range(0, len(self), step)):
            total += members[:, rows] @ self[rows].ones()
        return total


def _is_whole(block: HostArray) -> bool:
    return block.dtype.kind in "iu" and not np.ma.is_masked(block)


def _packed(block: HostArray) -> HostArray:
    octets = np.packbits(np.asarray(block, bool), axis=1)
    return np.ascontiguousarray(np.pad(octets, [(0, 0), (0, -octets.shape[1] % 8)])).view(np.uint64)


def _has_counts(values: HostArray, starts: HostArray, metric: str) -> bool:
    """Say whether some values are over 1, and refuse those that the metric would misread.

    The values of row i begin at ``starts[i]``.
    """
    (odd,) = np.nonzero((values != 0) & (values != 1))
    wrong = odd if metric == "hamming" else odd[(values[odd] < 0) | (values[odd] % 1 != 0)]
    if len(wrong):
        row = row_number(np.searchsorted(starts, wrong[0], side="right") - 1)
        raise ValueError(
            f"metric={metric!r} takes rows of 0 and 1, but row {row} of X has {values[wrong[0]]:g}."
            " Pass a comparison such as X > 0, or np.unpackbits(X, axis=1) for packed bytes."
        )
    return bool(len(odd))


def _warn_of_counts(found: bool) -> None:
    if found:
        warnings.warn(
            "X has values over 1, and metric='jaccard' takes each as one bit that is set. Pass "
            "X > 0 to silence this, or np.unpackbits(X, axis=1) if they are packed bytes.",
            stacklevel=2,
        )
