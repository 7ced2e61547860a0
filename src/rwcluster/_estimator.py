"""scikit-learn's conventions, and nothing else."""

from dataclasses import fields
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arrays.backend import Backend, to_host
from ._arrays.libraries import is_foreign
from ._arrays.typing import Array, HostArray
from ._groups.levels import levels_with
from ._model import edits
from ._model.files import Stored, read_model, write_model
from ._model.fit import fit_table
from ._model.interface import Fitted, Model, not_on_dask
from ._model.layout import layout
from ._model.local import LocalModel
from ._model.pickles import pickled, unpickled
from ._model.small import shrunk
from ._model.update import updated
from ._prepare.checks import checked_rows, unpacked
from ._report.description import Description
from ._report.of_model import page_of
from ._report.rows import LabelledRows, describe_sample
from ._report.scaling import ColumnScaling, describe_scaling
from ._runtime.imports import importing
from ._settings import (
    WALK_PARAMETERS,
    ColumnWeights,
    EventRule,
    Metric,
    Periods,
    Settings,
    check_number,
)
from ._table.frames import finds_columns, is_dask_frame, read_input
from ._table.schema import Values


class RandomWalkClustering(ClusterMixin, BaseEstimator):
    """Cluster by letting rows walk toward dense, near neighbours, and merging the clumps.

    Distances add up all columns, so give a raw table ``scale="auto"``. Time and memory are close to
    linear in the number of rows in few columns, and up to quadratic time in many.

    Parameters
    ----------
    n_clusters : int, optional
        The number of clusters. By default the graph merge chooses it from the data, and the
        centroid merge keeps the clumps.
    metric : str or callable, default "euclidean"
        "cosine" clusters the rows scaled to unit length. "haversine" takes latitude and longitude
        in radians. "manhattan" is slower. "jaccard" (Tanimoto) and "hamming" take dense or sparse
        rows of bits. With "precomputed", X is a matrix of distances or a sparse neighbour graph.
        A callable takes two rows, or for speed two blocks of rows A and B, for which it returns
        shape (len(A), len(B)). It takes quadratic time.
    search : {"exact", "approximate"}, default "exact"
        "approximate" finds neighbours much faster in more than 5 columns, and misses some.
    min_cluster_size : float, default 5
        The fewest rows, or the least total weight, that the graph merge takes for a cluster.
        `n_clusters` and `cut` may give smaller ones.
    noise : bool, default False
        Give the label -1 to rows that are in no cluster.
    n_walks : int, default 1
        Above 1, combine that many RW2 walks, each on a random 97% of the rows. The clusters then
        depend less on chance. 8 is a good number.
    missing : {"error", "drop", "nearest"}, default "error"
        What to do with a row that holds NaN. "drop" leaves it out and labels it -1. "nearest"
        labels it by the columns that it has.
    scale : {"auto", "zscore", "minmax"}, optional
        How to put the columns on one scale. The model keeps that, so all its methods take raw rows.
        "auto" takes a table as it is kept, with skewed amounts, counts, flags, text, dates and
        units, and learns how much each column counts. By default the numbers are used as they are.
    column_weights : dict or sequence, optional
        Factors for some columns, by name or position, or one for each column. They apply after the
        scaling: 2 makes a column's differences count twice, and 0 not at all.
    periods : dict, sequence or float, optional
        The period of each column that wraps around, such as an angle or a side of a periodic box.
        Give them by name or position, or one for each column with None for the others, or one
        number for all. Clusters may then cross the boundary.
    method : {"rw1", "rw2"} or callable, default "rw1"
        How a particle picks the neighbour to step toward: "rw1" takes the likeliest, and "rw2"
        the one that random draws give most often. A callable
        ``rule(probability, distance, eligible)`` gets three tables of shape (particles, candidates)
        and returns a column for each particle.
    n_neighbors : int, default 10
        Sets the radius of the walk, which is the median distance from a row to its
        `n_neighbors`-th nearest row, counting itself. The paper calls it b.
    radius : float, optional
        The radius in the data's units. It overrides `n_neighbors`.
    sigma : float or "auto", default "auto"
        The width of the paper's distance function, ``exp(distance / (2 * sigma**2))``. "auto" sets
        ``2 * sigma**2`` to the radius, so that multiplying all of X by one number changes nothing.
    theta : float, default 1.1
        Two particles have collided when they are within ``2 * sigma**2 * log(theta)``.
    transition : {"degree", "distance"}, default "degree"
        "degree" prefers neighbours that are near and have many neighbours (the paper's Eq. 7).
        "distance" prefers near ones alone (Eq. 20).
    stop : {"auto", "converged"}, default "auto"
        "auto" takes one step for the graph merge, and up to three for the others. "converged"
        walks until the walk length of a step is under `tol`.
    tol : float, default 1e-6
        The walk has converged when the walk length of a step is under this.
    max_iter : int, default 1000
        The most steps. Reaching it under "converged" warns. 0 switches the walk off.
    merge : {"graph", "centroid", None}, default "graph"
        How clumps become clusters. "centroid" is the paper's merge. None keeps the clumps,
        whatever `n_clusters` is.
    backend : {"auto", "numpy", "cupy", "torch", "dask"}, default "auto"
        Where to compute. "auto" follows the input's device, and hands PyTorch and JAX arrays to
        the kernels of NumPy or CuPy without a copy. "dask" divides the rows among the workers of
        the current Dask client, and gives the results for each row as Dask arrays.
    engine : {"auto", "array", "compiled", "dense"}, default "auto"
        "array" is Array API code, and "compiled" is Numba or CUDA kernels. "auto" is "compiled" on
        NumPy and CuPy unless `method` or `metric` is a callable, and "array" elsewhere. "dense"
        holds whole N x N matrices as the paper does, so it takes a few thousand rows at most, and
        its search is always exact.
    memory_limit : int or str, optional
        Working memory, in bytes or like "2GB". By default it follows what is free. On Dask it is
        the memory of a worker for each of its threads, by default 1.5GB.
    n_threads : int, optional
        The most threads. By default, all the cores that this process may use, or one for each
        Dask task.
    random_state : int, RandomState or Generator, optional
        Seeds RW2's draws, the rows of each of `n_walks`, and the approximate search.
    verbose : bool, default False
        Show progress on standard error.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        Each row's cluster, numbered from the largest, or -1 for a row in no cluster.
    n_clusters_ : int
        The number of clusters found.
    probabilities_ : array of shape (n_samples,)
        Each row's membership strength in its own cluster, from 0 to 1. Noise has 0. With several
        walks, it falls with the share of them that put the row elsewhere.
    cluster_support_ : array of shape (n_clusters_,)
        The probability that each cluster is distinct from the most similar other one. None
        unless ``merge="graph"``.
    levels_ : list of int
        Up to five clearly different numbers of clusters that the data supports, from coarse to
        fine. `n_clusters_` is among them. `cut` and `recut` take any of them.
    suggested_counts_ : list of int
        The levels of a fit without `n_clusters`, with the best supported first.
    cluster_names_ : list
        The known label of each cluster, or None if its rows have none, or several.
    cluster_centers_ : array of shape (n_clusters_, n_features)
        The weighted mean of each cluster's rows, with NaN in columns of text. None with
        precomputed distances.
    positions_ : array of shape (n_samples, n_features)
        Where the particles ended, with NaN in columns of text. None with precomputed distances or
        rows of bits, and in a model that was saved with fewer rows.
    scaling_ : table
        What was done to each column, and how much it counts. It prints as text, and has
        ``to_frame()``.
    radius_ : float
        The radius of the walk.
    n_iter_ : int
        The number of steps taken.
    walk_lengths_ : array of shape (n_iter_,)
        The walk length of each step: the paper's measure of how much the particles moved.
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
    n_features_in_: int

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
        missing: str = "error",
        scale: str | None = None,
        column_weights: ColumnWeights | None = None,
        periods: Periods | None = None,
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
        self.missing = missing
        self.scale = scale
        self.column_weights = column_weights
        self.periods = periods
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

    def fit(
        self, X: Array, y: object = None, sample_weight: Array = None, known: Any = None
    ) -> Self:
        """Cluster the rows of X. The fitted arrays are in X's library, on its device.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array of NumPy, CuPy, PyTorch or JAX, a data frame, a column of arrays, or a sparse
            matrix. It is never changed. A frame's columns of a category type are clustered as
            categories, unless they hold ordered numbers. With ``scale="auto"``, any column will do.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            A row of weight w counts as w equal rows. Weights whose mean is under 1 are scaled up
            to that mean. A row of weight 0 takes no part, and gets the label of the nearest row.
        known : array-like of shape (n_samples,), optional
            A label, as text or a number, for the rows whose class you know, and None, NaN or -1 for
            the others. Each label gets one cluster, whose borders follow its rows. A cluster with
            no known row stays, unless `n_clusters` is the number of labels.

        Returns
        -------
        RandomWalkClustering
            This estimator.
        """
        settings, X = self._settings(), self._unpacked(X)
        if settings.backend == "dask":
            if known is not None:
                raise not_on_dask("known")
            with importing():
                from ._distributed.fit import fit_input

            fitted: Fitted[Model] = fit_input(X, sample_weight, settings)
        else:
            fitted = fit_table(*read_input(X, settings), sample_weight, settings, known)
        self._check_columns(X, reset=True)
        return self._adopt(fitted)

    def partial_fit(
        self, X: Array, y: object = None, sample_weight: Array = None, known: Any = None
    ) -> Self:
        """Add rows to the model. Clusters that persist keep their numbers.

        The model keeps all its rows and clusters them anew, so a call costs as much as a fit of
        all rows so far. A new cluster gets a number that has never been used.

        Afterwards `labels_`, `probabilities_` and `positions_` are those of X alone. `cut`,
        `linkage` and `exemplars_` cover all rows, in the order in which they were added. Results
        for each cluster are indexed by its number, and hold NaN or nothing for a cluster that
        has merged into another.

        Known labels still hold. After a split or a join, the earlier rows stay in their clusters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, with the columns of the earlier ones.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            As in `fit`.
        known : array-like of shape (n_samples,), optional
            As in `fit`, for the new rows.

        Returns
        -------
        RandomWalkClustering
            This estimator.
        """
        if self.backend == "dask":
            raise not_on_dask("partial_fit")
        if not hasattr(self, "_fitted"):
            return self.fit(X, y, sample_weight, known)
        model, values = self._model_for(X).local("partial_fit"), self._values(X)
        return self._adopt(updated(model, values, sample_weight, known, self._settings()))

    def _adopt(self, fitted: Fitted[Model]) -> Self:
        self._fitted: Model = fitted.model
        self.__dict__.update(fitted.attributes())
        self.__dict__.pop("exemplars_", None)
        return self

    def _model(self) -> Model:
        check_is_fitted(self)
        return self._fitted

    def _model_for(self, X: Array) -> Model:
        """Return the model where it will work on X. It stays there for the next use."""
        model = self._fitted = self._model().placed_for(X, self._settings())
        return model

    def _unpacked(self, X: Array) -> Array:
        return X if self.backend == "dask" and hasattr(X, "__dask_graph__") else unpacked(X)

    def _values(self, X: Array) -> Values:
        """Return the model's columns of new rows."""
        if not finds_columns(X, self._fitted.schema):
            if (
                len(getattr(X := self._unpacked(X), "shape", ())) != 2
            ):  # which gives the usual error
                checked_rows(X, allow_infinity=self.metric == "precomputed", allow_nan=True)
            self._check_columns(X, reset=False)
        return self._fitted.read(X, self.missing)

    def _check_columns(self, X: Array, reset: bool) -> None:
        """Set or check `n_features_in_` and `feature_names_in_`, without touching the values."""
        if reset and type(X) is np.ndarray:  # all that `validate_data` would do, in far less time
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            return
        shaped = np.broadcast_to(0.0, (1, *X.shape[1:])) if is_foreign(X) else X
        validate_data(
            self, X._meta if is_dask_frame(X) else shaped, reset=reset, skip_check_array=True
        )

    def fit_predict(
        self, X: Array, y: object = None, sample_weight: Array = None, known: Any = None
    ) -> Array:
        """Call `fit` and return `labels_`."""
        return self.fit(X, y, sample_weight, known).labels_

    def predict(self, X: Array, return_probabilities: bool = False) -> Array:
        """Give each new row the label of the nearest fitted row, so labels follow shapes.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            New rows, or their precomputed distances to the fitted ones. The fitted rows get back
            `labels_`. With ``noise=True``, a row far from all clusters gets -1.
        return_probabilities : bool, default False
            Also return each row's membership strength, as in `probabilities_`.

        Returns
        -------
        array of shape (n_queries,), or two of them
            Labels, in X's library and on its device.
        """
        labels, strength = self._model_for(X).predict(self._values(X), self._settings())
        if return_probabilities and strength is None:
            raise ValueError(
                "This model was fitted by rwcluster 0.1, which gave no probabilities. Fit it again."
            )
        return (labels, strength) if return_probabilities else labels

    def predict_proba(self, X: Array) -> Array:
        """Share out each row's membership among the clusters, by their density around the row.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            As in `predict`.

        Returns
        -------
        array of shape (n_queries, n_clusters_)
            Each row sums to 1, and its largest entry is in the column that `predict` gives. A row
            with the label -1 is shared out too, so its largest entry is its likeliest cluster.
        """
        return self._model_for(X).memberships(self._values(X), self._settings())

    @cached_property
    def exemplars_(self) -> list[Array] | None:
        """For each cluster, the indices of up to five typical rows, if the model has them all."""
        found = self._model().exemplars()
        return found and list(map(Backend.of(self.labels_).put, found))

    @property
    def scaling_(self) -> ColumnScaling:
        """What was done to each column, and how much it counts."""
        return describe_scaling(self._in_this_process())

    def _in_this_process(self, max_rows: int | None = None) -> LocalModel:
        """Return the model with up to `max_rows` rows. One on Dask always has a bounded number."""
        model: Any = self._model()
        if not isinstance(model, LocalModel):
            return model.gathered(max_rows)
        return model if max_rows is None else shrunk(model, max_rows, self._settings())

    @property
    def levels_(self) -> list[int]:
        """Up to five numbers of clusters, ascending, with `n_clusters_` among them."""
        self._model()
        return levels_with(self.n_clusters_, self.suggested_counts_)

    @property
    def cluster_names_(self) -> list[Any]:
        """The known label of each cluster, or None."""
        return self._model().names()

    def describe(self, X: Any) -> Description:
        """Say what sets each cluster apart: its size, support, telling columns and typical rows.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_columns)
            The fitted rows in their order, with any columns in any units: pass the table as it
            was before scaling, with its text columns. Other rows, or the same in another order,
            are first labelled with `predict`, and so need the fitted columns in the fitted units.

        Returns
        -------
        Description
            It prints as text, shows as tables in a notebook, and has ``to_frame()`` and
            ``heat_map()``.
        """
        model: Any = self._model()
        if isinstance(model, LocalModel):
            return LabelledRows.of(X, model, vars(self), self._settings()).description()
        with importing():
            from ._distributed.sampling import labelled_sample

        return describe_sample(labelled_sample(model, X, self._settings()), model, vars(self))

    def save_report(self, path: str | PathLike[str], X: Any) -> None:
        """Write the page of ``rwcluster fit --report``: a map, heat maps, levels and profiles.

        Parameters
        ----------
        path : str or path
            The file's name, such as "segments.html". The page needs no other file.
        X : data frame or array-like of shape (n_samples, n_columns)
            As in `describe`. Include the columns that were not clustered, such as an outcome or
            the texts behind an embedding.
        """
        model = self._model().local("save_report")
        page_of(X, model, vars(self), self._settings()).write(Path(path))

    def save(self, path: str | PathLike[str], max_rows: int | None = None) -> None:
        """Write the fitted model to a file that `rwcluster.load` opens.

        The file holds the fitted rows, and no code. An existing file is replaced only once the new
        one is whole.

        Parameters
        ----------
        path : str or path
            The file's name, such as "customers.rwc".
        max_rows : int, optional
            Keep only so many rows, chosen so that small clusters and borders survive. Such a model
            predicts as any other, but cannot be updated. By default a fit on one machine keeps all
            its rows, and a fit on Dask up to 250,000.
        """
        model = self._in_this_process(max_rows)
        fitted = {
            name: v for name, v in vars(self).items() if name.endswith("_") and name != "exemplars_"
        }
        write_model(Path(path), Stored(self._settings(), fitted, model))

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
        return model.cut(n_clusters, self.labels_)

    def recut(self, n_clusters: int) -> Self:
        """Return a fitted estimator with another number of clusters, without a new search.

        Parameters
        ----------
        n_clusters : int
            Any number, such as one of `levels_`.

        Returns
        -------
        RandomWalkClustering
            A new estimator, whose labels are those of `cut`. This one stays as it is.
        """
        model: Any = self._model()
        if isinstance(model, LocalModel):
            return self._changed(edits.recut(self._results("recut"), n_clusters), n_clusters)
        check_number("n_clusters", n_clusters, Integral, 1)
        return self._changed(model.recut(Fitted.of(model, self.__dict__), n_clusters), n_clusters)

    def split_cluster(self, cluster: int, n_clusters: int | None = None) -> Self:
        """Return a fitted estimator in which one cluster is divided, by a new fit of its rows.

        Parameters
        ----------
        cluster : int
            Its number. The largest part keeps it, and the others get new numbers.
        n_clusters : int, optional
            The number of parts. By default it is chosen from the data, and is at least 2.

        Returns
        -------
        RandomWalkClustering
            A new estimator, in which the other clusters keep their rows and their numbers.
        """
        found = edits.split(self._results("split_cluster"), cluster, n_clusters, self._settings())
        return self._changed(found, self.n_clusters and found.n_clusters_)

    def join_clusters(self, *clusters: int) -> Self:
        """Return a fitted estimator in which two or more clusters are one.

        Parameters
        ----------
        *clusters : int
            Their numbers. The joined cluster gets the lowest, and the others fall out of use.

        Returns
        -------
        RandomWalkClustering
            A new estimator, in which the other clusters keep their rows and their numbers.
        """
        found = edits.join(self._results("join_clusters"), clusters)
        return self._changed(found, self.n_clusters and found.n_clusters_)

    def _results(self, use: str) -> Fitted[LocalModel]:
        """Return the model with the fitted attributes, to be changed by `use`."""
        return Stored(self._settings(), dict(vars(self)), self._model().local(use)).fitted(use)

    def _changed(self, fitted: Fitted[Model], n_clusters: int | None) -> Self:
        changed = object.__new__(type(self))  # `copy` would pack and unpack the model
        changed.__dict__.update(self.__dict__, n_clusters=n_clusters)
        return changed._adopt(fitted)

    def layout(self) -> Array:
        """Return a map of the fitted rows, on which neighbours lie together.

        It is t-SNE of the small groups of rows that the fit made. As on any such map, the sizes of
        clusters and the distances between them mean little.

        Returns
        -------
        array of shape (n_samples, 2)
            In the library of `labels_`. A row that was left out for its gaps has NaN.
        """
        places = layout(self._model().local("layout"), self._settings())
        return Backend.of(self.labels_).put(places, to_host(self.walk_lengths_).dtype)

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
        state = pickled(super().__getstate__())
        state.pop("exemplars_", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The format has a version of its own, and holds nothing that scikit-learn's could outdate.
        self.__dict__.update(unpickled(state))
        self.__dict__.pop("_sklearn_version", None)

    def __sklearn_tags__(self) -> Tags:
        tags, given = super().__sklearn_tags__(), self.metric == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.positive_only = given
        tags.input_tags.sparse = all(
            getattr(self, n) == getattr(Settings, n) for n in (*WALK_PARAMETERS, "scale")
        )
        tags.input_tags.allow_nan = self.missing != "error"
        return tags


def load(path: str | PathLike[str]) -> RandomWalkClustering:
    """Open a model that `save` or ``rwcluster fit --save-model`` wrote. This runs no code from it.

    Parameters
    ----------
    path : str or path
        The model file. A damaged one, or one from a later release, raises `ValueError`.

    Returns
    -------
    RandomWalkClustering
        The fitted estimator, with NumPy arrays. It finds a data frame's columns by name, and fills
        and scales them as the command line did for the fit.
    """
    settings, attributes, model = read_model(Path(path))
    estimator = RandomWalkClustering(**settings.parameters())
    estimator.__dict__.update(attributes, _fitted=model)
    return estimator
