"""From the caller's rows to particles, and back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays.basics import arange_like, bounded, consume, invert, namespace, take
from .._arrays.precision import precision, widest
from .._arrays.segments import segment_min, segment_sum
from .._arrays.typing import Array
from .distinct import distinct_rows
from .frame import Frame
from .metrics import BlockMetric, block_metric
from .order import spatial_order


class PrepareSteps(NamedTuple):
    """The hot steps, which an engine may replace."""

    distinct_rows: Callable[[Array, int], tuple[Array, Array]] = distinct_rows
    spatial_order: Callable[[Array, int], Array] = spatial_order


@dataclass(frozen=True)
class Particles:
    """The distinct rows of positive weight, in an order that keeps near ones together."""

    points: Array  # in `frame`, and in the precision of the walk
    weight: Array
    rank: Array  # its place among the distinct rows, in the caller's order
    of_row: Array  # each row's particle, or -1 for a row that only has weight 0
    frame: Frame
    metric: BlockMetric | None = None  # None is the Euclidean
    # Particles with no dense coordinates cannot move, and `points` is only a sketch of them.
    source: str = "dense"  # or "sparse", "bits" or "precomputed"
    data: Any = None  # the particles' sparse rows or `Bits`, or the distances between the caller's

    def __len__(self) -> int:
        return int(self.points.shape[0])

    @property
    def dtype(self) -> np.dtype[Any]:
        return precision(self.points)

    @cached_property
    def weighted(self) -> bool:
        return bool(namespace(self.weight).any(self.weight != 1))

    @cached_property
    def has_absent(self) -> bool:
        return int(namespace(self.of_row).min(self.of_row)) < 0

    @cached_property
    def of_rank(self) -> Array:
        return invert(self.rank)

    @cached_property
    def key(self) -> Array:
        """Seeds each one's dice, and rises with `rank`. A partition sets those of the whole."""
        return self.rank

    @cached_property
    def first_row(self) -> Array:
        """The lowest row of each particle."""
        rows = self.of_row.shape[0]
        return segment_min(arange_like(self.of_row, rows), self.of_row + 1, len(self) + 1, rows)[1:]

    def per_row(self, values: Array, absent: Any, threads: int = 1) -> Array:
        """Give each row its particle's value, or its entry of `absent` if it has no particle."""
        if not self.has_absent:
            return take(values, self.of_row, threads)
        xp = namespace(values)
        present = xp.reshape(self.of_row >= 0, (-1,) + (1,) * (values.ndim - 1))
        return xp.where(present, take(values, bounded(self.of_row, 0), threads), absent)


def from_dense(
    X: Array,
    weight: Array | None,
    metric: object,
    steps: PrepareSteps,
    threads: int,
    periods: Any = None,
) -> Particles:
    kept = kept_rows(weight)
    frame = Frame.around(X if kept is None else take(X, kept), metric, periods)
    points = frame.hold(X, threads)
    points = points if kept is None else take(points, kept)
    first, kind = steps.distinct_rows(points, threads)
    if first.shape[0] < kind.shape[0]:
        points = take(points, first, threads)
    rank = steps.spatial_order(points, threads)
    points, of_rank = consume(points, rank, threads), invert(rank)
    of_kept = take(of_rank, kind) if first.shape[0] < kind.shape[0] else of_rank
    mass, of_row = weigh_particles(of_kept, rank.shape[0], weight)
    particles = Particles(points, mass, rank, of_row, frame, block_metric(metric, points))
    # These spare working them out again.
    vars(particles).update(of_rank=of_rank, has_absent=kept is not None)
    if weight is None:
        vars(particles)["weighted"] = first.shape[0] < kind.shape[0]
    return particles


def kept_rows(weight: Array | None) -> Array | None:
    """Return the rows of positive weight, or None if that is all of them."""
    if weight is None:
        return None
    (kept,) = namespace(weight).nonzero(weight > 0)
    return kept if kept.shape[0] < weight.shape[0] else None


def weigh_particles(of_kept: Array, count: int, weight: Array | None) -> tuple[Array, Array]:
    """Given the particle of each kept row, return the particles' weights and each row's one."""
    xp = namespace(of_kept)
    if weight is None:
        ones = xp.ones_like(of_kept, dtype=widest(of_kept))
        return ones if count == ones.shape[0] else segment_sum(ones, of_kept, count), of_kept
    mass = segment_sum(weight[weight > 0], of_kept, count)
    place = bounded(xp.cumulative_sum(xp.astype(weight > 0, xp.int32)) - 1, 0)
    # Normalised weights would leave no whole particle.
    return mass / min(1.0, float(xp.mean(mass))), xp.where(weight > 0, take(of_kept, place), -1)
