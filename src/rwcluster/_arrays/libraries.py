"""Which library an array belongs to.

The same tests in array-api-compat fail while another thread is importing the library, as a Dask
worker does when it receives a task.
"""

import sys
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from .._runtime.imports import importing
from .typing import Array, Namespace


def _is_instance(values: object, module: str, name: str) -> bool:
    return isinstance(values, getattr(sys.modules.get(module), name, ()))


def is_cupy(values: object) -> bool:
    return _is_instance(values, "cupy", "ndarray")


def is_torch(values: object) -> bool:
    return _is_instance(values, "torch", "Tensor")


def is_dask(values: object) -> bool:
    # They are two classes if Dask's array.query-planning is on.
    return any(_is_instance(values, name, "Array") for name in ("dask.array", "dask.array.core"))


def is_jax(values: object) -> bool:
    return _is_instance(values, "jax", "Array")


def is_foreign(values: object) -> bool:
    """Say whether this is an array of a library other than NumPy."""
    if isinstance(values, np.ndarray | np.generic):
        return False
    standard = hasattr(values, "__array_namespace__")
    return standard or is_cupy(values) or is_torch(values) or is_dask(values)


def device_of(values: Array) -> Any:
    """Return the device for an array's results. Sharded JAX arrays get a copy on each device."""
    device = values.device
    if not (is_jax(values) and hasattr(device, "device_set")):
        return device
    # The input's own sharding does not fit results of other shapes.
    sharding = sys.modules["jax"].sharding
    if isinstance(device, sharding.NamedSharding):
        return sharding.NamedSharding(device.mesh, sharding.PartitionSpec())
    return min(device.device_set, key=lambda each: each.id)


def wrapped(library: str) -> Namespace:
    """Return a library as array-api-compat fits it to the standard."""
    with importing():
        return import_module(f"array_api_compat.{library}")


# An array in hand shows that its library is there, so only the first look takes the lock.
_wrapped_once = cache(wrapped)


def foreign_namespace(values: Array) -> Namespace:
    if is_cupy(values):
        return _wrapped_once("cupy")
    return _wrapped_once("torch") if is_torch(values) else values.__array_namespace__()
