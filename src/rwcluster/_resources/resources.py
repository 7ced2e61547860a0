"""What a fit may use."""

from dataclasses import dataclass, field

from .._arrays.backend import Backend
from .retry import Budget
from .team import Team


@dataclass(frozen=True)
class Resources:
    backend: Backend
    threads: int
    budget: Budget
    team: Team = field(default_factory=Team)
    verbose: bool = False
