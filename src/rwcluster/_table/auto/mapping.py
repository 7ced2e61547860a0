"""The encoding that ``scale="auto"`` learns, as a model keeps it."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays.backend import Backend
from ..._arrays.basics import asarray_like, in_blocks, take
from ..._arrays.precision import matmul
from ..._arrays.typing import Array, HostArray
from .stretch import Stretch


class Mapping(NamedTuple):
    """A row's coordinates are ``z @ matrix``, plus one row of each category's table."""

    stretch: Stretch  # gives z
    matrix: HostArray  # (width, coordinates)
    tables: tuple[HostArray, ...]  # (levels + 1, coordinates); the last row is for an empty cell
    inverse: HostArray  # (coordinates, width): back to z; for a flag, only its expected value
    flags: HostArray  # (width,): a mask of the columns with two values
    stepped: HostArray  # the other columns that have repeated values, in a fixed order
    blur: HostArray  # (any, coordinates): what unit Gaussians add, for categories and faded codes
    shares: HostArray  # (width + categories,): how much each column counts; they sum to 1

    def record(self) -> dict[str, Any]:
        return self._asdict() | {"stretch": self.stretch._asdict()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Mapping":
        stretch, tables = Stretch(**record["stretch"]), tuple(record["tables"])
        return cls(**record)._replace(stretch=stretch, tables=tables)

    def apply(self, z: Array, levels: list[HostArray]) -> Array:
        """Return the coordinates, given each category's level in each row, or -1."""
        matrix, *tables = (asarray_like(z, v, z.dtype) for v in (self.matrix, *self.tables))
        put = Backend.of(z).put

        def convert(rows: slice) -> Array:
            points = _exact_product(z[rows, :], matrix)
            for table, level in zip(tables, levels, strict=True):
                points = points + take(table, put(level[rows].astype(np.int64) % table.shape[0]))
            return points

        return in_blocks(convert, z) if z.shape[1] else convert(slice(None))

    def undo(self, points: HostArray) -> HostArray:
        """Return the table's numbers for these coordinates."""
        return in_blocks(lambda rows: self.stretch.undo(points[rows] @ self.inverse), points)


def _exact_product(z: Array, matrix: Array) -> Array:
    """BLAS may round a row by its place in the block, but equal rows have to stay equal."""
    return np.einsum("ij,jk->ik", z, matrix) if isinstance(z, np.ndarray) else matmul(z, matrix)
