"""The engines, which all compute the same walk, and the choice among them."""

from .._prepare.particles import Particles
from .._runtime.backend import Backend
from .._settings import Settings
from .._walk.stepper import Engine


def make_engine(
    particles: Particles, settings: Settings, backend: Backend, budget: int, threads: int
) -> Engine:
    # The CUDA kernels have yet to run on a GPU, so "auto" does not pick them.
    automatic = settings.engine == "auto" and backend.name == "numpy" and not settings.custom
    if not automatic and settings.engine != "compiled":
        from .._walk.tables import ArrayEngine

        return ArrayEngine(particles, backend, settings.metric, budget, threads)
    if backend.name == "cupy":
        from .cuda.stepper import CudaEngine

        return CudaEngine(particles, backend, budget)
    if backend.on_gpu:
        raise ValueError(
            f"engine='compiled' cannot run on {backend.name}'s device {backend.device}. "
            "Use engine='array', or backend='cupy'."
        )
    from .cpu.stepper import CpuEngine

    return CpuEngine(particles, budget, threads)
