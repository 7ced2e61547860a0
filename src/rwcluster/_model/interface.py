"""What a fit gives, on one machine or on Dask."""

from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, Self, TypeVar

from .._arrays.typing import Array, HostArray
from .._groups.levels import levels_with
from .._settings import Settings
from .._table.schema import Schema, Values

if TYPE_CHECKING:
    from .local import LocalModel


class Model(Protocol):
    """The questions that the estimator and the command line ask of any model."""

    @property
    def schema(self) -> Schema: ...

    def placed_for(self, X: Any, settings: Settings) -> Self:
        """Return the model on the device where it will work on the rows X."""

    def read(self, X: Any, missing: str) -> Values:
        """Return the model's columns of an array or a frame."""

    def memberships(self, values: Values, settings: Settings) -> Array:
        """Return new rows' shares in each cluster, with shape (rows, clusters)."""

    def predict(self, values: Values, settings: Settings) -> tuple[Array, Array | None]:
        """Return new rows' labels and membership strengths, in the library of their numbers."""

    def cut(self, count: int, like: Array) -> Array:
        """Return the fitted rows' labels for `count` clusters, in the library of `like`."""

    def linkage(self) -> HostArray:
        """Return the hierarchy over the fitted rows as a SciPy linkage matrix."""

    def exemplars(self) -> list[HostArray] | None:
        """Return the typical rows of each cluster, if it can tell."""

    def names(self) -> list[Any]:
        """Return the known label of each cluster, or None."""

    def local(self, use: str) -> "LocalModel":
        """Return the model with all its rows in this process, or say that `use` needs that."""


M_co = TypeVar("M_co", bound=Model, covariant=True)


class Fitted(NamedTuple, Generic[M_co]):
    """A model and its results. Fields that end in an underscore are the estimator's attributes."""

    model: M_co
    shape: tuple[int, int]  # of the input
    labels_: Array
    probabilities_: Array
    positions_: Array | None
    cluster_centers_: Array | None
    cluster_support_: Array | None
    walk_lengths_: Array
    n_clusters_: int
    suggested_counts_: list[int]
    radius_: float
    n_iter_: int
    engine_: str

    @classmethod
    def of(cls, model: Any, attributes: dict[str, Any]) -> "Fitted[Any]":
        """Undo `attributes`, given those of an estimator."""
        values = {name: attributes[name] for name in cls._fields if name.endswith("_")}
        return cls(model, (values["labels_"].shape[0], attributes["n_features_in_"]), **values)

    @property
    def levels(self) -> list[int]:
        return levels_with(self.n_clusters_, self.suggested_counts_)

    def attributes(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if name.endswith("_")}


class LabelledSample(NamedTuple):
    """Some rows of a table that is too large to be described as a whole."""

    X: Any  # in the table's own library
    rows: HostArray  # their places in it
    labels: HostArray
    strength: HostArray
    sizes: list[int]  # all the table's rows in each cluster, and last in the noise


def not_on_dask(use: str) -> ValueError:
    cure = "Save the model, and call it on what rwcluster.load gives"
    if use in ("known", "partial_fit"):
        cure = "Fit a sample of the rows on one machine instead"
    return ValueError(f"{use} needs all rows in one place, which backend='dask' avoids. {cure}.")
