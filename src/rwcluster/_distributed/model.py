"""A model whose particles stay on the workers, and the questions that it answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import dask
import numpy as np

from .._arrays.backend import Backend
from .._arrays.typing import HostArray
from .._groups.clustering import Cut
from .._model.interface import Fitted, not_on_dask
from .._model.local import LocalModel
from .._model.small import check_max_rows, default_rows, shrunk
from .._prepare.checks import check_count
from .._settings import Settings
from .._table.encoding import Encoded, check_width
from .._table.frames import finds_columns, is_dask_frame, read_for_model
from .._table.schema import Schema, Values
from .blocks import Blocks
from .chunks import Chunks
from .gathering import gather_model
from .groups import NOISE_CODE, Assignment, Codebook
from .predict import SearchIndex
from .tasks import Parts, each, keep


class Lookup(NamedTuple):
    """What one cut makes of an `Assignment`. Both have an entry for each code."""

    label: HostArray
    factor: HostArray  # of the probability, which was measured for the cut of the fit

    def labels(self, assigned: Assignment) -> HostArray:
        return self.label[assigned.code]

    def probabilities(self, assigned: Assignment) -> HostArray:
        return assigned.probability * self.factor[assigned.code]


@dataclass(frozen=True)
class DaskModel:
    """A `Model` whose arrays stay on the workers, while it or one of its results is in use."""

    schema: Schema
    index: SearchIndex
    codebook: Codebook
    blocks: Blocks
    assigned: Parts  # of each block's rows
    chosen: Cut
    lookup: Lookup

    @classmethod
    def of(
        cls, schema: Schema, index: SearchIndex, codebook: Codebook, blocks: Blocks, assigned: Parts
    ) -> "DaskModel":
        """Return the model of a fit. What its rows have been `assigned` still ignores gaps."""
        cut = _cut(codebook, index.context.settings.n_clusters, index)
        model = cls(schema, index, codebook, blocks, assigned, *cut)
        if (weakened := model._allowing_for_gaps(blocks, assigned, model.settings)) is assigned:
            return model
        return replace(model, assigned=weakened)

    @property
    def settings(self) -> Settings:
        """Those of the tasks."""
        return self.index.context.settings

    def clusters(self) -> dict[str, Any]:
        """Return the estimator's attributes that depend on the cut."""
        cut, dtype, home = self.chosen, self.blocks.dtype, Backend.named(self.blocks.library)
        assert cut.support is not None
        labels, probabilities = self._results(self.blocks, self.assigned)
        centres = self.schema.decoded(self.index.context.frame.leave(cut.centres, dtype))
        return {
            "labels_": labels,
            "probabilities_": probabilities,
            "cluster_centers_": home.put(centres),
            "cluster_support_": home.put(cut.support, dtype),
            "n_clusters_": cut.clusters,
        }

    def _results(self, blocks: Blocks, assigned: Parts) -> tuple[Any, Any]:
        labels = blocks.result(each(self.lookup.labels, assigned), np.int64)
        return labels, blocks.result(each(self.lookup.probabilities, assigned), blocks.dtype)

    def placed_for(self, X: Any, settings: Settings) -> Self:
        return self

    def local(self, use: str) -> NoReturn:
        raise not_on_dask(use)

    @cached_property
    def _small(self) -> Parts:
        """The single `LocalModel` that stands for it."""
        return self._gather(default_rows(self.index.context.columns))

    def _gather(self, rows: int) -> Parts:
        count = self.chosen.clusters
        return gather_model(self.schema, self.index, self.codebook, count, max(rows, count))

    def gathered(self, max_rows: int | None = None) -> LocalModel:
        """Return a small model that needs no Dask."""
        if max_rows is None:
            return self._small.value()
        check_max_rows(max_rows, self.chosen.clusters)
        more = max_rows > default_rows(self.index.context.columns)
        small = self._gather(max_rows) if more else self._small
        return shrunk(small.value(), max_rows, self.settings)

    def names(self) -> list[None]:
        return [None] * self.chosen.clusters

    def exemplars(self) -> None:
        return None

    def read(self, X: Any, missing: str) -> Values:
        """The partitions of a Dask frame are read later, by the workers."""
        later = is_dask_frame(X) and finds_columns(X, self.schema)
        return Values(X) if later else read_for_model(X, self.schema, missing)

    def assign(self, values: Values, settings: Settings) -> tuple[Blocks, Parts]:
        """Encode new rows, and find where they belong."""
        X, schema, settings = values.numbers, self.schema, self._for_new_rows(settings)
        if is_dask_frame(X) and (finds_columns(X, schema) or settings.missing != "error"):
            chunks = Chunks.of_frame(X, schema, settings.missing)
        else:
            chunks = Chunks.of_values(values)
            check_width(np.empty((0, chunks.width)), schema)
        if not dask.is_dask_collection(X):
            chunks = replace(chunks, library="numpy")
            for category, codes in zip(schema.categories, values.categories, strict=True):
                category.level_of_rows(codes)  # which warns here, where the caller sees it
        if settings.missing != "error" and schema.donors is None and schema.width:
            schema = replace(schema, donors=each(LocalModel.donors, self._small).value())
        blocks = Blocks.of(chunks, schema, settings, self.index.context.sizes.partition)
        (assigned,) = keep(self.index.assign(blocks))
        return blocks, self._allowing_for_gaps(blocks, assigned, settings)

    def _for_new_rows(self, settings: Settings) -> Settings:
        return replace(self.settings, missing=settings.missing)

    def _allowing_for_gaps(self, blocks: Blocks, assigned: Parts, settings: Settings) -> Parts:
        if settings.missing == "error" or not any(each(_has_gaps, blocks.encoded).fetch()):
            return assigned
        # Rows that are dropped need no comparing with the clusters.
        small = None if settings.missing == "drop" else self._small
        shared = {"model": small, "lookup": self.lookup, "settings": settings}
        return keep(each(_with_gaps, blocks.encoded, assigned, **shared))[0]

    def predict(self, values: Values, settings: Settings) -> tuple[Any, Any]:
        """Return labels and probabilities: Dask arrays for Dask input, and else in X's library."""
        labels, probabilities = _as_given(values, self._results(*self.assign(values, settings)))
        return labels, probabilities

    def memberships(self, values: Values, settings: Settings) -> Any:
        blocks, assigned = self.assign(values, settings)
        shared = {"model": self._small, "lookup": self.lookup, "settings": self.settings}
        # Left lazy, Dask would fuse these with tasks that the scheduler already knows.
        (shares,) = keep(each(_memberships, blocks.encoded, assigned, **shared))
        return _as_given(values, [blocks.result(shares, blocks.dtype, len(self.names()))])[0]

    def cut(self, count: int, like: Any) -> Any:
        return self._at(count).clusters()["labels_"]

    def recut(self, fitted: Fitted[Any], count: int) -> Fitted["DaskModel"]:
        model = self._at(count)
        return fitted._replace(model=model, **model.clusters())

    def _at(self, count: int) -> "DaskModel":
        check_count(count, len(self.blocks))
        cut, lookup = _cut(self.codebook, count, self.index)
        return replace(self, chosen=cut, lookup=lookup)

    def linkage(self) -> HostArray:
        raise ValueError(
            "linkage() has a row for each row of X, which a fit with backend='dask' does not hold "
            "in one place. Use cut() and levels_."
        )

    def __reduce__(self) -> Any:
        raise TypeError(
            "A model that was fitted with backend='dask' lives on its workers, and cannot be "
            "pickled. Use save() for the model, and to_zarr() for labels_."
        )


def _cut(codebook: Codebook, count: int | None, index: SearchIndex) -> tuple[Cut, Lookup]:
    cut, label = codebook.cut(count, index.context.particles)
    before, after = (codebook.share(n) for n in (index.context.settings.n_clusters, count))
    factor = np.divide(after, before, np.zeros_like(after), where=before > 0)
    return cut, Lookup(label, np.where(label < 0, 0, np.append(factor.repeat(2), 0)))


def _as_given(values: Values, results: Any) -> list[Any]:
    """Leave Dask arrays lazy for lazy input, and otherwise bring them to the input's library."""
    if dask.is_dask_collection(values.numbers):
        return list(results)
    return list(map(Backend.of(values.numbers).bring, dask.compute(*results)))


def _has_gaps(rows: Encoded) -> bool:
    return rows.gaps is not None


def _with_gaps(
    rows: Encoded,
    assigned: Assignment,
    model: LocalModel | None,
    lookup: Lookup,
    settings: Settings,
) -> Assignment:
    """Mark the rows that cannot be placed, and weaken those whose gaps leave doubt."""
    if rows.gaps is None:
        return assigned
    code, probability = (
        np.where(rows.gaps.unplaced, NOISE_CODE, assigned.code),
        assigned.probability,
    )
    if model is not None:
        labels = lookup.labels(assigned)
        probability = model.allowing_for_gaps(rows, labels, probability, settings)[1]
    return Assignment(code, probability)


def _memberships(
    rows: Encoded, assigned: Assignment, model: LocalModel, lookup: Lookup, settings: Settings
) -> HostArray:
    return model.memberships_given(rows, lookup.labels(assigned), settings)
