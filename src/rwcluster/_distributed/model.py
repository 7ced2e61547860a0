"""The results of a fit on Dask, and the questions that it answers."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np

from .._arrays.backend import Backend
from .._arrays.typing import HostArray
from .._model.results import Fitted
from .._prepare.checks import check_count
from .blocks import Blocks, as_table, library_of
from .common import Common
from .groups import Kinds, Marks, marks_of
from .partitions import Ledger
from .predict import Atlas
from .records import map_arrays
from .step import Walk
from .tasks import Parts, each, keep


@dataclass(frozen=True)
class DaskModel:
    """Its arrays stay on the workers, for as long as it or one of its results is in use."""

    atlas: Atlas
    kinds: Kinds
    blocks: Blocks
    marks: Parts  # of each block's rows
    label: HostArray  # of each kind

    def predict(self, X: Any, check_shape: Any) -> tuple[Any, Any]:
        """Return labels and probabilities: Dask arrays for Dask input, and else in X's library."""
        table, dtype = as_table(X)
        check_shape(table.shape)
        lazy, size = dask.is_dask_collection(X), self.atlas.common.sizes.partition
        blocks = Blocks.of(table, dtype, size, library_of(X) if lazy else "numpy")
        (marks,) = keep(self.atlas.place(blocks))
        found = _labels(blocks, marks, self.label), _probabilities(blocks, marks, self.label)
        if lazy:
            return found
        labels, probabilities = map(Backend.of(X).bring, dask.compute(*found))
        return labels, probabilities

    def cut(self, count: int) -> Any:
        check_count(count, self.blocks.shape[0])
        return _labels(
            self.blocks, self.marks, self.kinds.cut(count, self.atlas.common.particles)[1]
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


def results(ledger: Ledger, walk: Walk, atlas: Atlas, kinds: Kinds) -> Fitted:
    blocks, common, settings = ledger.blocks, atlas.common, atlas.common.settings
    cut, label = kinds.cut(settings.n_clusters, common.particles)
    marks = ledger.to_rows(each(marks_of, atlas.memberships, noise=bool(settings.noise)))
    positions = each(
        _in_callers_units, ledger.to_rows(walk.positions), common=common, dtype=blocks.dtype
    )
    if ledger.has_absent:
        marks = each(_either, ledger.of_row, marks, atlas.place(blocks, ledger.of_row))
        (absent,) = keep(each(_absent_rows, ledger.of_row, blocks.rows))
        positions = each(_staying_put, ledger.of_row, positions, absent)
    (marks,) = keep(marks, remark=common.remark("labelling the rows"))
    home = Backend.named(blocks.library)
    assert cut.support is not None
    return Fitted(
        DaskModel(atlas, kinds, blocks, marks, label),
        blocks.shape,
        labels_=_labels(blocks, marks, label),
        probabilities_=_probabilities(blocks, marks, label),
        positions_=blocks.result(positions, blocks.dtype, blocks.columns),
        cluster_centers_=home.put(common.frame.leave(cut.centres, blocks.dtype)),
        cluster_support_=home.put(cut.support, blocks.dtype),
        walk_lengths_=home.put(np.array(walk.lengths), blocks.dtype),
        n_clusters_=cut.clusters,
        suggested_counts_=list(kinds.clustering.hierarchy.counts),
        radius_=walk.radius,
        n_iter_=len(walk.lengths),
        engine_=walk.engine,
    )


def _in_callers_units(points: HostArray, common: Common, dtype: np.dtype[Any]) -> HostArray:
    return common.frame.leave(points, dtype)


def _either(of_row: HostArray, present: Marks, absent: Marks) -> Marks:
    return map_arrays(partial(np.where, of_row >= 0), present, absent)


def _absent_rows(of_row: HostArray, rows: HostArray) -> HostArray:
    return rows[of_row < 0]


def _staying_put(of_row: HostArray, positions: HostArray, absent: HostArray) -> HostArray:
    positions = positions.copy()
    positions[of_row < 0] = absent
    return positions


def _labels(blocks: Blocks, marks: Parts, label: HostArray) -> Any:
    return blocks.result(each(_label, marks, label=label), np.int64)


def _label(marks: Marks, label: HostArray) -> HostArray:
    return label[marks.kind]


def _probabilities(blocks: Blocks, marks: Parts, label: HostArray) -> Any:
    return blocks.result(each(_probability, marks, label=label), blocks.dtype)


def _probability(marks: Marks, label: HostArray) -> HostArray:
    return np.where(label[marks.kind] < 0, 0, marks.probability)
