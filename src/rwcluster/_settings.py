"""The parameters of a fit, checked in one place."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

from ._runtime.backend import NAMES
from ._runtime.memory import parse_size
from ._runtime.typing import Array
from ._walk.equations import EventRule

Metric: TypeAlias = str | Callable[[Array, Array], Array]

CHOICES: dict[str, tuple[str | None, ...]] = {
    "method": ("rw1", "rw2"),
    "transition": ("degree", "distance"),
    "metric": ("euclidean", "cosine"),
    "stop": ("auto", "converged"),
    "merge": ("graph", "centroid", None),
    "backend": ("auto", *NAMES),
    "engine": ("auto", "array", "compiled"),
}


@dataclass(frozen=True)
class Settings:
    """See `RandomWalkClustering` for the meaning of each."""

    n_clusters: int | None
    method: str | EventRule
    n_neighbors: int
    radius: float | None
    sigma: float | str
    theta: float
    transition: str
    metric: Metric
    stop: str
    tol: float
    max_iter: int
    merge: str | None
    backend: str
    engine: str
    memory_limit: int | str | None
    n_threads: int | None
    random_state: Any
    verbose: bool

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            may_call = name in ("method", "metric")
            if not (
                (isinstance(value, str | None) and value in choices)
                or (may_call and callable(value))
            ):
                wanted = ", ".join(map(repr, choices)) + (" or a callable" if may_call else "")
                raise ValueError(f"{name} must be one of {wanted}; got {value!r}.")
        check_number("n_clusters", self.n_clusters, Integral, 1, also=(None,))
        check_number("n_neighbors", self.n_neighbors, Integral, 1)
        check_number("max_iter", self.max_iter, Integral, 0)
        check_number("n_threads", self.n_threads, Integral, 1, also=(None, -1))
        check_number("radius", self.radius, Real, 0, strictly=True, also=(None,))
        check_number("sigma", self.sigma, Real, 0, strictly=True, also=("auto",))
        check_number("theta", self.theta, Real, 1)
        check_number("tol", self.tol, Real, 0)
        if self.memory_limit is not None:
            parse_size(self.memory_limit)
        if self.engine == "compiled" and self.custom:
            raise ValueError(
                "A callable method or metric cannot run on engine='compiled'. Use engine='array'."
            )

    @property
    def custom(self) -> bool:
        return callable(self.method) or callable(self.metric)


def check_number(
    name: str,
    value: Any,
    kind: type,
    least: int,
    *,
    strictly: bool = False,
    also: tuple[object, ...] = (),
) -> None:
    """Refuse all but finite numbers of this kind from `least` up, and the values in `also`."""
    if isinstance(value, str | Integral | None) and value in also:
        return
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if least <= number < math.inf and not (strictly and number == least):
        return
    noun = "an integer" if kind is Integral else "a finite number"
    wanted = [f"{noun} {'above' if strictly else 'of at least'} {least}", *map(repr, also)]
    raise ValueError(f"{name} must be {' or '.join(wanted)}; got {value!r}.")
