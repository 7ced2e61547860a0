"""What a fit runs on: its engine, its threads, and the memory that is left for tiles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ._arrays.backend import Backend
from ._arrays.precision import precision
from ._engines import choose_engine
from ._engines.engine import Engine
from ._neighbours.search import Finder, widest_table
from ._prepare.immobile import FOLDED_COLUMNS
from ._prepare.particles import Particles
from ._resources.resources import Resources
from ._resources.retry import Budget
from ._resources.team import Team
from ._runtime.memory import free_host_memory, keep_freed_memory, parse_size, tile_budget
from ._runtime.recent import recent
from ._runtime.threads import thread_count
from ._settings import Settings
from ._walk.matrices import check_room

_SMALL_VALUES = 2**15  # a fit of so few hardly changes what is free
_recently_free = recent(free_host_memory)


@dataclass(frozen=True)
class Setup:
    settings: Settings
    backend: Backend
    team: Team
    threads: int
    engine: Engine
    free: int  # bytes, before the fit took any
    columns: int
    itemsize: int

    @classmethod
    def of(cls, rows: Any, settings: Settings, backend: Backend, team: Team) -> "Setup":
        """Choose for these checked rows, or refuse them if not even their particles would fit."""
        keep_freed_memory()
        small = backend.name == "numpy" and math.prod(rows.shape) <= _SMALL_VALUES
        threads = thread_count(settings.n_threads)
        free = _recently_free() if small else backend.free_memory()
        dense = not (sparse.issparse(rows) or settings.metric == "precomputed" or settings.on_bits)
        columns = rows.shape[1] + settings.circles if dense else FOLDED_COLUMNS
        dtype = precision(rows) if dense else np.dtype(float) if settings.on_bits else rows.dtype
        engine = choose_engine(settings, backend, threads, dtype, columns)
        if dense:
            needed = rows.shape[0] * (2 * dtype.itemsize * columns + 32)
            tile_budget(settings.memory_limit, needed, free, backend.on_gpu)
        return cls(settings, backend, team, threads, engine, free, columns, dtype.itemsize)

    def finder(self, particles: Particles) -> Finder:
        """Return the search among these particles, or refuse them if the fit would not fit."""
        settings, on_gpu = self.settings, self.backend.on_gpu
        if settings.engine == "dense" and particles.source == "dense" and settings.max_iter:
            room = min(self.free, parse_size(settings.memory_limit or self.free or 1))
            check_room(particles, settings.method == "rw2" or settings.n_walks > 1, room)
        width = min(len(particles), widest_table(settings, self.engine.search, self.columns))
        needed = len(particles) * bytes_for_a_row(
            self.columns, width, self.itemsize, settings.one_step, on_gpu
        )
        budget = Budget(tile_budget(settings.memory_limit, needed, self.free, on_gpu))
        resources = Resources(self.backend, self.threads, budget, self.team, bool(settings.verbose))
        return Finder(particles, settings, settings.seed(), self.engine.search, resources)


def bytes_for_a_row(columns: int, width: int, itemsize: int, one_step: bool, on_gpu: bool) -> int:
    """Bound the memory that follows the number of rows, with `width` neighbours for each."""
    if on_gpu:  # where everything keeps the input's precision
        copies = 4 if one_step else 6
        return itemsize * (copies * columns + 38) + (4 + itemsize) * width * 5 // 4
    # A single step in many columns needs no tree, and no copy in float64.
    value = 3 * itemsize if one_step and columns > 32 else 80
    return value * columns + 28 * width + 200
