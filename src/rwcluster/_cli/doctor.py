"""``rwcluster doctor``."""

import time
import warnings
from itertools import product

import numpy as np

from .._arrays.backend import NAMES, Backend, BackendError
from .._arrays.typing import HostArray
from .._estimator import RandomWalkClustering
from .._runtime.environment import describe_device, describe_machine
from .._runtime.memory import format_size
from .._runtime.threads import thread_count
from .messages import FAILED

_STEPS = 3
# A tolerance, and the share that must meet it: in float32 one near-tie can turn many particles.
_AGREEMENT = {np.float64: (1e-8, 1.0), np.float32: (1e-4, 0.85)}


def run_doctor(require: tuple[str, ...]) -> int:
    machine = describe_machine()
    print(", ".join(f"{name} {version}" for name, version in machine["versions"].items()))
    print(f"{machine['platform']}, {thread_count(None)} threads\n")
    usable, healthy = [], True
    for name in NAMES:
        try:
            backend = Backend.named(name)
        except BackendError as error:
            print(f"{name:6} not usable: {' '.join(str(error).split())}")
            healthy &= name not in require
            continue
        print(f"{name:6} {describe_device(backend)}, {format_size(backend.free_memory())} free")
        usable.append(name)

    rng = np.random.default_rng(0)
    X = (rng.normal(size=(600, 3)) + 4 * rng.integers(2, size=(600, 3))).astype(np.float32)
    methods = "rw1", "rw2"
    expected = {m: _walked(_model(m, "numpy", "dense"), X.astype(np.float64)) for m in methods}
    print(
        f"\nChecking each engine: {_STEPS} steps of {len(X)} particles, compared with the "
        "reference (dense engine, NumPy, float64):"
    )
    engines = [
        pair
        for pair in product(usable, ("array", "compiled", "dense"))
        if pair not in [("torch", "compiled"), ("numpy", "dense")]
    ]
    for (name, engine), method, dtype in product(engines, methods, _AGREEMENT):
        agrees, verdict = _check(_model(method, name, engine), X.astype(dtype), expected[method])
        print(f"{name:6} {engine:9} {method} {dtype.__name__}  {verdict}", flush=True)
        healthy &= agrees
    return 0 if healthy else FAILED


def _model(method: str, backend: str, engine: str) -> RandomWalkClustering:
    return RandomWalkClustering(
        method=method, stop="converged", tol=0, max_iter=_STEPS, merge=None, backend=backend,
        engine=engine, random_state=0,
    )  # fmt: skip


def _walked(model: RandomWalkClustering, X: HostArray) -> HostArray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The walk has not converged")
        return np.asarray(model.fit(X).positions_)


def _check(model: RandomWalkClustering, X: HostArray, expected: HostArray) -> tuple[bool, str]:
    try:
        _walked(model, X)  # the first one compiles
        started = time.perf_counter()
        error = np.abs(_walked(model, X) - expected).max(axis=1)
    except Exception as failure:  # one broken engine should not hide the others
        return False, f"FAILED: {type(failure).__name__}: {' '.join(str(failure).split())}"
    seconds = time.perf_counter() - started
    tolerance, needed = _AGREEMENT[X.dtype.type]
    share = float((error < tolerance).mean())
    verdict = "ok" if share >= needed else "MISMATCH"
    return share >= needed, (
        f"{verdict}: {share:.1%} agree, largest error {error.max():.1e}, {1000 * seconds:.0f} ms"
    )
