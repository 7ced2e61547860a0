"""The first pass over the rows: it checks them, and draws the sample that the plan is made from."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._arrays.hashing import mix
from .._arrays.typing import HostArray
from .._neighbours.axes import AXES_SAMPLE
from .._prepare.checks import check_each_weight
from .._prepare.errors import counting_from
from .._prepare.frame import Frame, no_direction
from .records import joined, rows_of


def lots(row: HostArray) -> HostArray:
    """Draw a number in [0, 1) for each row. It does not depend on how the rows are cut."""
    return mix(mix(row & 0xFFFFFFFF) ^ (row >> 32)) * 2.0**-32


class Sample(NamedTuple):
    points: HostArray
    lot: HostArray

    def first(self, count: int | None = None) -> "Sample":
        """Return the rows with the lowest lots, in that order."""
        return rows_of(self, np.argsort(self.lot, kind="stable")[:count])


class Survey(NamedTuple):
    sample: Sample
    extremes: HostArray  # the lowest and the highest of each column
    kept: int  # rows of positive weight
    weight: float

    def frame(self, metric: object) -> tuple[Frame, np.dtype[Any], int]:
        """Return the particles' frame, their type and their number of columns."""
        frame = Frame.around(np.concatenate([self.sample.points, self.extremes]), metric)
        trial = np.ones_like(self.extremes) if frame.kind == "cosine" else self.extremes
        if frame.kind != "flat":
            trial = frame.hold(trial, 1)
            return frame, trial.dtype, trial.shape[1]
        with suppress(ValueError):  # the block that holds the row will name it
            return frame, frame.hold(trial, 1).dtype, trial.shape[1]
        return frame, np.dtype(np.float64), trial.shape[1]


def survey_block(
    rows: HostArray, weight: HostArray | None, first: int, share: float, metric: object
) -> Survey:
    with counting_from(first):
        if weight is not None:
            check_each_weight(weight)
        if metric == "cosine" and not (filled := rows.any(axis=1)).all():
            raise no_direction(int(filled.argmin()))
    kept = np.arange(len(rows)) if weight is None else np.flatnonzero(weight)
    lot = lots(kept + first)
    (drawn,) = np.nonzero(lot < share)
    # NumPy reduces a narrow table far quicker one column at a time.
    table = rows if rows.shape[1] > 16 else np.asfortranarray(rows)
    extremes = np.stack([table.min(axis=0), table.max(axis=0)])
    total = len(rows) if weight is None else float(weight.sum())
    return Survey(Sample(rows[kept[drawn]], lot[drawn]), extremes, len(kept), total)


def add_surveys(*parts: Survey) -> Survey:
    """Combine them, and keep only as much of the sample as the frame and the projection need."""
    samples, extremes, kept, weight = zip(*parts, strict=True)
    every = np.concatenate(extremes)
    ends = np.stack([every.min(axis=0), every.max(axis=0)])
    return Survey(joined(*samples).first(AXES_SAMPLE), ends, sum(kept), sum(weight))
