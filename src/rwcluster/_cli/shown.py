"""The rows that the summary, the report and the pictures are made from."""

import re
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.typing import HostArray
from .._model.exemplars import rows_by_label, strongest
from .._model.model import Model
from .._model.results import Fitted
from .._report.description import Description, describe
from .._report.sources import Source
from .._table.columns import Codes
from .._table.encoding import Encoding
from .._table.table import Table
from .jobs.job import Loaded

_MOST_UNNAMED = 32  # columns; more are an embedding, whose single columns mean nothing
_MOST_IN_BRIEF = 1000  # columns; comparing more would slow every run
_NUMBERED = re.compile(r"column\d+")


class Shown(NamedTuple):
    """All clustered rows, or a sample of those on workers."""

    numbers: Any  # as they were read
    cells: list[tuple[str, Codes]]
    names: list[str]  # of the numbers
    encoding: Encoding
    X: Any  # as they were clustered
    labels: HostArray
    rows: HostArray  # their places in the input
    strength: HostArray | None = None  # of a sample, to pick typical rows by
    table: Table | None = None  # if the input is one, typical rows are shown with all its columns
    distances: bool = False  # whether the numbers are precomputed distances

    @classmethod
    def of(cls, loaded: Loaded, fitted: Fitted) -> "Shown":
        features, origin = loaded.features, loaded.origin
        return cls(
            features.numbers, features.cells, features.names, loaded.encoding, loaded.encoded.X,
            fitted.labels_, features.kept, table=origin if isinstance(origin, Table) else None,
            distances=fitted.cluster_centers_ is None,
        )  # fmt: skip

    @property
    def has_coordinates(self) -> bool:
        return not (self.distances or sparse.issparse(self.X))

    @property
    def _has_named_numbers(self) -> bool:
        count = len(self.names)
        unnamed = count > _MOST_UNNAMED and all(map(_NUMBERED.fullmatch, self.names))
        return self.has_coordinates and count == self.numbers.shape[1] and not unnamed

    @property
    def suits_the_summary(self) -> bool:
        if self._has_named_numbers:
            return len(self.names) <= _MOST_IN_BRIEF
        return bool(self.cells)

    def description(self, fitted: Fitted, sizes: HostArray, exemplars: bool = True) -> Description:
        """`sizes` counts the noise, and then each cluster."""
        numbers = zip(self.names, self.numbers.T, strict=True) if self._has_named_numbers else ()
        named = [*numbers, *self.cells]
        source = Source.of([name for name, _ in named], [column for _, column in named])
        members = rows_by_label(self.labels, fitted.n_clusters_)
        typical = [np.empty(0, np.int64)] * fitted.n_clusters_
        if self.strength is not None:
            typical = strongest(members, self.strength)
        elif exemplars:
            assert isinstance(fitted.model, Model)
            typical = fitted.model.exemplars()
        if (table := self.table) is not None and (carried := table.carried):
            whole = source.showing(
                [table.names[i] for i in carried], [table.columns[i] for i in carried]
            )
            source = whole._replace(cells=lambda rows: whole.cells(self.rows[rows]))
        counts = np.roll(sizes, -1).tolist()
        return describe(source, members, fitted.cluster_support_, typical, self.rows + 1, counts)
