"""The parameters of a fit, checked in one place."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from ._arrays.backend import NAMES
from ._arrays.typing import Array
from ._runtime.imports import importing
from ._runtime.memory import parse_size

# (probability, distance, eligible), each (particles, candidates) -> each particle's column
EventRule: TypeAlias = Callable[[Array, Array, Array], Array]
Metric: TypeAlias = str | Callable[[Array, Array], Any]
ColumnWeights: TypeAlias = Mapping[Any, float] | Sequence[float]
Periods: TypeAlias = Mapping[Any, float] | Sequence[float | None] | float

BIT_METRICS = "jaccard", "hamming"
CHOICES: dict[str, tuple[str | None, ...]] = {
    "method": ("rw1", "rw2"),
    "transition": ("degree", "distance"),
    "metric": ("euclidean", "cosine", "manhattan", "haversine", *BIT_METRICS, "precomputed"),
    "search": ("exact", "approximate"),
    "missing": ("error", "drop", "nearest"),
    "scale": (None, "auto", "zscore", "minmax"),
    "stop": ("auto", "converged"),
    "merge": ("graph", "centroid", None),
    "backend": ("auto", *NAMES, "dask"),
    "engine": ("auto", "array", "compiled", "dense"),
}
WALK_PARAMETERS = "method", "radius", "sigma", "theta", "transition", "stop", "merge"


@dataclass(frozen=True)
class Settings:
    """See `RandomWalkClustering` for the meaning of each."""

    n_clusters: int | None = None
    method: str | EventRule = "rw1"
    n_neighbors: int = 10
    radius: float | None = None
    sigma: float | str = "auto"
    theta: float = 1.1
    transition: str = "degree"
    metric: Metric = "euclidean"
    search: str = "exact"
    min_cluster_size: float = 5
    noise: bool = False
    n_walks: int = 1
    missing: str = "error"
    scale: str | None = None
    column_weights: ColumnWeights | None = None
    periods: Periods | None = None  # the five stages get one for each coordinate, or 0
    stop: str = "auto"
    tol: float = 1e-6
    max_iter: int = 1000
    merge: str | None = "graph"
    backend: str = "auto"
    engine: str = "auto"
    memory_limit: int | str | None = None
    n_threads: int | None = None
    random_state: Any = None
    verbose: bool = False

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
        check_number("min_cluster_size", self.min_cluster_size, Real, 1)
        if not isinstance(self.noise, bool | np.bool_):
            raise ValueError(f"noise must be True or False; got {self.noise!r}.")
        if self.noise and self.merge != "graph":
            raise ValueError(f"noise=True needs merge='graph'; got merge={self.merge!r}.")
        check_number("n_walks", self.n_walks, Integral, 1)
        if self.n_walks > 1 and not self.one_step:
            raise ValueError(
                f"n_walks={self.n_walks} needs merge='graph' and stop='auto'; got "
                f"merge={self.merge!r} and stop={self.stop!r}."
            )
        if self.missing != "error" and self.metric == "precomputed":
            raise ValueError(
                f"missing={self.missing!r} needs columns, which precomputed distances lack. Give "
                "infinity for a distance that is not known."
            )
        if self.missing != "error" and self.on_bits:
            raise ValueError(
                f"metric={self.metric!r} takes no gaps, and so no missing={self.missing!r}. Drop "
                "those rows, or fill their gaps with 0."
            )
        self._check_scaling()
        self._check_periods()
        if self.memory_limit is not None:
            parse_size(self.memory_limit)
        state = self.random_state
        generator = isinstance(state, np.random.RandomState | np.random.Generator | None)
        if not (generator or (isinstance(state, Integral) and int(state) >= 0)):
            raise ValueError(
                "random_state must be None, an integer of at least 0, or a NumPy RandomState or "
                f"Generator; got {state!r}."
            )
        if self.engine == "compiled" and self.custom:
            raise ValueError(
                "A callable method or metric cannot run on engine='compiled'. Use engine='array'."
            )

    def _check_scaling(self) -> None:
        given: Any = self.column_weights
        if given is not None and (isinstance(given, str) or not hasattr(given, "__len__")):
            raise ValueError(
                "column_weights must map column names or positions to factors, or have a factor "
                f"for each column; got {given!r}."
            )
        for factor in (
            () if given is None else dict(given).values() if hasattr(given, "items") else given
        ):
            check_number("Each of column_weights", factor, Real, 0)
        name = "scale" if self.scale else "column_weights"
        if (self.scale or given is not None) and not self.takes_scaling(self.metric):
            raise ValueError(
                f"{name} would change what metric={self.metric!r} means. Leave it out."
            )
        if self.scale == "auto" and self.metric not in ("euclidean", "manhattan"):
            raise ValueError(
                "scale='auto' learns the distance between rows, and so needs the metric "
                f"'euclidean' or 'manhattan'; got {self.metric!r}."
            )

    def _check_periods(self) -> None:
        given: Any = self.periods
        if given is None:
            return
        if hasattr(given, "items") or np.ndim(given) == 0:
            for period in dict(given).values() if hasattr(given, "items") else [given]:
                check_number("Each of periods", period, Real, 0, strictly=True)
        else:
            for period in given:
                check_number("Each of periods", period, Real, 0, also=(None,))
        if self.metric != "euclidean":
            raise ValueError(f"periods needs metric='euclidean'; got {self.metric!r}.")
        if self.scale == "auto":
            raise ValueError(
                "scale='auto' mixes the columns, so none can keep a period. Use scale='zscore', or "
                "replace each such column by its sine and its cosine."
            )

    @staticmethod
    def takes_scaling(metric: object) -> bool:
        return metric not in ("haversine", "precomputed", *BIT_METRICS)

    @property
    def on_bits(self) -> bool:
        return self.metric in BIT_METRICS

    @property
    def circles(self) -> int:
        """The columns that stage 1 adds for the periods of the coordinates."""
        return 0 if self.periods is None else int(np.count_nonzero(np.asarray(self.periods)))

    @property
    def custom(self) -> bool:
        return callable(self.method) or callable(self.metric)

    @property
    def one_step(self) -> bool:
        """The graph merge gains nothing from later steps."""
        return self.stop == "auto" and self.merge == "graph"

    def parameters(self) -> dict[str, Any]:
        return dict(sorted(vars(self).items()))

    def refuse_a_walk(self, cause: str) -> None:
        """Name any setting that only matters to particles that move."""
        for name in WALK_PARAMETERS:
            if (value := getattr(self, name)) != (default := getattr(Settings, name)):
                raise ValueError(
                    f"{name}={value!r} needs a walk, but with {cause} the rows cannot be moved, so "
                    f"the walk is skipped. Leave {name} at {default!r}, or pass dense coordinates, "
                    "for example from sklearn.decomposition.TruncatedSVD."
                )

    def check_divisible(self) -> None:
        """Name any setting that needs all rows in one place, and what to use instead."""
        by_mpi = "fit on one machine, or with --mpi"
        for name, refused, cure in (
            ("stop", self.stop != "auto", f"Leave it at 'auto', or {by_mpi}"),
            ("merge", self.merge != "graph", f"Leave it at 'graph', or {by_mpi}"),
            ("n_walks", self.n_walks > 1, "Leave it at 1, or fit on one machine"),
            ("engine", self.engine == "dense", "Leave it at 'auto', or fit on one machine"),
            (
                "metric",
                callable(self.metric) or self.metric == "precomputed" or self.on_bits,
                "Give coordinates and one of 'euclidean', 'cosine', 'manhattan' and 'haversine', "
                "or fit on one machine",
            ),
        ):
            if refused:
                value = getattr(self, name)
                given = f"A callable {name}" if callable(value) else f"{name}={value!r}"
                raise ValueError(f"{given} cannot be divided among Dask workers. {cure}.")

    def seed(self) -> int:
        """Draw the seed for the dice, the resampling and the approximate search."""
        state = self.random_state
        if isinstance(state, Integral):
            return int(state)
        if self.method != "rw2" and (self.n_walks == 1 or state is None):
            return 0
        if isinstance(state, np.random.Generator):
            return int(state.integers(2**32))
        with importing():
            from sklearn.utils import check_random_state

        return int(check_random_state(state).randint(2**32, dtype=np.int64))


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
