"""Checking the kernels against the Array API code, once for each device and kind of input."""

import warnings
from typing import Any

import numpy as np

from ..._neighbours.products import nearest_by_products
from ..._neighbours.table import Neighbours
from ..._prepare.particles import prepare
from ..._runtime.arrays import numbers
from ..._runtime.backend import Backend, is_out_of_memory, to_host
from ..._runtime.resources import Resources
from ..._runtime.retry import Budget
from ..._runtime.typing import HostArray
from ..._walk.equations import Rules
from ..engine import Engine
from .engine import CUDA_ENGINE
from .launch import REGISTER_COLUMNS

_verdicts: dict[tuple[int, np.dtype[Any], int], bool] = {}


def kernels_agree(backend: Backend, dtype: np.dtype[Any], columns: int) -> bool:
    columns = min(columns, REGISTER_COLUMNS + 1)  # wider inputs share their kernels
    key = backend.device.id, dtype, columns
    if key not in _verdicts:
        try:
            fault = _compare(backend, dtype, columns)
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


def _compare(backend: Backend, dtype: np.dtype[Any], columns: int) -> str:
    # Whole numbers have exact squared distances, and many ties.
    side = max(2, round(1000 ** (1 / columns)))
    X = backend.put(np.random.default_rng(0).integers(side, size=(150, columns)), dtype)
    expected, found = (_results(engine, X, backend) for engine in (Engine(), CUDA_ENGINE))
    wrong = [name for name in found if not np.allclose(found[name], expected[name], 1e-4, 1e-5)]
    return f"wrong {', '.join(wrong)}" if wrong else ""


def _results(engine: Engine, X: Any, backend: Backend) -> dict[str, HostArray]:
    resources, search = Resources(backend, 1, Budget(2**24)), engine.search
    particles = prepare(X, None, "euclidean", Engine().prepare, 1)
    points, share = particles.points, slice(0, len(particles))
    other, distance = search.tree_nearest(particles, share, 16, resources)
    radius = float(distance[:, 9].mean())
    links = engine.graph.close_links(Neighbours(other, distance), particles.rank, 4)
    found = {
        "order": backend.xp.sort(engine.prepare.spatial_order(points, 1)),
        "groups": engine.graph.join_groups(links, particles.rank, len(particles), 9.0)[0],
        "neighbours": other,
        "distances": distance,
        "selection": nearest_by_products(points, particles.rank, points, 16, search, resources),
        "pairs": search.pair_distances(points, numbers(other, len(other)), points, other),
    }
    stepper = engine.stepper(particles, resources)
    for method in ("rw1", "rw2"):
        rules = Rules(radius, radius, 1.1, 1e-4, True, method, 0)
        degree = found["degrees"] = stepper.degrees(points, rules, share, np.inf)
        found[f"{method} step"] = stepper.step(points, degree, degree, rules, 1, share).positions
    found["clumps"] = stepper.components(points, radius / 2)
    return {name: to_host(values) for name, values in found.items()}
