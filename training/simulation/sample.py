"""A labelled input, and the random draws that every kind shares."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Random: TypeAlias = np.random.Generator
Rows: TypeAlias = NDArray[Any]
Option = TypeVar("Option")

NOISE = -1  # a row that is in no cluster
UNSCORED = -2  # a row that may go anywhere, such as one on a bridge


@dataclass(frozen=True)
class Sample:
    X: Any
    label: Rows
    weight: Rows | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # for the estimator

    @classmethod
    def of(cls, groups: Sequence[Rows]) -> "Sample":
        return cls(np.vstack(groups), np.repeat(np.arange(len(groups)), [len(g) for g in groups]))

    def plus(self, rows: Rows, label: Rows | int) -> "Sample":
        labels = np.r_[self.label, np.broadcast_to(label, len(rows))]
        return Sample(np.vstack([self.X, rows]), labels, None, self.parameters)


def between(rng: Random, low: float, high: float, size: Any = None) -> Any:
    """Draw from the log-uniform distribution."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def count_between(rng: Random, low: float, high: float) -> int:
    return int(between(rng, low, max(low, high) + 1))


def one_of(rng: Random, *options: Option) -> Option:
    return options[rng.integers(len(options))]


def unit(rows: Rows) -> Rows:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def directions(rng: Random, *shape: int) -> Rows:
    return unit(rng.normal(size=shape))


def rotation(rng: Random, inner: int, columns: int | None = None) -> Rows:
    """Return orthonormal rows, of shape (inner, columns)."""
    return np.linalg.qr(rng.normal(size=(columns or inner, inner)))[0].T


def group_sizes(rng: Random, rows: int, count: int, least: int = 8) -> Rows:
    """Share the rows out: evenly, unevenly, or with a long tail."""
    share = one_of(
        rng,
        np.ones(count),
        np.ones(count),
        rng.lognormal(0, 0.4, count),
        rng.lognormal(0, 1.0, count),
        rng.permutation(np.arange(1, count + 1) ** -rng.uniform(0.5, 1.5)),
    )
    return np.maximum((rows * share / share.sum()).astype(int), least)


def z_scores(X: Rows) -> Rows:
    return (X - X.mean(axis=0)) / X.std(axis=0).clip(1e-9)
