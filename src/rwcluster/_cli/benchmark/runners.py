"""What can be timed on this machine, and the timing of one fit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter
from typing import NamedTuple

from ..._arrays.backend import NAMES, Backend, BackendError, to_host
from ..._arrays.typing import Array, HostArray
from ..._estimator import RandomWalkClustering
from ..._fit import fit
from ..._model.results import results
from ..._resources.environment import describe_device
from ..._resources.team import Team
from .cases import CLUSTERS

CUML = "cuml"


class Timing(NamedTuple):
    seconds: float
    stages: dict[str, float] | None
    engine: str
    labels: HostArray


@dataclass(frozen=True)
class Runner:
    name: str
    home: Backend  # of the input
    backend: str = "auto"  # the estimator's parameter

    @property
    def device(self) -> str:
        if self.home.name == "torch" and self.home.on_gpu:
            device = self.home.device
            return f"GPU {device.index}: {self.home.xp.cuda.get_device_name(device)}"
        return describe_device(self.home)

    def time(self, X: Array) -> Timing:
        """Fit rows of shape (rows, columns) that are in `home` already."""
        if self.name == CUML:
            hdbscan = import_module("cuml.cluster").HDBSCAN()
            lap = self._stopwatch()
            labels = hdbscan.fit_predict(X)
            return Timing(lap(), None, "hdbscan", to_host(labels))
        settings = RandomWalkClustering(CLUSTERS, backend=self.backend)._settings()
        stages: dict[str, float] = {}
        lap = self._stopwatch()
        found = fit(X, None, settings, Team(), finished=lambda name: stages.update({name: lap()}))
        with Backend.of(found.cut.label).current():
            labels = results(found, settings, self.home).labels_
        return Timing(lap() + sum(stages.values()), stages, found.engine, to_host(labels))

    def _stopwatch(self) -> Callable[[], float]:
        """Return a function that gives the seconds since its last call, with the device idle."""
        last = self._now()

        def lap() -> float:
            nonlocal last
            before, last = last, self._now()
            return last - before

        return lap

    def _now(self) -> float:
        # Both calls wait for the whole device, whichever library queued the work.
        if self.home.name == "cupy":
            self.home.device.synchronize()
        elif self.home.on_gpu:
            self.home.xp.cuda.synchronize(self.home.device)
        return perf_counter()

    def release_memory(self) -> None:
        """Empty the GPU's pools, which the next runner's library could not use."""
        if self.home.name == "torch" and self.home.on_gpu:
            self.home.xp.cuda.empty_cache()
        if self.home.on_gpu and self.backend != "torch":
            self.home.for_kernels().xp.get_default_memory_pool().free_all_blocks()


def find_runners(named: tuple[str, ...]) -> tuple[list[Runner], dict[str, str]]:
    """Return the runners of the `named` libraries or of all, and why others are not usable."""
    runners, unavailable = [], {}
    # cuML comes last, since importing it replaces CuPy's allocator.
    for library in (name for name in (*NAMES, CUML) if name in named or not named):
        try:
            runners += _runners_of(library)
        except BackendError as error:
            if named:
                raise
            unavailable[library] = " ".join(str(error).split())
    return runners, unavailable


def _runners_of(library: str) -> list[Runner]:
    if library == CUML:
        if find_spec(CUML) is None:
            raise BackendError("cuML is not installed.")
        return [Runner(CUML, Backend.named("cupy"))]
    backend = Backend.named(library)
    if library != "torch":
        return [Runner(library, backend)]
    runners = [Runner("torch-cpu", backend.on("cpu"), "torch")]
    if backend.xp.cuda.is_available():
        runners.append(Runner("torch-cuda", gpu := backend.on("cuda"), "torch"))
        with suppress(BackendError):
            gpu.for_kernels()
            runners.append(Runner("torch-cupy", gpu))
    return runners
