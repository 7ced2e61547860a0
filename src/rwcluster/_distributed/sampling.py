"""Some labelled rows of a table, from which its clusters can be described."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.backend import to_host
from .._arrays.typing import HostArray
from .._model.interface import LabelledSample
from .._model.local import far_strength
from .._settings import Settings
from .._table.frames import read_for_model
from .chunks import count_rows, take_rows
from .groups import Assignment
from .model import DaskModel, Lookup
from .records import added, joined
from .summary import uniform_hash
from .tasks import Parts, each, fold

_ROWS, _VALUES = 100_000, 2**24  # in the sample
_OF_A_CLUSTER = 50  # rows, however small it is
_PROBES = 500


def labelled_sample(model: DaskModel, X: Any, settings: Settings) -> LabelledSample:
    """X holds the fitted rows in their order, with any columns, or else rows to be predicted."""
    cause = f"X has {(count := count_rows(X)):,} rows and the fit had {len(model.blocks):,}"
    if count == len(model.blocks):
        sample = _sample(model, X, model.blocks.firsts, model.assigned)
        if not _holds_other_rows(model, sample, settings):
            return sample
        cause = "X has other rows than the fit, or another order"
    try:
        named = replace(model, schema=replace(model.schema, by_name=True))
        blocks, assigned = named.assign(named.read(X, settings.missing), settings)
    except ValueError as error:
        raise ValueError(
            f"{cause}, so describe labels them with predict, which failed. {error}"
        ) from error
    return _sample(model, X, blocks.firsts, assigned)


def _sample(model: DaskModel, X: Any, firsts: list[int], assigned: Parts) -> LabelledSample:
    shared = {"lookup": model.lookup}
    sizes = fold(added, each(_sizes, assigned, count=model.chosen.clusters, **shared)).value()
    rows = min(_ROWS, _VALUES / (model.schema.width + 1))
    share = np.maximum(rows / sizes.sum(), _OF_A_CLUSTER / sizes.clip(1))
    numbers, labels, strength = fold(
        joined, each(_draw, assigned, firsts, share=share, **shared)
    ).value()
    return LabelledSample(take_rows(X, numbers), numbers, labels, strength, sizes.tolist())


def _sizes(assigned: Assignment, count: int, lookup: Lookup) -> HostArray:
    """Count the rows of each cluster, and last those of the noise."""
    return np.bincount(lookup.labels(assigned) % (count + 1), minlength=count + 1)


def _draw(assigned: Assignment, first: int, share: HostArray, lookup: Lookup) -> tuple[Any, ...]:
    labels = lookup.labels(assigned)
    (drawn,) = np.nonzero(uniform_hash(first + np.arange(len(labels))) < share[labels])
    return first + drawn, labels[drawn], lookup.probabilities(assigned)[drawn]


def _holds_other_rows(model: DaskModel, sample: LabelledSample, settings: Settings) -> bool:
    """Say whether rows lie in the model's clusters, but not in those that the sample says."""
    probes = np.arange(0, len(sample.labels), 1 + len(sample.labels) // _PROBES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            schema = replace(model.schema, by_name=True)
            values = read_for_model(take_rows(sample.X, probes), schema, settings.missing)
            labels, strength = map(to_host, model.predict(values, settings))
        except (ValueError, TypeError, IndexError):  # then it is those rows, in other columns
            return False
    near = np.median(strength) >= far_strength(sample.strength)
    return bool(near and (labels != sample.labels[probes]).mean() > 0.05)
