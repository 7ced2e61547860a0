"""How many rows a task holds. On CPUs that depends only on the settings and the shape of X."""

from typing import NamedTuple

from .. import _constants as constants
from .._neighbours.search import FEW_COLUMNS, FEWEST_COLUMNS, table_width
from .._runtime.memory import WORKER_BYTES, parse_size
from .._settings import Settings
from .._setup import bytes_for_a_row
from .gpus import GpuMemory

_TASK_SHARE = 1 / 3  # of a worker's memory; the rest is for Python, stored results and transfers
_ENOUGH_ROWS, _ENOUGH_PARTITIONS = 2**19, 1024  # larger partitions would only leave workers idle
_GPU_SHARE, _ENOUGH_ON_GPUS = 1 / 2, 128  # of a device's memory; and partitions, for few workers
CUDA_BYTES = 1_500_000_000  # of host memory are left for CUDA's driver, compiler and cuBLAS
_MIN_ROWS = 256  # of a partition
_OVERLAP = 1.0  # rows of halo for each row of a partition, among overlapping cells
# With fewer, a small cell would offer its rows less than the search on one machine does.
_MIN_OVERLAP = 2 * constants.PROBES * constants.CELL_ROWS


class Sizes(NamedTuple):
    """The size and the shape of the partitions."""

    partition: int  # the rows to aim for in a partition, and the most in a block
    region: int  # the most rows that a partition may have with its halo
    tile_bytes: int  # for the temporary arrays of a task
    overlapping: bool  # partitions are overlapping cells, not boxes with exact halos

    @property
    def overlap(self) -> float:
        """The rows to aim for in the halo of an overlapping cell."""
        return max(_OVERLAP * self.partition, _MIN_OVERLAP)

    @classmethod
    def of(
        cls,
        rows: int,
        columns: int,
        itemsize: int,
        settings: Settings,
        gpus: GpuMemory | None = None,
    ) -> "Sizes":
        """Choose sizes at which a partition and its halo take a third of `memory_limit`.

        If that third holds m rows, and a halo is expected to have h rows for each row of its
        partition, then a partition gets up to ``m / (1 + h)`` rows. With `gpus` they also have to
        fit in half of a device, and the default limit is the workers' own. `columns` are those
        before stage 1.
        """
        shape = columns + settings.circles, table_width(settings), itemsize, True
        limit = parse_size(settings.memory_limit or (gpus.host if gpus else WORKER_BYTES))
        room = max(limit - CUDA_BYTES * bool(gpus), limit / 4) * _TASK_SHARE
        held, enough = room / bytes_for_a_row(*shape, False), _ENOUGH_PARTITIONS
        if gpus:
            room, enough = gpus.device * _GPU_SHARE, _ENOUGH_ON_GPUS
            held = min(held, room / bytes_for_a_row(*shape, True))
        approximate = settings.search == "approximate" and settings.metric != "manhattan"
        # A tree serves up to FEW_COLUMNS, but its exact halos are sure to fit only if all rows do.
        exact_up_to = FEW_COLUMNS - 1 if rows <= 2 * held else FEWEST_COLUMNS
        overlapping = approximate and columns > exact_up_to
        # An exact halo is a shell around a box, whose share grows with the columns.
        halo = _OVERLAP if overlapping else 0.2 if columns <= 3 else 3.0
        size = min(held / (1 + halo), max(_ENOUGH_ROWS, rows / enough))
        size = max(size, _MIN_ROWS)
        most = 2 * max(held, size * (1 + halo))
        return cls(int(size), int(most), max(int(room / 4), 2**24), overlapping)
