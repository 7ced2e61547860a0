"""The results of a fit on Dask, and the questions that it answers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, Self

import dask
import numpy as np

from .._arrays.backend import Backend
from .._arrays.typing import HostArray
from .._model.interface import Fitted, not_on_dask
from .._prepare.checks import check_count
from .._settings import Settings
from .._table.encoding import check_width
from .._table.schema import Schema, Values
from .blocks import Blocks, as_table, library_of
from .context import FitContext
from .groups import Assignment, Codebook, assignment_of
from .partitions import RowMap
from .predict import SearchIndex
from .records import map_arrays
from .step import Walk
from .tasks import Parts, each, keep


@dataclass(frozen=True)
class DaskModel:
    """A `Model` whose arrays stay on the workers, while it or one of its results is in use."""

    schema: Schema
    index: SearchIndex
    codebook: Codebook
    blocks: Blocks
    assigned: Parts  # of each block's rows
    label: HostArray  # of each code

    def placed_for(self, X: Any, settings: Settings) -> Self:
        return self

    def local(self, use: str) -> NoReturn:
        raise not_on_dask(use)

    def names(self) -> list[None]:
        return [None] * (int(self.label.max()) + 1)

    def exemplars(self) -> None:
        return None

    def predict(self, values: Values, settings: Settings) -> tuple[Any, Any]:
        """Return labels and probabilities: Dask arrays for Dask input, and else in X's library."""
        table, dtype = as_table(X := values.numbers)
        check_width(table, self.schema)
        lazy, size = dask.is_dask_collection(X), self.index.context.sizes.partition
        blocks = Blocks.of(table, dtype, size, library_of(X) if lazy else "numpy")
        (assigned,) = keep(self.index.assign(blocks))
        found = _labels(blocks, assigned, self.label), _probabilities(blocks, assigned, self.label)
        if lazy:
            return found
        labels, probabilities = map(Backend.of(X).bring, dask.compute(*found))
        return labels, probabilities

    def cut(self, count: int, like: Any) -> Any:
        check_count(count, self.blocks.shape[0])
        return _labels(
            self.blocks, self.assigned, self.codebook.cut(count, self.index.context.particles)[1]
        )

    def linkage(self) -> HostArray:
        raise ValueError(
            "linkage() has a row for each row of X, which a fit with backend='dask' does not hold "
            "in one place. Use cut() and suggested_counts_."
        )

    def __reduce__(self) -> Any:
        raise TypeError(
            "A model that was fitted with backend='dask' lives on its workers, and cannot be "
            "pickled. Save labels_ instead, for example with to_zarr."
        )


def results(
    schema: Schema, row_map: RowMap, walk: Walk, index: SearchIndex, codebook: Codebook
) -> Fitted[DaskModel]:
    blocks, context, settings = row_map.blocks, index.context, index.context.settings
    cut, label = codebook.cut(settings.n_clusters, context.particles)
    assigned = row_map.to_rows(each(assignment_of, index.memberships, noise=bool(settings.noise)))
    positions = each(
        _in_callers_units, row_map.to_rows(walk.positions), context=context, dtype=blocks.dtype
    )
    if row_map.has_absent:
        assigned = each(_either, row_map.of_row, assigned, index.assign(blocks, row_map.of_row))
        (absent,) = keep(each(_absent_rows, row_map.of_row, blocks.rows))
        positions = each(_staying_put, row_map.of_row, positions, absent)
    (assigned,) = keep(assigned, remark=context.remark("labelling the rows"))
    home = Backend.named(blocks.library)
    assert cut.support is not None
    return Fitted(
        DaskModel(replace(schema, width=blocks.columns), index, codebook, blocks, assigned, label),
        blocks.shape,
        labels_=_labels(blocks, assigned, label),
        probabilities_=_probabilities(blocks, assigned, label),
        positions_=blocks.result(positions, blocks.dtype, blocks.columns),
        cluster_centers_=home.put(context.frame.leave(cut.centres, blocks.dtype)),
        cluster_support_=home.put(cut.support, blocks.dtype),
        walk_lengths_=home.put(np.array(walk.lengths), blocks.dtype),
        n_clusters_=cut.clusters,
        suggested_counts_=list(codebook.clustering.hierarchy.counts),
        radius_=walk.radius,
        n_iter_=len(walk.lengths),
        engine_=walk.engine,
    )


def _in_callers_units(points: HostArray, context: FitContext, dtype: np.dtype[Any]) -> HostArray:
    return context.frame.leave(points, dtype)


def _either(of_row: HostArray, present: Assignment, absent: Assignment) -> Assignment:
    return map_arrays(partial(np.where, of_row >= 0), present, absent)


def _absent_rows(of_row: HostArray, rows: HostArray) -> HostArray:
    return rows[of_row < 0]


def _staying_put(of_row: HostArray, positions: HostArray, absent: HostArray) -> HostArray:
    positions = positions.copy()
    positions[of_row < 0] = absent
    return positions


def _labels(blocks: Blocks, assigned: Parts, label: HostArray) -> Any:
    return blocks.result(each(_label, assigned, label=label), np.int64)


def _label(assigned: Assignment, label: HostArray) -> HostArray:
    return label[assigned.code]


def _probabilities(blocks: Blocks, assigned: Parts, label: HostArray) -> Any:
    return blocks.result(each(_probability, assigned, label=label), blocks.dtype)


def _probability(assigned: Assignment, label: HostArray) -> HostArray:
    return np.where(label[assigned.code] < 0, 0, assigned.probability)
