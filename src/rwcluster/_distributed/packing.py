"""The table of the nearest as it is stored. In few columns it is most of what goes to disk."""

from typing import NamedTuple

import numpy as np

from .._arrays.basics import arange_like
from .._arrays.typing import HostArray
from .._neighbours.table import Neighbours
from .common import Common, Tools, download
from .regions import Region

_MEASURED_COLUMNS = 4  # in so few, measuring a distance again is quicker than storing it


def is_measured_again(common: Common) -> bool:
    return common.settings.metric != "manhattan" and common.columns <= _MEASURED_COLUMNS


class PackedTable(NamedTuple):
    """The rows for the halo are missing, or right only within the region."""

    offset: HostArray  # int16: from a particle to its neighbour, which the spatial order keeps near
    far: HostArray  # the rows in which an offset does not fit
    far_other: HostArray
    distance: HostArray | None

    @classmethod
    def of(cls, table: Neighbours, common: Common) -> "PackedTable":
        offset = table.other - np.arange(len(table.other), dtype=np.int32)[:, None]
        short = offset.astype(np.int16)
        far = np.unique(np.flatnonzero(short != offset) // offset.shape[1])
        distance = None if is_measured_again(common) else table.distance
        return cls(short, far, table.other[far], distance)

    def other(self) -> HostArray:
        other = self.offset + np.arange(len(self.offset), dtype=np.int32)[:, None]
        other[self.far] = self.far_other
        return other

    def unpacked(self, region: Region, tools: Tools) -> Neighbours:
        """Return a table that may be written to."""
        other = self.other()
        if self.distance is not None:
            return Neighbours(other, self.distance.copy())
        points, there = tools.put((region.points, other))
        distance = tools.engine.search.pair_distances(
            points, arange_like(there, len(other)), points, there
        )
        return Neighbours(other, download(distance))
