"""The questions that a fitted model answers."""

from typing import Any, NamedTuple

from .._arrays.backend import Backend
from .._arrays.basics import take
from .._arrays.typing import Array, HostArray
from .._groups.clustering import Clustering
from .._prepare.checks import check_count
from .._settings import Settings
from .predict import place_rows


class Model(NamedTuple):
    clustering: Clustering
    label: Array  # of each particle

    def predict(self, rows: Any, settings: Settings, backend: Backend) -> tuple[Array, Array]:
        """Return the labels of checked rows, and their probabilities if the model has any."""
        particle, outlying, probability = place_rows(self.clustering, rows, settings, backend)
        labels = take(self.label, particle)
        labels = labels if outlying is None else backend.xp.where(outlying, -1, labels)
        if probability is None:
            return labels, None
        return labels, backend.xp.where(labels < 0, 0.0, probability)

    def cut(self, count: int) -> Array:
        clustering = self._with_tree()
        check_count(count, clustering.of_row.shape[0])
        with Backend.of(clustering.of_row).current():
            return clustering.labels_of_rows(clustering.cut(count))

    def linkage(self) -> HostArray:
        return self._with_tree().linkage()

    def _with_tree(self) -> Clustering:
        if self.clustering.hierarchy.tree is None:
            raise ValueError(
                "merge=None builds no hierarchy. Fit with merge='graph' or 'centroid'."
            )
        return self.clustering
