"""Coordinates for rows of which only distances are known: landmark multidimensional scaling."""

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, namespace, take
from .._arrays.precision import widest
from .._arrays.typing import Array, HostArray

_LANDMARKS = 64


def choose_landmarks(count: int) -> HostArray:
    return np.random.default_rng(0).choice(count, min(count, _LANDMARKS), replace=False)


def landmark_sketch(distance: Array, landmarks: Array) -> Array:
    """Place the rows by their `distance` to the rows numbered `landmarks`."""
    xp = namespace(distance)
    distance = xp.astype(distance, widest(distance), copy=False)
    unit = float(xp.max(distance)) or 1.0
    squares = (distance / unit) ** 2
    products = (xp.mean(take(squares, landmarks), axis=0) - squares) / 2
    products = products - xp.mean(products, axis=1, keepdims=True)
    spread, axes = np.linalg.eigh(to_host(take(products, landmarks)))
    real = spread > max(-2 * spread[0], 1e-9 * spread[-1])  # smaller ones only bend the metric
    real[-1] = spread[-1] > 0
    return products @ asarray_like(products, axes[:, real] / np.sqrt(spread[real]) * unit)
