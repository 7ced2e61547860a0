"""What the walk asks of an engine."""

from typing import NamedTuple, Protocol

from .._arrays.basics import namespace
from .._arrays.typing import Array
from .equations import Rules


class Moves(NamedTuple):
    """One step of each particle in a share. One that stays is its own target."""

    positions: Array
    target: Array
    probability: Array
    length: Array

    def any_moved(self) -> bool:
        return bool(namespace(self.probability).any(self.probability > 1e-9))


class FirstStepper(Protocol):
    """Takes at least a first step. A share is a non-empty slice of its particles."""

    start: Array  # the first positions, in the precision that it computes in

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


class Stepper(FirstStepper, Protocol):
    """Takes any step."""

    def components(self, positions: Array, reach: float) -> Array:
        """Number the groups of particles that are linked by distances up to `reach`."""
