"""A compact form of the neighbour table. In few columns the table is most of what goes to disk."""

from typing import NamedTuple

import numpy as np

from .._arrays.basics import arange_like
from .._arrays.typing import HostArray
from .._neighbours.table import Neighbours
from .context import Device, FitContext, download
from .regions import Region

_RECOMPUTED_COLUMNS = 4  # in so few, computing a distance again is quicker than storing it


def recomputes_distances(context: FitContext) -> bool:
    """Return whether the tables of this fit are stored without their distances."""
    return context.settings.metric != "manhattan" and context.columns <= _RECOMPUTED_COLUMNS


class PackedTable(NamedTuple):
    """A region's neighbour table, with each neighbour stored as a 16-bit offset.

    The offsets are mostly small, because the particles are in spatial order. The rows for the halo
    are either missing, or list only neighbours inside the region.
    """

    offset: HostArray  # (particles, neighbours), int16: the neighbour's index less the particle's
    far: HostArray  # the rows in which an offset does not fit in 16 bits
    far_other: HostArray  # (len(far), neighbours): those rows in full
    distance: HostArray | None  # (particles, neighbours), or None if `recomputes_distances`

    @classmethod
    def of(cls, table: Neighbours, context: FitContext) -> "PackedTable":
        """Pack a table that is in host memory."""
        offset = table.other - np.arange(len(table.other), dtype=np.int32)[:, None]
        short = offset.astype(np.int16)
        far = np.unique(np.flatnonzero(short != offset) // offset.shape[1])
        distance = None if recomputes_distances(context) else table.distance
        return cls(short, far, table.other[far], distance)

    def other(self) -> HostArray:
        """Return each neighbour's index in the region, with shape (particles, neighbours)."""
        other = self.offset + np.arange(len(self.offset), dtype=np.int32)[:, None]
        other[self.far] = self.far_other
        return other

    def unpacked(self, region: Region, device: Device) -> Neighbours:
        """Return the table with its distances, in new host arrays that the caller may change."""
        other = self.other()
        if self.distance is not None:
            return Neighbours(other, self.distance.copy())
        points, index = device.put((region.points, other))
        own = arange_like(index, len(other))
        distance = device.engine.search.pair_distances(points, own, points, index)
        return Neighbours(other, download(distance))
