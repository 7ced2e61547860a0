"""Convex groups, from far apart to overlapping. `count` is 1 for a single group."""

import numpy as np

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
    rotation,
)

LAWS = ("normal",) * 6 + ("t", "t", "skewed", "skewed", "ball", "box", "bent")


def blob(rng: Random, rows: int, columns: int, law: str) -> Rows:
    """Draw a group with a centre near 0 and a spread near 1."""
    X = rng.normal(size=(rows, columns))
    if law == "t":
        freedom = between(rng, 2.5, 10)
        return 0.8 * X / np.sqrt(rng.chisquare(freedom, (rows, one_of(rng, 1, columns))) / freedom)
    if law == "skewed":
        skew = rng.uniform(0.2, 0.8, columns) * rng.choice([-1, 1], columns)
        return 0.8 * np.expm1(skew * X) / skew
    if law == "ball":
        radius = rng.random((rows, 1)) ** (1 / columns) * np.sqrt(columns + 2)
        return radius * directions(rng, rows, columns)
    if law == "box":
        return rng.uniform(-1.73, 1.73, (rows, columns))
    if law == "bent" and columns > 1:
        X[:, 1] = 0.6 * X[:, 1] + rng.uniform(0.2, 0.6) * (X[:, 0] ** 2 - 1)
    return X


def some_columns(rng: Random, rows: int) -> int:
    if rows > 50_000:  # the search would take minutes in more
        return one_of(rng, 2, 2, 3, 4)
    return one_of(
        rng, 1, 1, *[2] * 9, 3, 3, *(count_between(rng, 4, most) for most in [12, 64] * 4)
    )


def place_apart(rng: Random, groups: list[Rows], apart: Rows) -> list[Rows]:
    """Set each group beside an earlier one, `apart` deviations along the line from all of them."""
    columns = groups[0].shape[1]
    shapes = np.stack([np.atleast_2d(np.cov(group[:500].T)) for group in groups])
    centres = np.zeros((len(groups), columns))

    def deviation(own: int, others: Rows, line: Rows) -> Rows:
        pair = ((line @ shapes[own]) * line, (line[:, None] @ shapes[others])[:, 0] * line)
        return sum(np.sqrt(squares.sum(axis=1)) for squares in pair) / 2

    for own in range(1, len(groups)):
        wanted = apart[own]
        while True:
            other, line = rng.integers(own, size=1), directions(rng, 1, columns)
            centres[own] = centres[other] + line * wanted * deviation(own, other, line)
            offset = centres[:own] - centres[own]
            length = np.linalg.norm(offset, axis=1).clip(1e-9)
            room = length / deviation(own, np.arange(own), offset / length[:, None]).clip(1e-9)
            if room.min() >= 0.95 * min(apart[own], np.median(apart)):
                break
            wanted *= 1.015
    return [group + centre for group, centre in zip(groups, centres, strict=True)]


def _stretched(rng: Random, group: Rows, stretch: float) -> Rows:
    columns = group.shape[1]
    return group * rng.lognormal(0, stretch, columns) @ rotation(rng, columns)


def mixture(rng: Random, rows: int, count: int, columns: int | None = None) -> Sample:
    columns, law = columns or some_columns(rng, rows), one_of(rng, *LAWS)
    stretch, spread = one_of(rng, 0, 0, 0.25, 0.5, 0.8), one_of(rng, 0, 0, 0.2, 0.4, 0.7)
    groups = [
        _stretched(rng, blob(rng, size, columns, law), stretch) * rng.lognormal(0, spread)
        for size in group_sizes(rng, rows, count)
    ]
    least = one_of(rng, rng.uniform(3, 4.5), rng.uniform(3.3, 6), between(rng, 4, 12))
    apart = least * between(rng, 1, one_of(rng, 1.05, 1.4, 2, 4), count)
    return Sample.of(place_apart(rng, groups, apart))


def packed(rng: Random, rows: int, count: int) -> Sample:
    """Many similar groups that touch, on a grid or at random."""
    count = max(2, min(count_between(rng, 4, 100), rows // 25))
    columns, stretch = one_of(rng, 2, 2, 2, 2, 3, 5), one_of(rng, 0, 0, 0.15, 0.3)
    law, apart = one_of(rng, *["normal"] * 4, "t"), rng.uniform(2.8, 5.5)
    groups = [
        _stretched(rng, blob(rng, rows // count, columns, law), stretch) for _ in range(count)
    ]
    if rng.random() < 0.25:  # some are needles, far denser than the rest
        for own in np.flatnonzero(rng.random(count) < 0.25):
            thin = np.r_[1.3, between(rng, 0.02, 0.5, columns - 1)]
            groups[own] = groups[own] * thin @ rotation(rng, columns)
    if rng.random() < 0.7:
        return Sample.of(place_apart(rng, groups, apart * rng.uniform(1, 1.3, count)))
    sites = np.unravel_index(np.arange(count), [int(np.ceil(count ** (1 / columns)))] * columns)
    return Sample.of([g + apart * c for g, c in zip(groups, np.transpose(sites), strict=True)])


def scattered(rng: Random, rows: int, count: int) -> Sample:
    """Gaussians around random centres, in up to hundreds of columns that all add noise."""
    columns = count_between(rng, 3, max(3, min(800, 3e6 / rows)))
    sizes = group_sizes(rng, rows, count)
    # More columns and fewer rows need more distance to be seen at all.
    apart = between(rng, 3.2, 8) * (1 + 2 * columns / np.median(sizes)) ** 0.25
    centres = rng.normal(size=(count, columns)) * apart / np.sqrt(2 * columns)
    spread = rng.lognormal(0, one_of(rng, 0, 0, 0.15), count)
    parts = zip(centres, spread, sizes, strict=True)
    return Sample.of([rng.normal(c, s, (n, columns)) for c, s, n in parts])


def minorities(rng: Random, rows: int, count: int) -> Sample:
    """Small groups beside large ones."""
    columns, law = some_columns(rng, rows), one_of(rng, *LAWS)
    large, small = count_between(rng, 1, 3), count_between(rng, 1, 6)
    sizes = np.r_[[rows // large] * large, between(rng, 6, max(7, rows / 5), small)].astype(int)
    spread = np.r_[np.ones(large), one_of(rng, np.ones(small), between(rng, 0.2, 1.3, small))]
    groups = [s * blob(rng, n, columns, law) for n, s in zip(sizes, spread, strict=True)]
    tiny = 1 + (sizes < 20) * 0.7  # which have to be further out to stand out
    apart = tiny * between(rng, 5.5, one_of(rng, 8, 15, 300), len(sizes))
    return Sample.of(place_apart(rng, groups, apart))


def dense_in_sparse(rng: Random, rows: int, count: int) -> Sample:
    """Tight groups inside a broad one, or at its edge."""
    columns, tight = one_of(rng, 2, 2, 2, 3, 4, 6, 10), count_between(rng, 1, 4)
    groups = [blob(rng, rows, columns, one_of(rng, *LAWS))]
    for _ in range(tight):
        size = max(20, int(rows * between(rng, 0.1 if columns < 4 else 0.02, 1.5) / tight))
        spread = (size / rows / between(rng, 30, 10**columns * 3)) ** (1 / columns)
        centre = rng.uniform(0, 3) * directions(rng, columns)
        groups.append(centre + _stretched(rng, blob(rng, size, columns, "normal"), 0.3) * spread)
    return Sample.of(groups)


def bars(rng: Random, rows: int, count: int) -> Sample:
    """Long groups, blurred in every column: side by side, at random, or as rays."""
    columns = 2 if rows > 50_000 else one_of(rng, 2, 2, 3, count_between(rng, 4, 40))
    count, length = min(count, 6), between(rng, 4, 40)
    even, bend = rng.random() < 0.6, one_of(rng, 0, 0.3, 0.6)
    layout, groups = one_of(rng, "parallel", "random", "random", "rays"), []
    common, apart = rotation(rng, 2, columns), between(rng, 4, 12)
    for i, size in enumerate(group_sizes(rng, rows, count)):
        t = rng.uniform(-0.5, 0.5, (size, 1)) if even else rng.normal(0, 0.25, (size, 1))
        along, across = common if layout == "parallel" else rotation(rng, 2, columns)
        path = length * (t * along + bend * t**2 * across)
        if layout == "parallel":
            path += i * apart * across
        elif layout == "rays":
            turn = 2 * np.pi * i / count
            ray = np.array([np.cos(turn), np.sin(turn)]) @ common
            path = (length * (t + 0.5) + count * rng.uniform(0.4, 0.8) * (1 + even)) * ray
        groups.append(path + rng.normal(size=path.shape))
    if layout == "random":
        groups = place_apart(rng, groups, np.full(count, max(apart, 5)))
    return Sample.of(groups)


def bridged(rng: Random, rows: int, count: int) -> Sample:
    """Groups that thin chains of rows link."""
    columns, count = one_of(rng, 2, 2, 3, 8), min(count, 8)
    law = one_of(rng, "normal", "ball", "box")
    groups = [blob(rng, size, columns, law) for size in group_sizes(rng, rows, count, 40)]
    groups = place_apart(rng, groups, between(rng, 4.5, 12, count))
    sample, centres = Sample.of(groups), np.array([group.mean(axis=0) for group in groups])
    for own in range(1, count):
        other = np.linalg.norm(centres[:own] - centres[own], axis=1).argmin()
        t = rng.random((int(min(len(groups[own]), len(groups[other])) * rng.uniform(0, 0.2)), 1))
        chain = centres[own] + t * (centres[other] - centres[own])
        sample = sample.plus(rng.normal(chain, between(rng, 0.02, 0.3)), UNSCORED)
    return sample


def one_tail(rng: Random, rows: int, count: int) -> Sample:
    """A single group with a long tail."""
    shape = rows, min(some_columns(rng, rows), 12)
    X = one_of(
        rng,
        rng.lognormal(0, rng.uniform(0.5, 2), shape),
        rng.gamma(between(rng, 0.5, 4), 1, shape),
        rng.standard_t(between(rng, 1, 4), shape),
        rng.laplace(size=shape),
    )
    return Sample.of([X * rng.lognormal(0, one_of(rng, 0, 1), shape[1])])
