"""What the walk asks of an engine."""

from typing import NamedTuple, Protocol

from .._arrays.basics import namespace
from .._arrays.typing import Array
from .equations import Rules


class StepState(NamedTuple):
    """All particles just before a step."""

    positions: Array  # (particles, columns)
    degree: Array  # (particles,): Eq. 5 at these positions
    first_degree: Array  # (particles,): Eq. 5 at the start of the walk
    number: int = 1  # of the step; it seeds RW2's random draws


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

    def step(self, state: StepState, rules: Rules, share: slice) -> Moves:
        """Eq. 7 to 10 for the positions and share that `degrees` has just seen."""


class Stepper(FirstStepper, Protocol):
    """Takes any step."""

    def components(self, positions: Array, reach: float) -> Array:
        """Number the groups of particles that are linked by distances up to `reach`."""
