"""scikit-learn's conventions, and nothing else."""

from collections.abc import Callable
from dataclasses import fields
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._clustering import Clustering, check_count, nearest_particles
from ._engines.cpu.order import take_rows
from ._prepare.checks import checked_rows, checked_weights
from ._runtime.backend import Backend
from ._runtime.team import Team
from ._runtime.typing import Array, HostArray
from ._settings import Metric, Settings, check_number
from ._walk.equations import EventRule
from ._walk.loop import Walker
from ._walk.progress import reported_steps


def _walk_to_the_end(walker: Walker) -> None:
    for _ in reported_steps(walker):
        pass


class RandomWalkClustering(ClusterMixin, BaseEstimator):
    """Cluster by letting rows walk toward dense, near neighbours, and merging the clumps.

    Time and memory follow the number of neighbour pairs: close to linear in the number of rows in
    few dimensions, and up to quadratic time in many.

    Parameters
    ----------
    n_clusters : int, optional
        The number of clusters. By default the graph merge chooses it from the data, and the
        centroid merge keeps the clumps.
    method : {"rw1", "rw2"} or callable, default "rw1"
        How a particle picks its target: the likeliest neighbour (Eq. 18), or by dice (Eq. 19).
        A callable ``rule(probability, distance, eligible)`` gets three tables of shape
        (particles, candidates) and returns a column for each particle.
    n_neighbors : int, default 10
        The paper's b. The radius is the median distance to the b-th nearest row, itself the first.
    radius : float, optional
        The radius in the data's units. It overrides `n_neighbors`.
    sigma : float or "auto", default "auto"
        The sigma of Eq. 21. "auto" sets ``2 * sigma**2`` to the radius, so units do not matter.
    theta : float, default 1.1
        Particles collide within a distance of ``2 * sigma**2 * log(theta)``.
    transition : {"degree", "distance"}, default "degree"
        Eq. 7, or the distance-only Eq. 20.
    metric : {"euclidean", "cosine"} or callable, default "euclidean"
        "cosine" walks the rows scaled to unit length. A callable ``metric(A, B)`` returns the
        distances between their rows, of shape (len(A), len(B)); it takes quadratic time.
    stop : {"auto", "converged"}, default "auto"
        "auto" takes the first few steps of the walk. "converged" walks until the total length of
        a step is under `tol`.
    tol : float, default 1e-6
        The paper's epsilon.
    max_iter : int, default 1000
        The most steps. Reaching it under "converged" warns. 0 switches the walk off.
    merge : {"graph", "centroid", None}, default "graph"
        How clumps become clusters. "centroid" is the paper's merge. None keeps the clumps,
        whatever `n_clusters` is.
    backend : {"auto", "numpy", "cupy", "torch"}, default "auto"
        Where to compute. "auto" follows the input.
    engine : {"auto", "array", "compiled"}, default "auto"
        Array API code, or Numba or CUDA kernels. "auto" is "compiled" on NumPy unless `method` or
        `metric` is a callable, and "array" elsewhere.
    memory_limit : int or str, optional
        Working memory, in bytes or like "2GB". By default it follows what is free.
    n_threads : int, optional
        The most threads. By default, all the cores that this process may use.
    random_state : int, RandomState or Generator, optional
        Seeds RW2's dice.
    verbose : bool, default False
        Show progress on standard error.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's cluster, numbered from the largest.
    positions_ : array of shape (n_samples, n_features)
        Where the particles ended.
    cluster_centers_ : array of shape (n_clusters_, n_features)
        The weighted mean of each cluster's rows.
    n_clusters_ : int
        The number of clusters found.
    radius_ : float
        The radius of the walk.
    n_iter_ : int
        The number of steps taken.
    walk_lengths_ : array of shape (n_iter_,)
        The total length of each step (Eq. 9).
    engine_ : str
        "array" or "compiled".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had them.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from rwcluster import RandomWalkClustering
    >>> X, _ = make_moons(400, noise=0.06, random_state=0)
    >>> model = RandomWalkClustering(n_clusters=2).fit(X)
    >>> [int((model.labels_ == label).sum()) for label in (0, 1)]
    [200, 200]
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        method: str | EventRule = "rw1",
        n_neighbors: int = 10,
        radius: float | None = None,
        sigma: float | str = "auto",
        theta: float = 1.1,
        transition: str = "degree",
        metric: Metric = "euclidean",
        stop: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        merge: str | None = "graph",
        backend: str = "auto",
        engine: str = "auto",
        memory_limit: int | str | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.sigma = sigma
        self.theta = theta
        self.transition = transition
        self.metric = metric
        self.stop = stop
        self.tol = tol
        self.max_iter = max_iter
        self.merge = merge
        self.backend = backend
        self.engine = engine
        self.memory_limit = memory_limit
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _settings(self) -> Settings:
        return Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})

    def fit(self, X: Array, y: object = None, sample_weight: Array = None) -> Self:
        """Cluster the rows of X. The fitted arrays are in X's library, on its device.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NumPy, pandas, CuPy, PyTorch or any Array API array. It is never changed.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            A weight w counts as w coincident particles. Weights whose mean is under 1 are scaled
            up to that. A row of weight 0 takes no part, and gets the label of the nearest row.

        Returns
        -------
        RandomWalkClustering
            This estimator.
        """
        return self._fit(X, sample_weight, Team(), _walk_to_the_end)

    def _fit(
        self, X: Array, sample_weight: Array, team: Team, drive: Callable[[Walker], None]
    ) -> Self:
        settings = self._settings()
        home, backend = Backend.of(X), Backend.choose(self.backend, X)
        rows = checked_rows(X)
        weight = checked_weights(sample_weight, len(rows))
        check_count(settings.n_clusters, len(rows))
        with backend.current():
            walker = Walker(rows, weight, settings, backend, team)
            drive(walker)
            clustering = Clustering.after(walker, rows, backend)
            positions = walker.positions_of_rows(rows)
        cluster, centres = clustering.cut(settings.n_clusters)

        validate_data(self, X if home.name == "numpy" else rows, skip_check_array=True)
        self._clustering, self._cluster = clustering, cluster
        self.labels_ = home.put(take_rows(cluster, clustering.of_row, walker.threads))
        self.positions_ = home.put(positions, rows.dtype)
        self.cluster_centers_ = home.put(centres, rows.dtype)
        self.walk_lengths_ = home.put(np.array(walker.walk_lengths), rows.dtype)
        self.n_clusters_ = len(centres)
        self.radius_ = walker.radius
        self.n_iter_ = len(walker.walk_lengths)
        self.engine_ = walker.engine.name
        return self

    def fit_predict(self, X: Array, y: object = None, sample_weight: Array = None) -> Array:
        """Call `fit` and return `labels_`."""
        return self.fit(X, y, sample_weight).labels_

    def predict(self, X: Array) -> Array:
        """Give each new row the label of the nearest fitted row, so labels follow shapes.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            New rows. The fitted rows get back `labels_`.

        Returns
        -------
        array of shape (n_queries,)
            Labels, in X's library and on its device.
        """
        check_is_fitted(self)
        home, backend = Backend.of(X), Backend.choose(self.backend, X)
        rows = checked_rows(X)
        validate_data(self, X if home.name == "numpy" else rows, reset=False, skip_check_array=True)
        with backend.current():
            nearest = nearest_particles(self._clustering.particles, rows, self._settings(), backend)
        return home.put(self._cluster[nearest])

    def cut(self, n_clusters: int) -> Array:
        """Return the labels that a fit with this `n_clusters` would give, without fitting again.

        Parameters
        ----------
        n_clusters : int
            The number of clusters. The fitted attributes stay as they are.

        Returns
        -------
        array of shape (n_samples,)
            Labels, in the library of `labels_`.
        """
        clustering = self._merged()
        check_number("n_clusters", n_clusters, Integral, 1)
        check_count(n_clusters, len(clustering.of_row))
        return Backend.of(self.labels_).put(clustering.cut(n_clusters)[0][clustering.of_row])

    def linkage(self) -> HostArray:
        """Return the hierarchy over the rows as a SciPy linkage matrix.

        Returns
        -------
        ndarray of shape (n_samples - 1, 4)
            ``fcluster(Z, k, "maxclust")`` gives the clusters of ``cut(k)``. Heights rise to 1 with
            the cost of a join, and are not distances.
        """
        return self._merged().linkage()

    def _merged(self) -> Clustering:
        check_is_fitted(self)
        if self._clustering.hierarchy is None:
            raise ValueError(
                "merge=None builds no hierarchy. Fit with merge='graph' or 'centroid'."
            )
        return self._clustering
