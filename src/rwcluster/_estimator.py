"""scikit-learn's conventions, and nothing else."""

from dataclasses import fields
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arrays.backend import Backend, is_foreign
from ._arrays.precision import precision
from ._arrays.typing import Array, HostArray
from ._engines import place_of
from ._fit import fit
from ._model.model import Model
from ._model.results import Fitted
from ._prepare.checks import unpacked
from ._prepare.rows import checked_input
from ._released import pickles
from ._runtime.retry import explained_memory
from ._runtime.team import Team
from ._settings import WALK_DEFAULTS, Metric, Settings, check_number
from ._walk.equations import EventRule

if TYPE_CHECKING:
    from ._distributed.model import DaskModel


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
    metric : str or callable, default "euclidean"
        "cosine" walks the rows scaled to unit length. "haversine" takes latitude and longitude in
        radians. "manhattan" is slower. With "precomputed", X is a matrix of distances or a sparse
        neighbour graph. A callable takes two rows, or for speed two blocks of rows A and B, for
        which it returns shape (len(A), len(B)); it takes quadratic time.
    search : {"exact", "approximate"}, default "exact"
        "approximate" finds neighbours much faster in more than 5 columns, and misses a few.
    min_cluster_size : float, default 5
        The smallest group, by weight, that the graph merge takes for a cluster.
    noise : bool, default False
        Label the rows that are in no cluster -1.
    n_walks : int, default 1
        Above 1, the consensus of that many RW2 walks, each on a random 97% of the rows.
        The clusters then depend less on chance. 8 is a good number.
    stop : {"auto", "converged"}, default "auto"
        "auto" takes one step for the graph merge, and up to three for the others. "converged"
        walks until the total length of a step is under `tol`.
    tol : float, default 1e-6
        The paper's epsilon.
    max_iter : int, default 1000
        The most steps. Reaching it under "converged" warns. 0 switches the walk off.
    merge : {"graph", "centroid", None}, default "graph"
        How clumps become clusters. "centroid" is the paper's merge. None keeps the clumps,
        whatever `n_clusters` is.
    backend : {"auto", "numpy", "cupy", "torch", "dask"}, default "auto"
        Where to compute. "auto" follows the input. "dask" divides the rows among the workers of
        the current Dask client, and gives the results for each row as Dask arrays.
    engine : {"auto", "array", "compiled", "dense"}, default "auto"
        Array API code, or Numba or CUDA kernels. "auto" is "compiled" on NumPy and CuPy unless
        `method` or `metric` is a callable, and "array" elsewhere. "dense" is the paper's Eq. 1 on
        whole N x N matrices, for a few thousand rows at most; its search is always exact.
    memory_limit : int or str, optional
        Working memory, in bytes or like "2GB". By default it follows what is free. On Dask it is
        the memory of a worker for each of its threads, by default 1.5GB.
    n_threads : int, optional
        The most threads. By default, all the cores that this process may use, or one for each
        Dask task.
    random_state : int, RandomState or Generator, optional
        Seeds RW2's dice, the rows of each of `n_walks`, and the approximate search.
    verbose : bool, default False
        Show progress on standard error.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's cluster, numbered from the largest, or -1 for noise.
    positions_ : array of shape (n_samples, n_features)
        Where the particles ended. None with precomputed distances.
    cluster_centers_ : array of shape (n_clusters_, n_features)
        The weighted mean of each cluster's rows. None with precomputed distances.
    n_clusters_ : int
        The number of clusters found.
    probabilities_ : array of shape (n_samples,)
        How firmly each row belongs to its cluster, from 0 to 1. Noise has 0. With several
        walks, it falls with the share of them that put the row elsewhere.
    cluster_support_ : array of shape (n_clusters_,)
        The probability that each cluster is distinct from its closest neighbour. None unless
        ``merge="graph"``.
    suggested_counts_ : list of int
        The best supported numbers of clusters, best first. `cut` takes any of them.
    radius_ : float
        The radius of the walk.
    n_iter_ : int
        The number of steps taken.
    walk_lengths_ : array of shape (n_iter_,)
        The total length of each step (Eq. 9).
    engine_ : str
        "array", "compiled" or "dense".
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

    labels_: Array
    positions_: Array
    cluster_centers_: Array
    n_clusters_: int
    probabilities_: Array
    cluster_support_: Array
    suggested_counts_: list[int]
    radius_: float
    n_iter_: int
    walk_lengths_: Array
    engine_: str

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
        search: str = "exact",
        min_cluster_size: float = 5,
        noise: bool = False,
        n_walks: int = 1,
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
        self.search = search
        self.min_cluster_size = min_cluster_size
        self.noise = noise
        self.n_walks = n_walks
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
            An array of NumPy, CuPy, PyTorch or JAX, a data frame, a column of arrays, or a sparse
            matrix. It is never changed. Sparse rows and precomputed distances take no step.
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
        if (settings := self._settings()).backend == "dask":
            from ._distributed.fit import fit as fit_on_dask

            fitted = fit_on_dask(X, sample_weight, settings)
        else:
            fitted = fit(X := unpacked(X), sample_weight, settings, Team())
        self._note_columns(X, fitted.shape, reset=True)
        return self._adopt(fitted)

    def _adopt(self, fitted: Fitted) -> Self:
        self._fitted: Model | DaskModel | dict[str, Any] = fitted.model
        self.__dict__.update(fitted.attributes())
        return self

    def _note_columns(self, X: Array, shape: tuple[int, int], reset: bool) -> None:
        shaped = np.broadcast_to(0.0, shape) if is_foreign(X) else X
        if hasattr(X, "to_dask_array") and X.ndim == 2:  # an empty frame with the same columns
            shaped = X._meta
        validate_data(self, shaped, reset=reset, skip_check_array=True)

    def _model(self, backend: Backend | None = None) -> "Model | DaskModel":
        """Return the fitted model. It moves to `backend`, and stays there for the next use."""
        check_is_fitted(self)
        model = self._fitted
        if isinstance(model, Model) and backend not in (None, Backend.of(model.label)):
            model = pickles.pack(model)
        if isinstance(model, dict):
            model = pickles.unpack(model, self.metric, backend or Backend.named("numpy"))
        self._fitted = model
        return model

    def fit_predict(self, X: Array, y: object = None, sample_weight: Array = None) -> Array:
        """Call `fit` and return `labels_`."""
        return self.fit(X, y, sample_weight).labels_

    def predict(self, X: Array, return_probabilities: bool = False) -> Array:
        """Give each new row the label of the nearest fitted row, so labels follow shapes.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            New rows, or their precomputed distances to the fitted ones. The fitted rows get back
            `labels_`. With ``noise=True``, a row far from all clusters gets -1.
        return_probabilities : bool, default False
            Also return how firmly each row belongs, as in `probabilities_`.

        Returns
        -------
        array of shape (n_queries,), or two of them
            Labels, in X's library and on its device.
        """
        check_is_fitted(self)
        if isinstance(self._fitted, Model | dict):
            labels, strength = self._predict_here(unpacked(X))
        else:
            labels, strength = self._fitted.predict(X, partial(self._note_columns, X, reset=False))
        if return_probabilities and strength is None:
            raise ValueError(
                "This model was fitted by rwcluster 0.1, which gave no probabilities. Fit it again."
            )
        return (labels, strength) if return_probabilities else labels

    def _predict_here(self, X: Array) -> tuple[Array, Array]:
        settings, home, immobile = self._settings(), Backend.of(X), sparse.issparse(self.positions_)
        backend = Backend.named("numpy") if immobile else place_of(settings, X, fitting=False)
        with backend.current(), explained_memory(backend):
            rows = checked_input(X, settings.metric, backend)
            self._note_columns(X, rows.shape, reset=False)
            model = self._model(backend)
            assert isinstance(model, Model)
            labels, strength = model.predict(rows, settings, backend)
        dtype = rows.dtype if sparse.issparse(rows) else precision(rows)
        return home.bring(labels), None if strength is None else home.bring(strength, dtype)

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
        model = self._model()
        check_number("n_clusters", n_clusters, Integral, 1)
        labels = model.cut(n_clusters)
        return Backend.of(self.labels_).bring(labels) if isinstance(model, Model) else labels

    def linkage(self) -> HostArray:
        """Return the hierarchy over the rows as a SciPy linkage matrix.

        Returns
        -------
        ndarray of shape (n_samples - 1, 4)
            ``fcluster(Z, k, "maxclust")`` gives the clusters of ``cut(k)``, with any noise in a
            cluster nearby. Heights rise to 1 with the cost of a join, and are not distances.
        """
        return self._model().linkage()

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__()) | {"_format": pickles.VERSION}
        if isinstance(fitted := state.get("_fitted"), Model):
            state["_fitted"] = pickles.pack(fitted)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The format has a version of its own, and holds nothing that scikit-learn's could outdate.
        self.__dict__.update(pickles.current(state))
        self.__dict__.pop("_sklearn_version", None)

    def __sklearn_tags__(self) -> Tags:
        tags, given = super().__sklearn_tags__(), self.metric == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.positive_only = given
        tags.input_tags.sparse = all(getattr(self, n) == v for n, v in WALK_DEFAULTS.items())
        return tags
