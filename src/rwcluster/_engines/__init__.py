"""Compiled forms of the hot steps of stages 1 to 4, and the choice among them."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, BackendError
from .._arrays.dlpack import FRAMEWORKS
from .._graph.build import GraphSteps
from .._neighbours.steps import SearchSteps
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._runtime.imports import importing
from .._runtime.jit import is_interpreting
from .._settings import Settings
from .._walk.loop import WalkSteps
from .._walk.matrices import DenseStepper
from .engine import Engine


def place_of(
    settings: Settings, X: object, where: Backend | None = None, fitting: bool = True
) -> Backend:
    """Return where to compute. Sparse rows and given distances stay on the host."""
    if settings.on_bits:
        if fitting:
            settings.refuse_a_walk(f"metric={settings.metric!r}")
    elif settings.metric == "precomputed" or sparse.issparse(X):
        if fitting:
            given = settings.metric == "precomputed"
            settings.refuse_a_walk("metric='precomputed'" if given else "sparse X")
        return Backend.named("numpy")
    backend = where or Backend.choose(settings.backend, X)
    # A callable is written for the arrays of one library, and no kernel could run it anyway.
    wants_kernels = settings.engine in ("auto", "compiled") and not settings.custom
    free = where is None and settings.backend in ("auto", "dask")
    if wants_kernels and free and (home := Backend.of(X)).name in FRAMEWORKS:
        with suppress(BackendError):
            return home.for_kernels()
    if settings.engine != "compiled":
        return backend
    try:
        return backend.for_kernels()
    except BackendError as error:
        raise ValueError(
            f"engine='compiled' cannot run on {backend.name}'s device {backend.device}. "
            f"Use engine='array', or backend='cupy'. {error}"
        ) from error


def choose_engine(
    settings: Settings, backend: Backend, threads: int, dtype: np.dtype[Any], columns: int
) -> Engine:
    if settings.engine == "dense":
        return Engine("dense", walk=WalkSteps(DenseStepper))
    plain = settings.engine == "array" or settings.custom or is_interpreting()
    if plain or backend.name not in ("numpy", "cupy"):
        return Engine()
    engine = _compiled(settings, backend, threads, dtype, columns)
    # The kernels measure Euclidean distances, which is all that a frame leaves of other metrics.
    if settings.metric == "manhattan":
        return engine._replace(walk=engine.walk._replace(stepper=WalkSteps().stepper))
    return engine


def resampling_steps(
    particles: Particles, settings: Settings, resources: Resources
) -> tuple[SearchSteps, WalkSteps, GraphSteps]:
    """Choose the steps for one of several fits on resampled particles, with its own threads."""
    columns = particles.points.shape[1]
    engine = choose_engine(settings, resources.backend, resources.threads, particles.dtype, columns)
    return engine.search, engine.walk, engine.graph


def _compiled(
    settings: Settings, backend: Backend, threads: int, dtype: np.dtype[Any], columns: int
) -> Engine:
    if backend.name == "numpy":
        with importing():
            from .cpu.engine import cpu_engine

        return cpu_engine(threads)
    with importing():
        from .cuda.check import kernels_agree
        from .cuda.engine import CUDA_ENGINE

    trusted = settings.engine == "compiled" or kernels_agree(backend, dtype, columns, settings)
    return CUDA_ENGINE if trusted else Engine()
