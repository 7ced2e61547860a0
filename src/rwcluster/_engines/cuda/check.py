"""Checking the kernels against the Array API code, once for each device and kind of input.

The inputs and the expected results come from the host, and a fit checks only what it may use,
because a device compiles each operation that it has not met before.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._arrays.backend import Backend, is_out_of_memory, to_host
from ..._arrays.typing import Array
from ..._graph.borders import Borders, Edges
from ..._graph.spacing import weigh_spacing
from ..._neighbours.cells import Cells
from ..._neighbours.products import nearest_by_products
from ..._neighbours.search import FEW_COLUMNS
from ..._neighbours.table import Neighbours
from ..._prepare.particles import Particles, from_dense
from ..._runtime.resources import Resources
from ..._runtime.retry import Budget
from ..._settings import Settings
from ..._walk.equations import Rules
from ..engine import Engine
from .engine import CUDA_ENGINE
from .launch import REGISTER_COLUMNS


class _Trial(NamedTuple):
    engine: Engine
    resources: Resources
    particles: Particles
    nearest: Neighbours
    radius: float

    def put(self, values: Array, dtype: Any = None) -> Array:
        return self.resources.backend.put(values, dtype)


Results = dict[str, Array]
Check = Callable[[_Trial], Results]
_verdicts: dict[tuple[int, np.dtype[Any], int, Check], bool] = {}


def kernels_agree(backend: Backend, dtype: np.dtype[Any], columns: int, settings: Settings) -> bool:
    narrow, approximate = columns <= REGISTER_COLUMNS, settings.search == "approximate"
    wanted = {
        _graph: True,
        _tree: narrow,
        _dice: narrow and settings.method == "rw2",
        _clumps: narrow and not settings.one_step,
        _products: columns >= FEW_COLUMNS or approximate,
        _cells: approximate,
    }
    columns = min(columns, REGISTER_COLUMNS + 1)  # wider inputs share their kernels
    return all(_passes(backend, dtype, columns, check) for check, used in wanted.items() if used)


def _passes(backend: Backend, dtype: np.dtype[Any], columns: int, check: Check) -> bool:
    key = backend.device.id, dtype, columns, check
    if key not in _verdicts:
        try:
            fault = _compare(backend, _on_the_host(dtype, columns), check)
        except Exception as error:  # CuPy's errors have no common base
            if is_out_of_memory(error):
                raise
            fault = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        _verdicts[key] = not fault
        if fault:
            warnings.warn(
                f"The CUDA kernels failed their check on this device ({fault}), so the slower "
                "array engine is used. Please report this, with the output of 'rwcluster doctor'.",
                stacklevel=2,
            )
    return _verdicts[key]


@cache
def _on_the_host(dtype: np.dtype[Any], columns: int) -> _Trial:
    # Whole numbers have exact squared distances, and many ties. The last rows lie on a line.
    side, engine = max(2, round(1000 ** (1 / columns))), Engine()
    X = np.random.default_rng(0).integers(side, size=(150, columns)).astype(dtype)
    X[-20:], X[-20:, 0] = 0, np.arange(-24, -4)
    particles = from_dense(X, None, "euclidean", engine.prepare, 1)
    resources, points = Resources(Backend.named("numpy"), 1, Budget(2**24)), particles.points
    other = nearest_by_products(points, particles.rank, points, 16, engine.search, resources)
    distance = engine.search.pair_distances(points, other[:, 0], points, other)
    return _Trial(
        engine, resources, particles, Neighbours(other, distance), float(distance[:, 9].mean())
    )


def _compare(backend: Backend, host: _Trial, check: Check) -> str:
    names = "points", "weight", "rank", "of_row"
    particles = replace(
        host.particles, **{n: backend.put(getattr(host.particles, n)) for n in names}
    )
    resources, nearest = (
        Resources(backend, 1, Budget(2**24)),
        Neighbours(*map(backend.put, host.nearest)),
    )
    expected, found = (
        check(host),
        check(_Trial(CUDA_ENGINE, resources, particles, nearest, host.radius)),
    )
    wrong = [name for name in found if not _close(to_host(found[name]), expected[name])]
    return f"wrong {', '.join(wrong)}" if wrong else ""


def _close(found: Array, expected: Array) -> bool:
    return found.shape == expected.shape and np.allclose(found, expected, 1e-4, 1e-5)


def _graph(trial: _Trial) -> Results:
    engine, nearest, points, rank = (
        trial.engine,
        trial.nearest,
        trial.particles.points,
        trial.particles.rank,
    )
    steps, count, scale = engine.graph, len(rank), trial.put(to_host(nearest.distance)[:, 9])
    logs = steps.log_spacings(nearest, scale, trial.radius, 4, 1)
    widths, discount = steps.kernel_widths(nearest, scale, 1), steps.hub_discount(nearest)
    group, groups = steps.join_groups(steps.close_links(nearest, rank, 4, widths), rank, count, 9.0)
    edges = Edges(
        nearest, points, widths, trial.radius, weigh_spacing(nearest, None, logs, None), scale
    )
    return {
        "order": np.sort(to_host(engine.prepare.spatial_order(points, 1))),
        "pairs": engine.search.pair_distances(points, rank, points, nearest.other),
        "spacing": np.array([to_host(values) for values in (*logs, widths, discount)]),
        "groups": group,
        "borders": np.array(Borders(*map(to_host, steps.sum_borders(edges, group, groups, 2**24)))),
    }


def _products(trial: _Trial) -> Results:
    points, rank, steps = trial.particles.points, trial.particles.rank, trial.engine.search
    return {"selection": nearest_by_products(points, rank, points, 40, steps, trial.resources)}


def _cells(trial: _Trial) -> Results:
    sketch = trial.put(to_host(trial.particles.points), np.float32)
    cell = np.arange(len(sketch), dtype=np.int32) % 3
    cells = Cells.of(sketch, trial.particles.rank, trial.put(cell), 3)
    search, probe = trial.engine.search.nearest_in_cells, trial.put(np.c_[cell, (cell + 1) % 3])
    return {"cells": search(cells, sketch, probe, 9, trial.resources, lambda _: None)}


def _tree(trial: _Trial) -> Results:
    share = slice(0, len(trial.particles))
    other, distance = trial.engine.search.tree_nearest(trial.particles, share, 16, trial.resources)
    return {"neighbours": other, "distances": distance} | _step(trial, "rw1")


def _dice(trial: _Trial) -> Results:
    return _step(trial, "rw2")


def _step(trial: _Trial, method: str) -> Results:
    points, share = trial.particles.points, slice(0, len(trial.particles))
    stepper = trial.engine.walk.stepper(trial.particles, trial.resources)
    rules = Rules(trial.radius, trial.radius, 1.1, 1e-4, True, method, 0)
    degree = stepper.degrees(points, rules, share, np.inf)
    moves = stepper.step(points, degree, degree, rules, 1, share)
    return {"degrees": degree, f"{method} step": moves.positions}


def _clumps(trial: _Trial) -> Results:
    stepper = trial.engine.walk.stepper(trial.particles, trial.resources)
    return {"clumps": stepper.components(trial.particles.points, trial.radius / 2)}
