"""Inputs in which rows come many times: some piles are clusters, and some are cells of a grid."""

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

from .extremes import far_groups, sites
from .mixtures import blob, mixture
from .sample import (
    NOISE,
    UNSCORED,
    Random,
    Rows,
    Sample,
    between,
    count_between,
    directions,
    group_sizes,
    one_of,
    unit,
    z_scores,
)


def piles(rng: Random, rows: int, count: int) -> Sample:
    """Distinct rows that are each a cluster, perhaps beside ordinary groups."""
    columns = one_of(rng, 1, 2, 2, 3, *(count_between(rng, 4, n) for n in (12, 60, 300)))
    most = min(25 * columns**2, 600)
    count = count_between(rng, *one_of(rng, (2, 6), (2, most), (12, most)))
    rows = min(max(rows, count * count_between(rng, 6, 200)), 40_000)
    label = np.repeat(np.arange(count), group_sizes(rng, rows, count, one_of(rng, 5, 20, 50)))
    spread = rng.random(count) < one_of(rng, 0, 0, 0, 0.5, 0.8) * (rows < 8000)
    places = sites(rng, count, columns)
    if columns <= 6 and count <= 3 + columns and rng.random() < 0.4:  # too few to show a grid
        places = places.round()
    elif count <= columns and rng.random() < 0.3:
        places = np.eye(count, columns)
    X = between(rng, 10, 40) * max(1, np.sqrt(columns) / 4) * places[label]
    return Sample(X + spread[label, None] * rng.normal(size=X.shape), label)


def _templates(rng: Random, count: int, words: int) -> list[Rows]:
    """Return messages as lists of words. Some are variants of earlier ones."""
    usage = np.arange(1, words + 1) ** -rng.uniform(0, 1)
    kinship, found = one_of(rng, 0, 0.3, 0.6), []
    for _ in range(count):
        own = rng.choice(words, rng.integers(3, 12), replace=False, p=usage / usage.sum())
        if found and rng.random() < kinship:
            other = found[rng.integers(len(found))]
            own = np.r_[other[rng.random(len(other)) < 0.7], own[: rng.integers(1, 4)]]
        found.append(own)
    return found


def messages(rng: Random, rows: int, count: int) -> Sample:
    """Lines of a log, as TF-IDF or embedded. A template's lines are equal but for a few values."""
    count, words = count_between(rng, 4, 200), count_between(rng, 200, 2000)
    rows = min(max(rows, 15 * count), 4000)
    share = np.arange(1.0, count + 1) ** -one_of(rng, 0, 1, *rng.uniform(0.5, 2, 3))
    sizes = np.maximum(rng.permutation(rows * share / share.sum()), one_of(rng, 1, 1, 5, 10))
    rare = one_of(rng, 0, count_between(rng, 1, rows / 4), count_between(rng, 30, 3000))
    sizes = np.r_[sizes.astype(int), rng.geometric(0.8, rare)]
    varied, starts, lines, tokens = one_of(rng, 0, 0, 0.2, 0.7), np.cumsum(sizes) - sizes, [], []
    for start, size, template in zip(
        starts, sizes, _templates(rng, len(sizes), words), strict=True
    ):
        slots = [np.full(size, word) for word in template]
        for _ in range(rng.binomial(1 + len(template) // 4, varied)):
            values = count_between(rng, 2, 3000)  # from a few hosts to an ID for each line
            slots.append(words + rng.zipf(one_of(rng, 1.01, 1.5), size) % values)
            words += values
        tokens += slots
        lines += [start + np.arange(size)] * len(slots)
    lines, tokens = np.concatenate(lines), np.unique(np.concatenate(tokens), return_inverse=True)[1]
    X = sparse.csr_array((np.ones(len(lines)), (lines, tokens)))
    X = sparse.csr_array(one_of(rng, normalize, TfidfTransformer().fit_transform)(X))
    if rng.random() < 0.3:
        X = unit(X @ rng.normal(size=(X.shape[1], count_between(rng, 24, 128))))
    return Sample(X, np.repeat(np.where(sizes < 5, NOISE, np.cumsum(sizes >= 5) - 1), sizes))


def near_copies(rng: Random, rows: int, count: int) -> Sample:
    """Small sets of nearly equal unit vectors, as of photos or documents, among unrelated ones."""
    least, columns = one_of(rng, 2, 2, 2, 3, 5), count_between(rng, 16, 256)
    count = count_between(rng, 3, min(max(rows, 100), 3000) / 6)
    sizes = least - 1 + rng.geometric(rng.uniform(0.15, 0.8), count)
    lone = int(sizes.sum() * between(rng, 0.05, 5)) * (rng.random() < 0.85)
    sizes = np.r_[sizes, rng.integers(1, least, min(lone, 2000))]
    row, themes = np.repeat(np.arange(len(sizes)), sizes), directions(rng, 8, columns)
    themes = one_of(rng, 0, rng.uniform(0, 0.7)) * themes[rng.integers(8, size=len(sizes))]
    scenes = unit(directions(rng, len(sizes), columns) + themes)
    error = between(rng, one_of(rng, 0.001, 0.1), 0.35) * rng.uniform(0.7, 1.2, (len(row), 1))
    X = unit(scenes[row] + error * directions(rng, len(row), columns))
    return Sample(X, np.where(row < count, row, UNSCORED), None, {"min_cluster_size": least})


def near_copies_in_noise(rng: Random, rows: int, count: int) -> Sample:
    """The same for the noise model. To the join model the unrelated rows are no background."""
    sample = near_copies(rng, rows, count)
    return Sample(sample.X, sample.label.clip(NOISE), None, sample.parameters)


def addresses(rng: Random, rows: int, count: int) -> Sample:
    """Groups in which every row comes many times, exactly or nearly."""
    most = one_of(rng, 14, 14, 60, 300)
    sizes = rng.integers(max(6, most // 3), most, min(count, 8)) + 100 * (count == 1)
    sample = far_groups(rng, sizes, one_of(rng, 2, 2, 3, 6))
    copies = between(rng, 2, 1200 / most) * rng.lognormal(0, one_of(rng, 0, 0.5), len(sample.X))
    row = np.repeat(np.arange(len(sample.X)), np.ceil(copies).astype(int))
    error = (
        one_of(rng, 0, between(rng, 1e-7, 2e-4) * (count > 1))
        * sample.X[sample.label == 0].std(axis=0).min()
    )
    return Sample(rng.normal(sample.X[row], error), sample.label[row])


def palette(rng: Random, rows: int, count: int) -> Sample:
    """Piles that hold most of the rows, with thin trails or a haze between them."""
    count, columns = min(max(count, 2), 10), one_of(rng, 2, 3, 3, 4)
    rows = min(max(rows, 2000) * 5, 100_000)
    centres = sites(rng, count, columns) * between(rng, 30, 150)
    label = np.repeat(np.arange(count), group_sizes(rng, rows, count, rows // 100))
    ends = rng.integers(count, size=(2, int(rows * between(rng, 0.005, 0.2))))
    ends[0] *= rng.random() < 0.5  # all trails may start from one pile
    t = rng.beta(*[one_of(rng, 1, 1, 0.5)] * 2, (ends.shape[1], 1))
    trails = t * centres[ends[0]] + (1 - t) * centres[ends[1]]
    trails = rng.normal(trails, one_of(rng, 0, 0, between(rng, 0.5, 15)))
    sample = Sample(centres[label], label).plus(trails, UNSCORED)
    return Sample(one_of(rng, sample.X, *[sample.X.round()] * 2), sample.label)


def histogram(rng: Random, rows: int, count: int) -> Sample:
    """Groups that are rounded so coarsely that the counts carry their shape."""
    sample = mixture(rng, max(rows, 1000), min(count, 10), one_of(rng, 1, 2, 2, 3))
    spread = min(sample.X[sample.label == own].std(axis=0).min() for own in set(sample.label))
    return Sample(np.round(sample.X / spread * between(rng, 0.8, 6)), sample.label)


def ratings(rng: Random, rows: int, count: int) -> Sample:
    """One population in a few columns of whole numbers: ratings, counts or rounded measurements."""
    columns, rows = one_of(rng, 1, 2, 2, 2, 3, 3, 4, 5, 6), min(max(rows * 2, 300), 30_000)
    X = z_scores(blob(rng, rows, columns, one_of(rng, "normal", "normal", "box", "skewed")))
    X = z_scores(X + one_of(rng, 0, rng.uniform(0, 1)) * rng.normal(size=(rows, 1)))
    steps = between(rng, 1.1, 4, one_of(rng, 1, columns)) * (1 + 0.6 * (columns == 1))
    X = np.round(X * steps + rng.random(columns))
    return Sample.of([one_of(rng, X, z_scores(X))])


def spectrum(rng: Random, rows: int, count: int) -> Sample:
    """Counts on a grid, given as weights, with peaks on a floor."""
    columns, count = one_of(rng, 1, 1, 2), min(count, 8)
    side = count_between(rng, 120, 2000) if columns == 1 else count_between(rng, 30, 70)
    X = np.indices([side] * columns).reshape(columns, -1).T.astype(float)
    places = sites(rng, count, columns) + 0.7
    step = side / (places.max() + 0.7)
    width = step * between(rng, 0.04, 0.16) * rng.lognormal(0, 0.2, count)
    squares = (((X[:, None] - step * places) / width[:, None]) ** 2).sum(axis=2)
    peaks = between(rng, 8, 200) * between(rng, 1, 3, count) * np.exp(-squares / 2)
    weight = rng.poisson(between(rng, 1, 50) * (1 + peaks.sum(axis=1)))
    label = np.where(peaks.max(axis=1) > 1, peaks.argmax(axis=1), NOISE)
    return Sample(X[weight > 0], label[weight > 0], weight[weight > 0])
