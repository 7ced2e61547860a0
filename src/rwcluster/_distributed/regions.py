"""A partition with its halo, and the exchange that sends the owners' values to the halos."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._neighbours.search import Finder
from .._neighbours.table import Neighbours
from .._prepare.metrics import block_metric
from .._prepare.particles import Particles
from .._resources.team import ALIGNMENT, Team
from .context import Device, FitContext
from .partitions import Copies, Rows
from .records import Record, map_arrays, rows_of
from .shuffle import Shuffle
from .tasks import Parts, each


class Layout(NamedTuple):
    """The order of a region's particles: the partition's own, and then the halo in spatial order.

    A halo exchange delivers its rows in another order, which is the same every time.
    """

    own: int  # the number of own particles
    order: HostArray  # (halo,): for each particle of the halo, its row in a received record

    def with_halo(self, own: Record, received: Record) -> Record:
        """Return a record for the whole region, from the own particles' and the halo's.

        Any further rows of `own`, after those of the own particles, are ignored.
        """

        def concatenate(values: HostArray, others: HostArray) -> HostArray:
            whole = np.empty((self.own + len(others), *values.shape[1:]), values.dtype)
            whole[: self.own] = values[: self.own]
            others.take(self.order, axis=0, out=whole[self.own :], mode="clip")
            return whole

        return map_arrays(concatenate, own, received)

    @property
    def of_received(self) -> HostArray:
        """The index in the region of each row of a received record."""
        return self.own + invert(self.order)

    def with_halo_rows(self, table: Neighbours, received: Neighbours) -> Neighbours:
        """As `with_halo`, but a table that already has rows for the halo is changed in place."""
        if len(table.other) < self.own + len(self.order):
            return self.with_halo(table, received)
        table.other[self.own :], table.distance[self.own :] = rows_of(received, self.order)
        return table

    def with_isolated_halo(self, table: Neighbours) -> Neighbours:
        """As `with_halo_rows`, with rows in which the halo's particles list only themselves.

        Then all edges start at own particles, and no edge is counted by two partitions.
        """
        distance = np.full((len(self.order), table.other.shape[1]), 1e30, table.distance.dtype)
        distance[:, 0] = 0
        itself = np.broadcast_to(self.of_received[:, None], distance.shape).astype(np.int32)
        return self.with_halo_rows(table, Neighbours(itself, distance))


class Region(NamedTuple):
    """A partition's own particles, followed by its halo. Each array has a row per particle."""

    points: HostArray  # (particles, columns), or (particles, 0) after `without_points`
    weight: HostArray  # in multiples of `FitContext.weight_unit`
    global_id: HostArray  # int64
    rank: HostArray  # int32: the particle's place if the region is sorted by `global_id`
    layout: Layout

    @classmethod
    def of(cls, own: Rows, halo: Rows | None, context: FitContext) -> "Region":
        """Join a partition's particles and its halo, as a halo exchange delivered it."""
        layout, rows = Layout(len(own.points), np.empty(0, np.int32)), own
        if halo is not None and len(halo.points):
            with context.device() as device:
                layout = layout._replace(order=device.spatial_order(halo.points))
            rows = layout.with_halo(own, halo)
        rank = invert(np.argsort(rows.global_id).astype(np.int32))
        return cls(rows.points, rows.weight / context.weight_unit, rows.global_id, rank, layout)

    def without_points(self) -> "Region":
        """Drop the coordinates, which are most of a wide region and which many tasks never read."""
        return self._replace(points=np.empty((len(self.rank), 0), self.points.dtype))

    def with_points(self, own: Rows, halo: Rows) -> "Region":
        """Restore the coordinates that `without_points` dropped."""
        return self._replace(points=self.layout.with_halo(own.points, halo.points))

    def index_of(self, global_id: HostArray, otherwise: HostArray | int) -> HostArray:
        """Return the index in the region of each `global_id`, or `otherwise` if it is not there."""
        of_rank = invert(self.rank)
        index = of_rank.take(np.searchsorted(self.global_id[of_rank], global_id), mode="clip")
        return np.where(self.global_id[index] == global_id, index, otherwise)

    @property
    def own(self) -> slice:
        """The rows of the partition's own particles."""
        return slice(0, self.layout.own)

    @property
    def key(self) -> HostArray:
        """An int32 for each particle that seeds its random draws, and rises with `rank`.

        Below 2**31 particles it is the global id, so the draws are those of a fit without Dask.
        """
        if self.global_id.max() < 2**31:
            return self.global_id.astype(np.int32)
        return self.rank + np.int32(self.global_id[0] % (2**31 - len(self.rank)))

    def finder(self, device: Device, context: FitContext, own_only: bool = False) -> Finder:
        """Put the region on the device, and return a neighbour search among its particles.

        With `own_only`, the search does not look for the neighbours of the halo's particles.
        """
        settings = context.settings
        points, weight, rank = device.put((self.points, self.weight, self.rank))
        metric = block_metric(settings.metric, points)
        particles = Particles(points, weight, rank, rank, context.frame, metric)
        if settings.method == "rw2":
            vars(particles)["key"] = device.put(self.key)
        team = _OwnQueries(self.layout.own) if own_only else Team()
        resources = replace(device.resources, team=team)
        return Finder(particles, settings, settings.random_state, device.engine.search, resources)


class Points(NamedTuple):
    """A region's coordinates, perhaps still in two arrays. Joining wide ones would double them."""

    first: HostArray  # those of the own particles, and perhaps of the halo after them
    halo: HostArray | None = None  # as an exchange delivered them, if they are not among the first

    @classmethod
    def of(cls, own: Region | Rows, halo: Rows | None = None) -> "Points":
        return cls(own.points, halo and halo.points)

    def at(self, index: HostArray, layout: Layout) -> HostArray:
        """Return a copy of the coordinates of these particles of the region."""
        if self.halo is None:
            return self.first[index]
        (outside,) = np.nonzero(index >= layout.own)
        # An array from another worker may be unaligned, and `take` would then copy all of it.
        there = self.halo[layout.order[index[outside] - layout.own]]
        if len(outside) == len(index):
            return there
        found = self.first[np.where(index < layout.own, index, 0)]
        found[outside] = there
        return found


class _OwnQueries(Team):
    """Limits the queries of a search to the first `own` particles, rounded up to a whole leaf."""

    def __init__(self, own: int) -> None:
        self._stop = -(-own // ALIGNMENT) * ALIGNMENT

    def share(self, count: int) -> slice:
        """Return which of the region's `count` particles are queries."""
        return slice(0, min(self._stop, count))


@dataclass(frozen=True)
class Halos:
    """Which particles are in which halo, and the shuffle that takes their values there."""

    copies: Parts  # per partition: `Copies`
    shuffle: Shuffle

    def exchange(self, values: Parts) -> Parts:
        """Given a record per partition for its own particles, return one for its halo.

        `Layout.with_halo` joins the two.
        """
        return self.shuffle.deliver(each(Copies.picks, self.copies, values, balanced=True))
