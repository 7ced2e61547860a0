import os
from dataclasses import dataclass
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import rwcluster
from rwcluster._arrays.backend import Backend, BackendError

from .cli_helpers import cli  # noqa: F401


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="fail, not skip, if CuPy has no GPU")


def pytest_configure(config):
    if config.getoption("--gpu"):
        try:
            Backend.named("cupy")
        except BackendError as error:
            raise pytest.UsageError(f"--gpu: {error}") from error


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """The command line does without kernels that are not stored yet, and tests expect them."""
    rwcluster.RandomWalkClustering().fit(np.random.default_rng(0).random((50, 2)))


@dataclass(frozen=True)
class Place:
    """An array library, a device and an engine."""

    backend: Backend
    engine: str

    @property
    def options(self):
        return {"engine": self.engine, "backend": "auto"}

    def put(self, X, dtype=None):
        return self.backend.put(np.array(X, dtype))


def _backend(name):
    if name.startswith("strict"):
        device = array_api_strict.Device("device1" if name.endswith("1") else "CPU_DEVICE")
        return Backend.of(array_api_strict.empty(1, device=device))
    try:
        return Backend.named(name)
    except BackendError as error:
        pytest.skip(str(error).split(" (")[0])


def _place(request):
    name, engine = request.param.split("-")
    return Place(_backend(name), engine)


ENGINES = ["numpy-compiled", "numpy-array", "cupy-array", "cupy-compiled"]


@pytest.fixture(params=[*ENGINES, "strict-array", "strict1-array", "torch-array"])
def place(request):
    """Every engine on every backend."""
    return _place(request)


@pytest.fixture(params=ENGINES)
def engine(request):
    """The options that select each engine, for NumPy input."""
    found = _place(request)
    return found.options | ({"backend": "cupy"} if found.backend.name == "cupy" else {})


@pytest.fixture(params=["numpy", "strict", "strict1", "torch", "cupy"])
def backend(request):
    return _backend(request.param)


@pytest.fixture
def data_folder():
    if "RWCLUSTER_DATA" not in os.environ:
        pytest.skip("RWCLUSTER_DATA is not set")
    return Path(os.environ["RWCLUSTER_DATA"])


@pytest.fixture
def cupy():
    _backend("cupy")
    return pytest.importorskip("cupy")
