"""Checking the kernels against the Array API code, once for each device and kind of input.

The inputs and the expected results come from the host, and a fit checks only what it may use,
because a device compiles each operation that it has not met before.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays.backend import Backend, is_out_of_memory, to_host
from ..._arrays.typing import Array
from ..._graph.borders import Borders, Edges
from ..._graph.spacing import weigh_spacing
from ..._neighbours.blocks import padded
from ..._neighbours.cells import Cells
from ..._neighbours.products import nearest_by_products
from ..._neighbours.screen import Screen
from ..._neighbours.search import FEW_COLUMNS
from ..._neighbours.table import Neighbours, Pairs
from ..._prepare.bits import Bits
from ..._prepare.particles import Particles, from_dense
from ..._resources.resources import Resources
from ..._resources.retry import Budget
from ..._settings import BIT_METRICS, Settings
from ..._walk.equations import Rules
from ..._walk.loop import LISTED_COLUMNS
from ..._walk.result import Geometry
from ..._walk.stepper import FirstStepper, StepState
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


_SLACK = 1e-4
Results = dict[str, Array]
Check = Callable[[_Trial], Results]
_passed: dict[tuple[int, np.dtype[Any], int, Check], bool] = {}


def kernels_agree(backend: Backend, dtype: np.dtype[Any], columns: int, settings: Settings) -> bool:
    if settings.on_bits:
        return all(_passes(backend, dtype, REGISTER_COLUMNS + 1, own) for own in (_graph, _bits))
    narrow, approximate = columns <= REGISTER_COLUMNS, settings.search == "approximate"
    listed = columns >= LISTED_COLUMNS or settings.metric == "manhattan"
    wanted = {
        _graph: True,
        _tree: narrow,
        _dice: narrow and settings.method == "rw2",
        _clumps: narrow and not settings.one_step,
        _products: columns >= FEW_COLUMNS or approximate,
        _cells: approximate,
        _lists: listed,
        _pairs: narrow and columns >= LISTED_COLUMNS,
        _listed_dice: listed and settings.method == "rw2",
    }
    columns = min(columns, REGISTER_COLUMNS + 1)  # wider inputs share their kernels
    return all(_passes(backend, dtype, columns, check) for check, used in wanted.items() if used)


def _passes(backend: Backend, dtype: np.dtype[Any], columns: int, check: Check) -> bool:
    key = backend.device.id, dtype, columns, check
    if key not in _passed:
        try:
            fault = _compare(backend, _on_the_host(dtype, columns), check)
        except Exception as error:  # CuPy's errors have no common base
            if is_out_of_memory(error):
                raise
            fault = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        _passed[key] = not fault
        if fault:
            warnings.warn(
                f"The CUDA kernels failed their check on this device ({fault}), so the slower "
                "array engine is used. Please report this, with the output of 'rwcluster doctor'.",
                stacklevel=2,
            )
    return _passed[key]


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
    resources = Resources(backend, 1, Budget(2**24))
    nearest = Neighbours(*map(backend.put, host.nearest))
    expected = check(host)
    found = check(_Trial(CUDA_ENGINE, resources, particles, nearest, host.radius))
    wrong = [name for name in found if not _close(to_host(found[name]), expected[name])]
    return f"wrong {', '.join(wrong)}" if wrong else ""


def _close(found: Array, expected: Array) -> bool:
    return found.shape == expected.shape and np.allclose(found, expected, 1e-4, 1e-5)


def _graph(trial: _Trial) -> Results:
    engine, nearest = trial.engine, trial.nearest
    points, rank = trial.particles.points, trial.particles.rank
    steps, count, scale = engine.graph, len(rank), trial.put(to_host(nearest.distance)[:, 9])
    logs = steps.log_spacings(nearest, scale, trial.radius, 4, 1)
    widths, discount = steps.kernel_widths(nearest, scale, 1), steps.hub_discount(nearest)
    group, groups = steps.join_groups(steps.close_links(nearest, rank, 4, widths), rank, count, 9.0)
    edges = Edges(
        nearest, points, widths, trial.radius, weigh_spacing(nearest, None, logs, None), scale
    )
    geometry = Geometry(nearest, rank, None, points, None, partial(_measure, trial), euclidean=True)
    return {
        "gaps": steps.bridge_lengths(geometry, group, (np.arange(3), np.arange(3) + 9), groups),
        "distinct": engine.prepare.distinct_rows(points, 1)[0],
        "order": np.sort(to_host(engine.prepare.spatial_order(points, 1))),
        "pairs": engine.search.pair_distances(points, rank, points, nearest.other),
        "spacing": np.array([to_host(values) for values in (*logs, widths, discount)]),
        "groups": group,
        "borders": np.array(Borders(*map(to_host, steps.sum_borders(edges, group, groups, 2**24)))),
    }


def _measure(trial: _Trial, a: Array, b: Array) -> Array:
    points = trial.particles.points
    return trial.engine.search.pair_distances(points, a, points, b[:, None])[:, 0]


def _products(trial: _Trial) -> Results:
    """Tiles are small, so that the products of two different blocks are checked too."""
    points, rank, steps = trial.particles.points, trial.particles.rank, trial.engine.search
    resources, found = replace(trial.resources, budget=Budget(2**17)), {}
    for name, bits in {"float32": None, "8-bit": steps.eight_bits}.items():
        screen = Screen(points[0], bits)
        search = points, rank, points, 40, steps, resources, screen
        found[f"{name} selection"] = nearest_by_products(*search)
        # Squared distances are whole numbers of units, so none is close to this limit.
        block, unit = screen.block(points, rank), trial.particles.frame.unit
        entry = to_host(steps.close_entries(block, block, 2.5 / unit**2))
        rows = to_host(points)[to_host(rank)]
        squares = np.square(rows[entry // len(rows)] - rows[entry % len(rows)]).sum(axis=1)
        found[f"{name} close pairs"] = entry[squares < 2.5 / unit**2]
    return found


def _bits(trial: _Trial) -> Results:
    rows, search = (
        np.random.default_rng(0).random((70, 130)) < 0.2,
        trial.engine.search.nearest_bits,
    )
    both = (Bits.of(rows, metric) for metric in BIT_METRICS)
    return {bits.metric: search(bits, bits, 9, trial.resources) for bits in both}


def _cells(trial: _Trial) -> Results:
    whole = to_host(trial.particles.points) * trial.particles.frame.unit
    cell, found = np.arange(len(whole), dtype=np.int32) % 3, {}
    search, probe = trial.engine.search.nearest_in_cells, trial.put(np.c_[cell, (cell + 1) % 3])
    for name, sketch in {"float32": whole.astype("f4"), "8-bit": padded(whole % 64)}.items():
        sketch = trial.put(sketch)
        cells = Cells.of(sketch, trial.particles.rank, trial.put(cell), 3)
        found[f"{name} cells"] = search(cells, sketch, probe, 9, trial.resources, lambda _: None)
    return found


def _pairs(trial: _Trial) -> Results:
    points, count, reach = trial.particles.points, len(trial.particles), trial.radius
    if (tree_pairs := trial.engine.search.tree_pairs) is None:
        return {"pairs": np.argwhere(_distances(trial) <= reach)}
    parts = tree_pairs(points, trial.put(np.arange(count), np.int32), reach, 1)
    pairs = np.concatenate([np.c_[to_host(part.own), to_host(part.other)] for part in parts])
    return {"pairs": pairs[np.lexsort(pairs.T[::-1])]}


def _distances(trial: _Trial) -> Array:
    points = to_host(trial.particles.points)
    return np.linalg.norm(points[:, None] - points, axis=2)


def _lists(trial: _Trial, method: str = "rw1") -> Results:
    """The reference searches for the neighbours that the kernels are given."""
    if trial.engine.walk.listed is None:
        return _step(trial, method, "listed ")
    own, other = np.nonzero((distance := _distances(trial)) <= trial.radius * (1 + _SLACK))
    pairs = Pairs(trial.put(own, "i4"), trial.put(other, "i4"), trial.put(distance[own, other]))
    stepper = trial.engine.walk.listed(trial.particles, trial.resources, [pairs])
    return _step(trial, method, "listed ", stepper)


def _listed_dice(trial: _Trial) -> Results:
    return _lists(trial, "rw2")


def _tree(trial: _Trial) -> Results:
    share = slice(0, len(trial.particles))
    other, distance = trial.engine.search.tree_nearest(trial.particles, share, 16, trial.resources)
    return {"neighbours": other, "distances": distance} | _step(trial, "rw1")


def _dice(trial: _Trial) -> Results:
    return _step(trial, "rw2")


def _step(
    trial: _Trial, method: str, kind: str = "", stepper: FirstStepper | None = None
) -> Results:
    points, share = trial.particles.points, slice(0, len(trial.particles))
    stepper = stepper or trial.engine.walk.stepper(trial.particles, trial.resources)
    rules = Rules(trial.radius, trial.radius, 1.1, _SLACK, True, method, 0)
    degree = stepper.degrees(points, rules, share, np.inf)
    moves = stepper.step(StepState(points, degree, degree), rules, share)
    return {f"{kind}degrees": degree, f"{kind}{method} step": moves.positions}


def _clumps(trial: _Trial) -> Results:
    stepper = trial.engine.walk.stepper(trial.particles, trial.resources)
    return {"clumps": stepper.components(trial.particles.points, trial.radius / 2)}
