"""What the walk and the merge ask of an engine."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._runtime.backend import Backend
from .._runtime.typing import Array, HostArray
from .equations import Rules

ALIGNMENT = 64  # a share starts at a multiple of this, which every engine's leaf size divides


class Moves(NamedTuple):
    """One step of each particle in a share. One that stays is its own target."""

    positions: Array
    target: Array
    probability: Array
    length: Array


class Engine(Protocol):
    """Computes for a fixed set of particles. A share is a non-empty slice of them."""

    name: str
    backend: Backend
    dtype: np.dtype[Any]  # of its arrays
    start: Array  # the first positions

    def nearest(
        self, count: int, share: slice, queries: HostArray | None = None
    ) -> tuple[HostArray, HostArray]:
        """Return the indices and distances of the nearest starting points, nearest first.

        They are for a share of the starting points themselves, or of `queries`. Squared distances
        that round to the same float32 count as equal, and then the lower rank comes first.
        """

    def degrees(self, positions: Array, rules: Rules, share: slice, enough: float) -> Array:
        """Eq. 5 for a share.

        Once the sum of weight times degree has passed `enough`, the other degrees may be wrong.
        """

    def step(
        self,
        positions: Array,
        degree: Array,
        first_degree: Array,
        rules: Rules,
        number: int,
        share: slice,
    ) -> Moves:
        """Eq. 7 to 10 for the positions and share that `degrees` has just seen."""

    def components(self, positions: Array, reach: float) -> HostArray:
        """Number the groups of particles that are linked by distances up to `reach`."""
