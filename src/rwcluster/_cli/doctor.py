"""``rwcluster doctor``."""

from itertools import product

import numpy as np

from .._arrays.backend import NAMES, Backend, BackendError
from .._arrays.typing import HostArray
from .._resources.environment import describe_device, describe_machine
from .._runtime.memory import format_size
from .._runtime.threads import thread_count
from .messages import FAILED
from .reference import ROWS, STEPS, Outcome, outcome_of, reference_walk

_TOLERANCE = {np.float64: 1e-8, np.float32: 1e-4}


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

    references = {method: reference_walk(method) for method in ("rw1", "rw2")}
    print(
        f"\nChecking each engine: {STEPS} steps of {ROWS} particles, compared with the "
        "reference (dense engine, NumPy, float64):"
    )
    engines = [
        pair
        for pair in product(usable, ("array", "compiled", "dense"))
        if pair not in [("torch", "compiled"), ("numpy", "dense")]
    ]
    for (name, engine), method, dtype in product(engines, references, _TOLERANCE):
        X, expected = references[method]
        agrees, verdict = _check(X.astype(dtype), expected, method, name, engine)
        print(f"{name:6} {engine:9} {method} {dtype.__name__}  {verdict}", flush=True)
        healthy &= agrees
    return 0 if healthy else FAILED


def _check(
    X: HostArray, expected: Outcome, method: str, backend: str, engine: str
) -> tuple[bool, str]:
    """Say whether every particle takes the reference's steps, and describe the outcome."""
    tolerance = _TOLERANCE[X.dtype.type]
    try:
        found = outcome_of(X, method, backend, engine)
        error = np.abs(found.positions - expected.positions).max(axis=2)
        same = (found.degree == expected.degree) & (found.target == expected.target)
    except Exception as failure:  # one broken engine should not hide the others
        return False, f"FAILED: {type(failure).__name__}: {' '.join(str(failure).split())}"
    right = np.count_nonzero((same & (error < tolerance)).all(axis=0))
    details = f"{right} of {len(X)} particles agree, largest error {error.max():.1e}"
    if not (same_radius := abs(found.radius - expected.radius) < tolerance):
        details += f", radius {found.radius:.9g} instead of {expected.radius:.9g}"
    agrees = bool(right == len(X) and same_radius)
    return agrees, f"{'ok' if agrees else 'MISMATCH'}: {details}"
