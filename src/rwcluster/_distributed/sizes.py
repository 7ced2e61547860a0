"""How many rows a task holds. That follows the settings alone, so the workers cannot sway it."""

from typing import NamedTuple

from .._neighbours.search import FEWEST_COLUMNS, table_width
from .._runtime.memory import WORKER_BYTES, parse_size
from .._settings import Settings
from .._setup import bytes_for_a_row

_TASK_SHARE = 1 / 3  # of a worker's memory; the rest is for Python, stored results and transfers
_ENOUGH_ROWS, _ENOUGH_PARTITIONS = 2**19, 1024  # larger partitions would only leave workers idle
_FEWEST_ROWS = 256
OVERLAP = 1.0  # rows of halo for each row of a partition, among overlapping cells


class Sizes(NamedTuple):
    partition: int  # the rows to aim for
    region: int  # the most rows with the halo
    tiles: int  # bytes
    overlapping: bool  # partitions are overlapping cells, not boxes with exact halos

    @classmethod
    def of(cls, rows: int, columns: int, itemsize: int, settings: Settings) -> "Sizes":
        room = parse_size(settings.memory_limit or WORKER_BYTES) * _TASK_SHARE
        held = room / bytes_for_a_row(columns, table_width(settings), itemsize, True, False)
        approximate = settings.search == "approximate" and settings.metric != "manhattan"
        overlapping = approximate and columns > FEWEST_COLUMNS
        # An exact halo is a shell around a box, whose share grows with the columns.
        halo = OVERLAP if overlapping else 0.2 if columns <= 3 else 3.0
        size = min(held / (1 + halo), max(_ENOUGH_ROWS, rows / _ENOUGH_PARTITIONS))
        size = max(size, _FEWEST_ROWS)
        most = 2 * max(held, size * (1 + halo))
        return cls(int(size), int(most), max(int(room / 4), 2**24), overlapping)
