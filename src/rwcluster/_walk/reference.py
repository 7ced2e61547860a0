"""The default walk on whole N x N matrices in NumPy: slow, and plain enough to trust."""

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime.backend import Backend
from .._runtime.typing import HostArray
from .dice import step_key, uniforms
from .rules import SLACK


def dense_walk(X: HostArray, steps: int, seed: int | None = None) -> HostArray:
    """Return the positions after RW1, or RW2 if there is a seed, for distinct rows with no ties."""
    positions, rows = X.astype(np.float64), np.arange(len(X))
    distance = first_distance = cdist(positions, positions)
    radius = np.median(np.partition(distance, 9, axis=1)[:, 9])
    reach = radius * (1 + SLACK[X.dtype])
    first_degree = (distance <= reach).sum(axis=1)
    for step in range(1, steps + 1):
        distance = cdist(positions, positions)
        adjacent = distance <= reach
        degree = adjacent.sum(axis=1)
        p = adjacent * (degree * first_degree) * np.exp(-(distance + first_distance) / radius)
        p /= p.sum(axis=1, keepdims=True)
        eligible = adjacent & (distance > radius * np.log(1.1))
        if seed is not None:
            xp = Backend.named("numpy").xp
            draws = uniforms(xp, step_key(seed, step), rows, degree.max()) / 2**33
            for i in rows:
                faces = np.searchsorted(p[i].cumsum(), draws[i, : degree[i]])
                rolled = np.bincount(faces, minlength=len(X))
                eligible[i] &= rolled == rolled[eligible[i]].max(initial=0)
        p *= eligible
        target = p.argmax(axis=1)
        positions = positions + p[rows, target, None] * (positions[target] - positions)
    return positions
