"""Sending what the five stages found back to the rows of the input."""

from functools import partial
from typing import Any

import numpy as np

from .._arrays.backend import Backend
from .._arrays.typing import HostArray
from .._model.interface import Fitted
from .._table.schema import Schema
from .blocks import Blocks
from .context import FitContext
from .groups import Assignment, Codebook, assignment_of
from .learning import BlurredRows
from .model import DaskModel
from .partitions import RowMap
from .predict import SearchIndex
from .records import Sums, add_sums, map_arrays
from .step import Walk
from .tasks import Parts, each, fold, keep


def results(
    schema: Schema,
    blocks: Blocks,
    weights: Parts | list[None],
    row_map: RowMap,
    walk: Walk,
    index: SearchIndex,
    codebook: Codebook,
) -> Fitted[DaskModel]:
    """`row_map` is of the `blocks` themselves, or with ``scale="auto"`` of their blurred copies."""
    context, fitted, settings = index.context, row_map.blocks, index.context.settings
    positions = row_map.to_rows(walk.positions)
    positions = each(_out_of_frame, positions, context=context, dtype=blocks.dtype)
    if row_map.has_absent:
        (absent,) = keep(each(_absent_rows, row_map.of_row, fitted.rows))
        positions = each(_staying_put, row_map.of_row, positions, absent)
    if fitted is blocks:
        own = each(assignment_of, index.memberships, noise=bool(settings.noise))
        assigned = row_map.to_rows(own)
        if row_map.has_absent:
            assigned = each(_either, row_map.of_row, assigned, index.assign(blocks, row_map.of_row))
    else:  # each row is labelled by where it really lies
        assigned = index.assign(blocks)
        positions = each(_moved_as_copies, blocks.rows, fitted.encoded, positions)
    (assigned,) = keep(assigned, remark=context.remark("labelling the rows"))
    if fitted is not blocks:
        sums = each(_sums_by_code, assigned, blocks.rows, weights, context=context)
        codebook = codebook.reweighted(fold(add_sums, sums, at_once=8).value())
    model = DaskModel.of(schema, index, codebook, blocks, assigned)

    if settings.missing != "error":
        positions = each(_without_unplaced, positions, blocks.encoded)
    columns = schema.width + len(schema.blank_places)
    return Fitted(
        model,
        (len(blocks), columns),
        **model.clusters(),
        positions_=blocks.result(each(schema.decoded, positions), blocks.dtype, columns),
        walk_lengths_=Backend.named(blocks.library).put(np.array(walk.lengths), blocks.dtype),
        suggested_counts_=list(codebook.clustering.hierarchy.counts),
        radius_=walk.radius,
        n_iter_=len(walk.lengths),
        engine_=walk.engine,
    )


def _out_of_frame(points: HostArray, context: FitContext, dtype: np.dtype[Any]) -> HostArray:
    return context.frame.leave(points, dtype)


def _either(of_row: HostArray, present: Assignment, absent: Assignment) -> Assignment:
    return map_arrays(partial(np.where, of_row >= 0), present, absent)


def _absent_rows(of_row: HostArray, rows: HostArray) -> HostArray:
    return rows[of_row < 0]


def _staying_put(of_row: HostArray, positions: HostArray, absent: HostArray) -> HostArray:
    positions = positions.copy()
    positions[of_row < 0] = absent
    return positions


def _moved_as_copies(rows: HostArray, blurred: BlurredRows, positions: HostArray) -> HostArray:
    return rows + (positions - blurred.X)[blurred.copy]


def _without_unplaced(positions: HostArray, rows: Any) -> HostArray:
    return (
        positions if rows.gaps is None else np.where(rows.gaps.unplaced[:, None], np.nan, positions)
    )


def _sums_by_code(
    assigned: Assignment, rows: HostArray, weight: HostArray | None, context: FitContext
) -> Sums:
    """Sum the weights and the weighted points of a block's rows. Noise adds nothing."""
    weight = (assigned.code >= 0) * (1.0 if weight is None else weight)
    points = context.frame.enter(rows, context.dtype, 1)
    return Sums.by(assigned.code.clip(0), (np.ones(len(rows)), points), weight)
