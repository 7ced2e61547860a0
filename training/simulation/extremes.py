"""Plain inputs of extreme proportions: tiny groups, many groups, and piles of equal rows."""

import numpy as np

from .mixtures import blob, mixture
from .sample import (
    UNSCORED,
    Random,
    Rows,
    Sample,
    between,
    count_between,
    directions,
    group_sizes,
    one_of,
)


def sites(rng: Random, count: int, columns: int) -> Rows:
    """Return centres that are about 1 or more apart."""
    if columns > 6:
        return directions(rng, count, columns) * rng.uniform(1, 1.5, (count, 1))
    side = int(np.ceil((count * between(rng, 1, 4)) ** (1 / columns))) + 1
    cells = np.unravel_index(rng.choice(side**columns, count, replace=False), [side] * columns)
    return np.transpose(cells) + rng.uniform(-0.15, 0.15, (count, columns))


def _far_groups(rng: Random, sizes: Rows, columns: int) -> Sample:
    apart = between(rng, 9, one_of(rng, 40, 40, 500)) * max(1, np.sqrt(columns) / 5)
    law = one_of(rng, "normal", "normal", "normal", "ball", "skewed")
    spread = between(rng, one_of(rng, 1, 1, 0.5, 0.01), 1, len(sizes))
    label = np.repeat(np.arange(len(sizes)), sizes)
    X = blob(rng, len(label), columns, law) * spread[label, None]
    return Sample(X + apart * sites(rng, len(sizes), columns)[label], label)


def small_table(rng: Random, rows: int, count: int) -> Sample:
    columns = one_of(rng, 1, 2, 2, 3, count_between(rng, 4, 20), count_between(rng, 20, 3000))
    sizes = [count_between(rng, 10, 80)] if count == 1 else rng.integers(5, 16, min(count, 8))
    if count > 1 and rng.random() < 0.2:  # for a caller who allows clusters of two or three
        min_size = int(rng.integers(2, 4))
        sample = _far_groups(rng, np.array(sizes) - 5 + min_size, columns)
        return Sample(sample.X, sample.label, None, {"min_cluster_size": min_size})
    return _far_groups(rng, np.array(sizes), columns)


def many_groups(rng: Random, rows: int, count: int) -> Sample:
    largest = count_between(rng, 8, 40)
    count = min(max(10, rows // largest), 15_000)
    sizes = one_of(rng, rng.integers(5, largest + 1, count), group_sizes(rng, rows, count, 5))
    columns = one_of(rng, 2, 2, 3, count_between(rng, 4, 128) if rows < 8000 else 2)
    return _far_groups(rng, sizes, columns)


def far_apart(rng: Random, rows: int, count: int) -> Sample:
    columns = one_of(rng, 1, 2, 2, 2, 3, count_between(rng, 4, 60) if rows < 20_000 else 2)
    sample = _far_groups(rng, group_sizes(rng, rows, count, 5), columns)
    if rng.random() < 0.3:  # groups of groups
        family = rng.integers(max(2, count // 3), size=count)
        apart = np.ptp(sample.X) * between(rng, 2, 100)
        shift = apart * sites(rng, max(2, count // 3), columns)[family]
        return Sample(sample.X + shift[sample.label], sample.label)
    return sample


def piles(rng: Random, rows: int, count: int) -> Sample:
    """A few distinct rows, each of them a cluster, perhaps beside ordinary groups."""
    count, columns = min(count, 12), one_of(rng, 1, 2, 2, 3, count_between(rng, 4, 60))
    sizes = group_sizes(rng, min(rows, 5000), count, 20)
    label = np.repeat(np.arange(count), sizes)
    spread = rng.random(count) < one_of(rng, 0, 0.5, 0.8)
    X = between(rng, 10, 40) * sites(rng, count, columns)[label]
    return Sample(X + spread[label, None] * rng.normal(size=X.shape), label)


def addresses(rng: Random, rows: int, count: int) -> Sample:
    """Groups in which every row comes many times, exactly or nearly."""
    most = one_of(rng, 14, 14, 60, 300)
    sizes = rng.integers(max(6, most // 3), most, min(count, 8)) + 12 * (count == 1)
    sample = _far_groups(rng, sizes, one_of(rng, 2, 2, 3, 6))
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
