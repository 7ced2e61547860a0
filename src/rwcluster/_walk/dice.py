"""RW2's dice: uniforms that depend on (seed, step, row, draw) alone, and a batched multinomial."""

import numpy as np

from .._arrays.hashing import mix
from .._arrays.typing import Array, HostArray, Namespace

MOST_ROLLS = 2**24  # float32 counts exactly this far


def step_key(seed: int, step: int) -> HostArray:
    """Return the two 32-bit words that key one step's dice."""
    return np.random.SeedSequence([seed, step]).generate_state(2).astype(np.int64)


def uniforms(xp: Namespace, key: Array, row: Array, width: int) -> Array:
    """Return the first `width` draws of each row, as odd integers: (0, 1) scaled by 2**33."""
    draw = xp.arange(width, dtype=xp.int64, device=row.device)
    start = mix(xp.astype(row, xp.int64) ^ key[0])[:, None]
    return 2 * mix(mix((start + draw) & 0xFFFFFFFF) ^ mix(start ^ key[1])) + 1


def multinomial(xp: Namespace, probability: Array, trials: Array, draws: Array) -> Array:
    """Count where each row's first `trials` draws fall, with its columns laid along (0, 1)."""
    edges = xp.cumulative_sum(probability, axis=1)
    number = xp.arange(draws.shape[1], dtype=trials.dtype, device=draws.device)
    points = xp.astype(draws, edges.dtype) * 2.0**-33 * edges[:, -1:]
    points = xp.sort(xp.where(number < trials[:, None], points, xp.inf), axis=1, stable=False)
    passed = search_rows(xp, points, edges)
    return passed - xp.concat([xp.zeros_like(passed[:, :1]), passed[:, :-1]], axis=1)


def search_rows(xp: Namespace, ordered: Array, values: Array) -> Array:
    """Count the entries at or below each value, row by row: `searchsorted` is only 1-D."""
    width = ordered.shape[1]
    count = xp.zeros_like(values, dtype=xp.int64)
    for power in reversed(range(width.bit_length())):
        further = count + 2**power
        further = xp.where(further < width, further, width)
        count = xp.where(xp.take_along_axis(ordered, further - 1, axis=1) <= values, further, count)
    return count
