"""Checking the kernels against the Array API code, once for each device and kind of input."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..._neighbours.cells import Cells
from ..._neighbours.products import nearest_by_products
from ..._neighbours.table import Neighbours
from ..._prepare.particles import Particles, prepare
from ..._runtime.arrays import numbers
from ..._runtime.backend import Backend, is_out_of_memory, to_host
from ..._runtime.resources import Resources
from ..._runtime.retry import Budget
from ..._runtime.typing import Array, HostArray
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
    X = np.random.default_rng(0).integers(side, size=(150, columns)).astype(dtype)
    # On the device, each operation of the Array API code would have to be compiled first.
    host = Backend.named("numpy")
    particles = prepare(X, None, "euclidean", Engine().prepare, 1)
    arrays = {
        name: backend.put(value) for name, value in vars(particles).items() if _is_array(value)
    }
    expected = _results(Engine(), particles, host)
    found = _results(CUDA_ENGINE, replace(particles, **arrays), backend)
    wrong = [name for name in found if not np.allclose(found[name], expected[name], 1e-4, 1e-5)]
    return f"wrong {', '.join(wrong)}" if wrong else ""


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray)


def _results(engine: Engine, particles: Particles, backend: Backend) -> dict[str, HostArray]:
    resources, search = Resources(backend, 1, Budget(2**24)), engine.search
    points, rank, count = particles.points, particles.rank, len(particles)
    other = nearest_by_products(points, rank, points, 40, search, resources)
    distance = search.pair_distances(points, numbers(other, count), points, other)
    nearest = Neighbours(*(backend.put(to_host(table)[:, :16]) for table in (other, distance)))
    links = engine.graph.close_links(nearest, rank, 4)
    sketch, cell = backend.put(to_host(points), np.float32), np.arange(count, dtype=np.int32) % 3
    cells, probe = Cells.of(sketch, rank, backend.put(cell), 3), np.c_[cell, (cell + 1) % 3]
    found = {
        "order": np.sort(to_host(engine.prepare.spatial_order(points, 1))),
        "groups": engine.graph.join_groups(links, rank, count, 9.0)[0],
        "selection": other,
        "pairs": distance,
        "cells": search.nearest_in_cells(
            cells, sketch, backend.put(probe), 9, resources, lambda _: None
        ),
    }
    if points.shape[1] <= REGISTER_COLUMNS:
        found |= _in_the_tree(engine, particles, resources, float(to_host(distance)[:, 9].mean()))
    return {name: to_host(values) for name, values in found.items()}


def _in_the_tree(
    engine: Engine, particles: Particles, resources: Resources, radius: float
) -> dict[str, Array]:
    points, share = particles.points, slice(0, len(particles))
    other, distance = engine.search.tree_nearest(particles, share, 16, resources)
    found, stepper = (
        {"neighbours": other, "distances": distance},
        engine.walk.stepper(particles, resources),
    )
    for method in ("rw1", "rw2"):
        rules = Rules(radius, radius, 1.1, 1e-4, True, method, 0)
        degree = found["degrees"] = stepper.degrees(points, rules, share, np.inf)
        found[f"{method} step"] = stepper.step(points, degree, degree, rules, 1, share).positions
    return found | {"clumps": stepper.components(points, radius / 2)}
