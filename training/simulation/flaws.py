"""What happens to data on its way to us. None of it changes the clusters."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

from .sample import (
    NOISE,
    UNSCORED,
    Random,
    Sample,
    between,
    count_between,
    directions,
    one_of,
    rotation,
)


def _spacing(X: np.ndarray) -> float:
    """Return the median distance to the fifth nearest row."""
    search = NearestNeighbors(n_neighbors=min(6, len(X)), algorithm="brute").fit(X)
    return float(np.median(search.kneighbors(X[:: 1 + len(X) // 40])[0][:, -1])) or 1.0


def strays(rng: Random, sample: Sample) -> Sample:
    X = sample.X
    count = count_between(rng, 1, min(30, len(X) / 15))
    far = np.linalg.norm(X.std(axis=0)) * between(rng, 2, one_of(rng, 6, 100, 1e9), (count, 1))
    return sample.plus(X.mean(axis=0) + far * directions(rng, count, X.shape[1]), NOISE)


def knots(rng: Random, sample: Sample) -> Sample:
    """Repeat a few rows, exactly, nearly or loosely, but never so often as to rival their group."""
    X, label, spacing = sample.X, sample.label, _spacing(sample.X)
    chosen = rng.integers(len(X), size=count_between(rng, 1, 15))
    size = np.bincount(label + 2)[label[chosen] + 2]
    copies = 1 + size * between(rng, 0.01, 0.1, len(chosen)) / np.sqrt(len(chosen) / 3).clip(1)
    row = np.repeat(chosen, copies.astype(int).clip(None, 40))  # more would be a cluster
    error = one_of(rng, 0, between(rng, 1e-5, 0.03), *between(rng, 0.1, 0.7, 2)) * spacing
    return sample.plus(rng.normal(X[row], error / np.sqrt(X.shape[1])), label[row])


def repeats(rng: Random, sample: Sample) -> Sample:
    """Measure every row a few times."""
    copies = one_of(rng, rng.integers(2, 5), rng.geometric(0.5, len(sample.X)))
    row = np.repeat(np.arange(len(sample.X)), copies)
    error = between(rng, 1e-4, 0.1) * _spacing(sample.X) / np.sqrt(sample.X.shape[1])
    return replace(sample, X=rng.normal(sample.X[row], error), label=sample.label[row])


def rounding(rng: Random, sample: Sample) -> Sample:
    step = _spacing(sample.X) * between(rng, 0.2, 1.2) / np.sqrt(sample.X.shape[1] / 2)
    return replace(sample, X=np.round(sample.X / step))


def more_columns(rng: Random, sample: Sample) -> Sample:
    """Turn the rows into a wider space, with a little noise in every direction."""
    columns = sample.X.shape[1] + count_between(rng, 1, 30)
    blur = _spacing(sample.X) * between(rng, 0.1, 2) / np.sqrt(columns)
    return replace(sample, X=rng.normal(sample.X @ rotation(rng, sample.X.shape[1], columns), blur))


def weights(rng: Random, sample: Sample) -> Sample:
    rows = len(sample.label)
    weight = one_of(rng, rng.integers(1, 6, rows), rng.lognormal(0, rng.uniform(0.2, 1.3), rows))
    # A few hundred rows that lie far apart would each be a cluster, if they had so many copies.
    spread = np.sqrt(2 * sample.X.var(axis=0).sum())
    lone = rows < 1000 and _spacing(sample.X) > 0.6 * spread
    return replace(sample, weight=weight * (1 if lone else one_of(rng, 1, between(rng, 1, 1000))))


def copies(rng: Random, sample: Sample) -> Sample:
    """Give all of many rows the same number of copies."""
    rows = len(sample.label)
    if rows < 1000 or sample.weight is not None:
        return sample
    return replace(sample, weight=np.full(rows, count_between(rng, 2, 1000)))


def heavy_rows(rng: Random, sample: Sample) -> Sample:
    """Let a few rows weigh as much as a cluster, or far more. Their own place is not scored."""
    rows = len(sample.label)
    chosen = rng.choice(rows, min(count_between(rng, 1, 4), rows // 30), replace=False)
    weight = np.ones(rows) if sample.weight is None else sample.weight.astype(float)
    weight[chosen] = weight.sum() * between(rng, 0.05, one_of(rng, 3, 1000))
    label = np.where(np.isin(np.arange(rows), chosen), UNSCORED, sample.label)
    return replace(sample, label=label, weight=weight)


def no_coordinates(rng: Random, sample: Sample) -> Sample:
    """Give a neighbour graph or a matrix of distances instead of the rows."""
    X = sample.X
    if len(X) < 1500 and rng.random() < 0.25:
        given = cdist(X, X, one_of(rng, "euclidean", "cityblock"))
    else:
        given = kneighbors_graph(X, min(one_of(rng, 8, 10, 15, 15), len(X) - 1), mode="distance")
    return replace(sample, X=given, parameters=sample.parameters | {"metric": "precomputed"})


def no_step(rng: Random, sample: Sample) -> Sample:
    return replace(sample, parameters=sample.parameters | {"max_iter": 0})


def other_least_size(rng: Random, sample: Sample) -> Sample:
    """4 is what each of several walks uses."""
    smallest = np.unique(sample.label[sample.label >= 0], return_counts=True)[1].min()
    size = one_of(rng, 2, 3, 4, 4, 4, count_between(rng, 5, min(100, smallest / 2)))
    return replace(sample, parameters={"min_cluster_size": size} | sample.parameters)


# In the order in which they apply, with the share of inputs that get each.
FLAWS = {
    more_columns: 0.06, knots: 0.1, repeats: 0.02, rounding: 0.07, strays: 0.13, weights: 0.06,
    copies: 0.06, heavy_rows: 0.04, no_coordinates: 0.07, no_step: 0.05, other_least_size: 0.09,
}  # fmt: skip
