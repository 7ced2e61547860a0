"""Inputs in which many rows belong to no cluster."""

import numpy as np
from scipy.spatial import KDTree

from . import extremes, mixtures, shapes
from .sample import NOISE, Random, Sample, between, group_sizes, one_of, z_scores


def with_background(rng: Random, sample: Sample) -> Sample:
    """Add an even background, at least four times as sparse as the sparsest group."""
    X, (rows, columns) = sample.X, sample.X.shape
    low, high = np.quantile(X, [0.002, 0.998], axis=0)
    margin = (high - low + 0.2 * (high - low).max()) * one_of(rng, 0.03, 0.1, between(rng, 0.1, 1))
    count = int(rows * one_of(rng, between(rng, 0.02, 0.3), between(rng, 0.1, 5)))
    noise = rng.uniform(low - margin, high + margin, (min(max(count, 12), 30_000), columns))

    def spacing(points: np.ndarray) -> float:
        nearest = KDTree(points).query(points[:: 1 + len(points) // 50], min(6, len(points)))[0]
        return float(np.median(nearest[:, -1]))

    groups = np.unique(sample.label[sample.label >= 0])[:20]
    widest = max(spacing(X[sample.label == own]) for own in groups)
    spare = (spacing(noise) / max(2 * widest, 1e-9)) ** min(columns, 4)
    return sample.plus(noise[: int(len(noise) * min(spare, 1))], NOISE)


def cluttered(rng: Random, rows: int, count: int) -> Sample:
    kind = one_of(rng, shapes.scene, shapes.scene, shapes.curves, *[mixtures.mixture] * 2)
    return with_background(rng, kind(rng, min(max(rows, 200), 10_000), count))


def speckled(rng: Random, rows: int, count: int) -> Sample:
    """Thin clutter in the narrow spaces between shapes."""
    sample = shapes.collage(rng, rows, count)
    low, high = sample.X.min(axis=0), sample.X.max(axis=0)
    margin = (high - low) * between(rng, 0.01, 0.15)
    shape = int(len(sample.X) * between(rng, 0.02, 0.4)), 2
    return sample.plus(rng.uniform(low - margin, high + margin, shape), NOISE)


def field(rng: Random, rows: int, count: int) -> Sample:
    """Small, dense groups in a field that holds most of the rows, and may be uneven."""
    rows, columns = (
        min(max(rows, 600), 30_000),
        one_of(rng, 2, 2, 3, *between(rng, 4, 50, 2).astype(int)),
    )
    count, uneven = min(count, 8), rng.random() < 0.6
    laws = [one_of(rng, "box", "normal", "skewed") if uneven else "box" for _ in range(columns)]
    noise = z_scores(np.hstack([mixtures.blob(rng, rows, 1, law) for law in laws]))
    sizes, groups = group_sizes(rng, int(rows * between(rng, 0.02, 0.6)), count, 25), []
    inward = rng.uniform(0.3, 1)
    for size in sizes:
        # In many columns, a group at the very centre is the nearest of the whole field.
        central = not groups and columns > 8 and rng.random() < 0.5
        contrast = between(rng, 15, 300) * 4.0 ** (min(columns, 12) - 2)
        spread = min((size / rows / contrast) ** (1 / columns), 0.35)
        spread *= one_of(rng, 1, 1, between(rng, 0.03, 1))
        shape = spread * rng.lognormal(0, one_of(rng, 0, 0.6), columns)
        centre = inward * noise[rng.integers(rows)] * (not central)
        groups.append(rng.normal(centre, shape, (size, columns)))
    return Sample.of(groups).plus(noise, NOISE)


def faint(rng: Random, rows: int, count: int) -> Sample:
    """A few groups, a few times as dense as a large field with chance knots of its own.

    The field is even, or thins out in some columns.
    """
    columns = one_of(rng, 2, 2, 3, 4, 5)
    field = rng.random((rows, columns))
    uneven = rng.random(columns) < one_of(rng, 0, 0.5, 1)
    field[:, uneven] = rng.normal(0.5, 0.35, (rows, uneven.sum()))
    sizes = between(rng, 40, 300, min(count, 6)).astype(int)
    groups = []
    for size in sizes:
        peak = between(rng, 6, 60) * 2.0 ** (columns - 2)  # over the field's density
        spread = (size / rows / peak) ** (1 / columns) / np.sqrt(2 * np.pi)
        groups.append(rng.normal(rng.uniform(0.1, 0.9, columns), spread, (size, columns)))
    return Sample.of(groups).plus(field, NOISE)


def track(rng: Random, rows: int, count: int) -> Sample:
    """Positions at even times: long and short stays, and the journeys between them."""
    count = max(2, min(count, 25))
    places = extremes.sites(rng, count, 2) * between(rng, 100, 2000)
    stays = between(rng, 10, max(60, min(rows, 5000)), count).astype(int)
    error = rng.lognormal(0, 0.3, count)
    parts = zip(places, error, stays, strict=True)
    sample = Sample.of([rng.normal(place, s, (n, 2)) for place, s, n in parts])
    step = max(between(rng, 3, 30), np.ptp(places) * count / 6000)
    route = np.r_[rng.permutation(count), rng.integers(count, size=rng.integers(count))]
    for start, end in zip(places[route[:-1]], places[route[1:]], strict=True):
        steps = int(np.linalg.norm(end - start) / step / rng.lognormal(0, 0.3))
        t = np.linspace(0, 1, steps + 2)[1:-1, None]
        detour = np.sin(np.pi * t) * rng.normal(0, 0.15, 2) * np.linalg.norm(end - start)
        sample = sample.plus(rng.normal(start + t * (end - start) + detour), NOISE)
    return sample
