"""A partition with its halo, and the exchange that keeps the halo's values up to date."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._neighbours.search import Finder
from .._neighbours.table import Neighbours
from .._prepare.metrics import block_metric
from .._prepare.particles import Particles
from .._runtime.team import ALIGNMENT, Team
from .common import Common, Tools
from .exchange import Mail, Post
from .partitions import Copies, Rows, in_spatial_order
from .records import Record, map_arrays, rows_of
from .tasks import Parts, each


class Layout(NamedTuple):
    """A region holds the partition's own particles, and then the halo's."""

    own: int
    order: HostArray  # which of the arrivals each particle of the halo is

    def completed(self, own: Record, arrived: Record) -> Record:
        """Return values for the whole region, from those of its own particles and the halo's."""

        def complete(values: HostArray, others: HostArray) -> HostArray:
            whole = np.empty((self.own + len(others), *values.shape[1:]), values.dtype)
            whole[: self.own] = values[: self.own]
            others.take(self.order, axis=0, out=whole[self.own :], mode="clip")
            return whole

        return map_arrays(complete, own, arrived)

    @property
    def of_arrivals(self) -> HostArray:
        """The place of each arrival in the region."""
        return self.own + invert(self.order)

    def with_halo_rows(self, table: Neighbours, arrived: Neighbours) -> Neighbours:
        """Return the table with these rows for the halo. It is changed in place if it has room."""
        if len(table.other) < self.own + len(self.order):
            return self.completed(table, arrived)
        table.other[self.own :], table.distance[self.own :] = rows_of(arrived, self.order)
        return table

    def with_silent_halo(self, table: Neighbours) -> Neighbours:
        """As `with_halo_rows`, but its particles have no neighbours but themselves."""
        distance = np.full((len(self.order), table.other.shape[1]), 1e30, table.distance.dtype)
        distance[:, 0] = 0
        itself = np.broadcast_to(self.of_arrivals[:, None], distance.shape).astype(np.int32)
        return self.with_halo_rows(table, Neighbours(itself, distance))


class Region(NamedTuple):
    points: HostArray  # wide ones are stored apart, since many tasks can do without them
    weight: HostArray
    row: HostArray
    rank: HostArray
    layout: Layout

    @classmethod
    def of(cls, own: Rows, halo: Rows | None, common: Common) -> "Region":
        layout, rows = Layout(len(own.row), np.empty(0, np.int32)), own
        if halo is not None and len(halo.row):
            with common.tools() as tools:
                layout = layout._replace(order=in_spatial_order(halo.points, tools))
            rows = layout.completed(own, halo)
        rank = invert(np.argsort(rows.row).astype(np.int32))
        return cls(rows.points, rows.weight / common.weight_unit, rows.row, rank, layout)

    def without_points(self) -> "Region":
        return self._replace(points=np.empty((len(self.row), 0), self.points.dtype))

    def with_points(self, own: Rows, halo: Rows) -> "Region":
        return self._replace(points=self.layout.completed(own.points, halo.points))

    def place_of(self, row: HostArray, otherwise: HostArray | int) -> HostArray:
        """Return where these particles of the whole are in the region, if they are."""
        of_rank = invert(self.rank)
        place = of_rank.take(np.searchsorted(self.row[of_rank], row), mode="clip")
        return np.where(self.row[place] == row, place, otherwise)

    @property
    def own(self) -> slice:
        return slice(0, self.layout.own)

    @property
    def key(self) -> HostArray:
        """See `Particles.key`. Among fewer than 2**31 particles it is a local fit's."""
        if self.row.max() < 2**31:
            return self.row.astype(np.int32)
        return self.rank + np.int32(self.row[0] % (2**31 - len(self.row)))

    def finder(self, tools: Tools, common: Common, own_only: bool = False) -> Finder:
        """Return the search among the region's particles, on the device."""
        settings = common.settings
        points, weight, rank = tools.put((self.points, self.weight, self.rank))
        metric = block_metric(settings.metric, points)
        particles = Particles(points, weight, rank, rank, common.frame, metric)
        if settings.method == "rw2":
            vars(particles)["key"] = tools.put(self.key)
        team = _Owner(self.layout.own) if own_only else Team()
        resources = replace(tools.resources, team=team)
        return Finder(particles, settings, settings.random_state, tools.engine.search, resources)


class _Owner(Team):
    """Searches for a region's own particles alone, and up to the end of their last leaf."""

    def __init__(self, own: int) -> None:
        self._stop = -(-own // ALIGNMENT) * ALIGNMENT

    def share(self, count: int) -> slice:
        return slice(0, min(self._stop, count))


@dataclass(frozen=True)
class Halos:
    copies: Parts
    post: Post

    def share(self, values: Parts) -> Parts:
        """Return what arrives for each halo, given a record of each partition's particles."""
        return self.post.deliver(each(_copied, self.copies, values))


def _copied(copies: Copies, values: Any) -> Mail:
    return Mail(copies.to, rows_of(values, copies.particle))
