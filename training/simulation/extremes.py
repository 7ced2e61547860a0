"""Plain inputs of extreme proportions: tiny groups, many groups, and rare groups."""

import numpy as np

from .mixtures import blob
from .sample import (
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


def far_groups(rng: Random, sizes: Rows, columns: int) -> Sample:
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
        sample = far_groups(rng, np.array(sizes) - 5 + min_size, columns)
        return Sample(sample.X, sample.label, None, {"min_cluster_size": min_size})
    return far_groups(rng, np.array(sizes), columns)


def many_groups(rng: Random, rows: int, count: int) -> Sample:
    largest = count_between(rng, 8, 40)
    count = min(max(10, rows // largest), 15_000)
    sizes = one_of(rng, rng.integers(5, largest + 1, count), group_sizes(rng, rows, count, 5))
    columns = one_of(rng, 2, 2, 3, count_between(rng, 4, 128) if rows < 8000 else 2)
    return far_groups(rng, sizes, columns)


def far_apart(rng: Random, rows: int, count: int) -> Sample:
    columns = one_of(rng, 1, 2, 2, 2, 3, count_between(rng, 4, 60) if rows < 20_000 else 2)
    sample = far_groups(rng, group_sizes(rng, rows, count, 5), columns)
    if rng.random() < 0.3:  # groups of groups
        family = rng.integers(max(2, count // 3), size=count)
        apart = np.ptp(sample.X) * between(rng, 2, 100)
        shift = apart * sites(rng, max(2, count // 3), columns)[family]
        return Sample(sample.X + shift[sample.label], sample.label)
    return sample


def rare_types(rng: Random, rows: int, count: int) -> Sample:
    """Groups of thousands of rows down to a handful, all far apart in many columns."""
    columns, largest = count_between(rng, 6, 100), min(max(rows, 300), 6000)
    sizes = np.r_[largest, between(rng, 6, largest, count - 1), between(rng, 6, 25, 2)].astype(int)
    label = np.repeat(np.arange(len(sizes)), sizes)
    spread = rng.lognormal(0, one_of(rng, 0, 0.15), len(sizes))[label, None]
    X = spread * blob(rng, len(label), columns, one_of(rng, "normal", "normal", "normal", "skewed"))
    apart = (5 + np.sqrt(columns)) * between(rng, 1, 3)
    return Sample(X + apart * directions(rng, len(sizes), columns)[label], label)
