"""How many rows a task holds. That follows the settings alone, so the workers cannot sway it."""

from typing import NamedTuple

from .. import _constants as constants
from .._neighbours.search import FEW_COLUMNS, FEWEST_COLUMNS, table_width
from .._runtime.memory import WORKER_BYTES, parse_size
from .._settings import Settings
from .._setup import bytes_for_a_row

_TASK_SHARE = 1 / 3  # of a worker's memory; the rest is for Python, stored results and transfers
_ENOUGH_ROWS, _ENOUGH_PARTITIONS = 2**19, 1024  # larger partitions would only leave workers idle
_FEWEST_ROWS = 256
_OVERLAP = 1.0  # rows of halo for each row of a partition, among overlapping cells
# With fewer, a small cell would offer its rows less than the search on one machine does.
_LEAST_OVERLAP = 2 * constants.PROBES * constants.CELL_ROWS


class Sizes(NamedTuple):
    partition: int  # the rows to aim for
    region: int  # the most rows with the halo
    tiles: int  # bytes
    overlapping: bool  # partitions are overlapping cells, not boxes with exact halos

    @property
    def overlap(self) -> float:
        """The rows of a cell's halo."""
        return max(_OVERLAP * self.partition, _LEAST_OVERLAP)

    @classmethod
    def of(cls, rows: int, columns: int, itemsize: int, settings: Settings) -> "Sizes":
        room = parse_size(settings.memory_limit or WORKER_BYTES) * _TASK_SHARE
        held = room / bytes_for_a_row(columns, table_width(settings), itemsize, True, False)
        approximate = settings.search == "approximate" and settings.metric != "manhattan"
        # A tree serves up to FEW_COLUMNS, but its exact halos are sure to fit only if all rows do.
        exact_up_to = FEW_COLUMNS - 1 if rows <= 2 * held else FEWEST_COLUMNS
        overlapping = approximate and columns > exact_up_to
        # An exact halo is a shell around a box, whose share grows with the columns.
        halo = _OVERLAP if overlapping else 0.2 if columns <= 3 else 3.0
        size = min(held / (1 + halo), max(_ENOUGH_ROWS, rows / _ENOUGH_PARTITIONS))
        size = max(size, _FEWEST_ROWS)
        most = 2 * max(held, size * (1 + halo))
        return cls(int(size), int(most), max(int(room / 4), 2**24), overlapping)
