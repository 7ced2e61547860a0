"""The rows that the summary, the report and the pictures are made from."""

import re
from typing import Any, NamedTuple

from scipy import sparse

from .._arrays.typing import HostArray
from .._model.exemplars import rows_by_label, strongest
from .._model.interface import Fitted, Model
from .._table.schema import Schema, Values
from .._table.table import Table
from .description import Description
from .profiles import describe
from .sources import Source

_MOST_UNNAMED = 32  # columns; more are an embedding, whose single columns mean nothing
_MOST_IN_BRIEF = 1000  # columns; comparing more would slow every run
_NUMBERED = re.compile(r"column\d+")


class Shown(NamedTuple):
    """All clustered rows, or a sample of those on workers."""

    values: Values  # as they were read
    schema: Schema
    X: Any  # as they were clustered
    labels: HostArray
    rows: HostArray  # their places in the input
    strength: HostArray | None = None  # of a sample, to pick typical rows by
    table: Table | None = None  # if the input is one, typical rows are shown with all its columns
    distances: bool = False  # whether the numbers are precomputed distances

    @property
    def names(self) -> list[str]:
        """The names of the columns of numbers."""
        return list(self.schema.names or ())

    @property
    def has_coordinates(self) -> bool:
        return not (self.distances or sparse.issparse(self.X))

    @property
    def _has_named_numbers(self) -> bool:
        count = len(self.names)
        unnamed = count > _MOST_UNNAMED and all(map(_NUMBERED.fullmatch, self.names))
        return self.has_coordinates and count == self.schema.width and not unnamed

    @property
    def suits_the_summary(self) -> bool:
        if self._has_named_numbers:
            return len(self.names) <= _MOST_IN_BRIEF
        return bool(self.schema.categories)

    def source(self, with_carried: bool) -> Source:
        """Return the clustered columns, and if wanted the others of the input."""
        numbers = (
            zip(self.names, self.values.numbers.T, strict=True) if self._has_named_numbers else ()
        )
        named = [
            *numbers,
            *zip((c.name for c in self.schema.categories), self.values.categories, strict=True),
        ]
        source = Source.of([name for name, _ in named], [column for _, column in named])
        source = source._replace(dates=self.schema.dates).with_periods(self.schema)
        if (table := self.table) is None or not (with_carried and (carried := table.carried)):
            return source
        whole = source.with_carried(table, self.schema.all_names, self.rows).showing(
            [table.names[i] for i in carried], [table.columns[i] for i in carried]
        )
        return whole._replace(cells=lambda rows: whole.cells(self.rows[rows]))

    def description(
        self, source: Source, fitted: Fitted[Model], sizes: list[int], brief: bool = False
    ) -> Description:
        """`sizes` counts the rows of each cluster, and then the noise."""
        members, typical = rows_by_label(self.labels, fitted.n_clusters_), None
        if not brief:
            strength = self.strength
            typical = fitted.model.exemplars() if strength is None else strongest(members, strength)
        support, names = fitted.cluster_support_, fitted.model.names()
        return describe(source, members, support, typical, names, self.rows + 1, sizes, apart=True)
