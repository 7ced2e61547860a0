"""The first pass over the rows: it checks them, and draws the sample that the plan is made from."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays.hashing import mix
from .._arrays.typing import HostArray
from .._neighbours.axes import AXES_SAMPLE
from .._prepare.checks import check_each_weight
from .._prepare.errors import counting_from
from .._prepare.frame import Frame, no_direction
from .._settings import Settings
from .records import joined, rows_of


def uniform_hash(row: HostArray) -> HostArray:
    """Hash each 64-bit row number to a float in [0, 1).

    The rows whose hash is below q are a random fraction q of all, however the rows are divided.
    """
    return mix(mix(row & 0xFFFFFFFF) ^ (row >> 32)) * 2.0**-32


class Sample(NamedTuple):
    """Some rows that were drawn at random."""

    points: HostArray  # (rows, columns)
    hash: HostArray  # (rows,): the `uniform_hash` of each row's number

    def first(self, count: int | None = None) -> "Sample":
        """Return the rows with the lowest hashes, in that order. They are a random sample too."""
        return rows_of(self, np.argsort(self.hash, kind="stable")[:count])


class Summary(NamedTuple):
    """What the first pass learns about one block, or about all of them."""

    sample: Sample  # in the caller's coordinates
    extremes: HostArray  # (2, columns): the lowest and the highest value of each column
    kept: int  # the number of rows of positive weight
    weight: float  # of all rows

    def frame(self, settings: Settings) -> tuple[Frame, np.dtype[Any], int]:
        """Return the particles' frame, their type and their number of columns.

        The type is the one that the extremes need in order not to overflow.
        """
        known = np.concatenate([self.sample.points, self.extremes])
        frame = Frame.around(known, settings.metric, settings.periods)
        trial = np.ones_like(self.extremes) if frame.kind == "cosine" else self.extremes
        try:
            trial = frame.hold(trial, 1)
        except ValueError:
            if frame.kind != "flat":
                raise
            trial = trial.astype(np.float64)  # the block with the far row will raise, and name it
        return frame, trial.dtype, trial.shape[1]


def summarise_block(
    rows: HostArray, weight: HostArray | None, first: int, fraction: float, metric: object
) -> Summary:
    """Check a block whose rows are numbered from `first`, and sample a `fraction` of them."""
    with counting_from(first):
        if weight is not None:
            check_each_weight(weight)
        if metric == "cosine" and not (filled := rows.any(axis=1)).all():
            raise no_direction(int(filled.argmin()))
    kept = np.arange(len(rows)) if weight is None else np.flatnonzero(weight)
    hashes = uniform_hash(kept + first)
    (drawn,) = np.nonzero(hashes < fraction)
    # NumPy reduces a narrow table far quicker one column at a time.
    table = rows if rows.shape[1] > 16 else np.asfortranarray(rows)
    extremes = np.stack([table.min(axis=0), table.max(axis=0)])
    total = len(rows) if weight is None else float(weight.sum())
    return Summary(Sample(rows[kept[drawn]], hashes[drawn]), extremes, len(kept), total)


def add_summaries(*parts: Summary) -> Summary:
    """Combine summaries. Only as much of the sample is kept as the frame and projection need."""
    samples, extremes, kept, weight = zip(*parts, strict=True)
    ends = np.stack([np.min(extremes, axis=(0, 1)), np.max(extremes, axis=(0, 1))])
    return Summary(joined(*samples).first(AXES_SAMPLE), ends, sum(kept), sum(weight))
