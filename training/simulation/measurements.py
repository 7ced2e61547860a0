"""Imitations of real data, whose classes are lumpy, uneven and only partly apart."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.utils.extmath import randomized_svd

from .mixtures import blob, place_apart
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
    rotation,
    unit,
    z_scores,
)


def _lumps(rng: Random, rows: int, count: int, skew: float = 1.0) -> Rows:
    """Deal rows to lumps of falling size."""
    share = np.arange(1, count + 1) ** -skew
    return rng.choice(count, rows, p=share / share.sum())


def _families(rng: Random, count: int, columns: int) -> Rows:
    """Return unit centres, of which some are close relatives."""
    family = rng.integers(max(1, int(count / between(rng, 1, 6))), size=count)
    kinship = rng.uniform(0, 1.8)
    return unit(kinship * directions(rng, count, columns)[family] + directions(rng, count, columns))


def _blended(rng: Random, sample: Sample, share: float) -> Sample:
    """Move a share of the rows toward a row of a near class, as ambiguous cases lie between."""
    X, label = sample.X.copy(), sample.label
    centres = np.array([X[label == own].mean(axis=0) for own in range(label.max() + 1)])
    near = np.argsort(cdist(centres, centres), axis=1)[:, 1:4]
    if near.size:
        row = np.flatnonzero(rng.random(len(X)) < share * rng.lognormal(0, 0.5, len(near))[label])
        other = near[label[row], _lumps(rng, len(row), near.shape[1])]
        X[row] += rng.uniform(0, 0.65, (len(row), 1)) * (centres[other] - centres[label[row]])
    return Sample(X, label)


def embeddings(rng: Random, rows: int, count: int) -> Sample:
    """Unit vectors of texts: topics, their wordings, themes that cut across them, and misfits."""
    count = count_between(rng, 4, min(200, rows / 25)) if rng.random() < 0.7 else count
    columns, inner = count_between(rng, 32, 128), count_between(rng, 4, 24)
    detail, blur, cross = rng.uniform(0.4, 1.3), between(rng, 0.15, 1.3), rng.uniform(0, 1.6)
    themes, groups, lumpy = directions(rng, 60, columns), [], between(rng, 0.5, 2)
    sizes = group_sizes(rng, rows, count, 3)
    for centre, size in zip(_families(rng, count, columns), sizes, strict=True):
        lumps = count_between(rng, 2, size / 4)
        axes, tight = directions(rng, inner, columns), rng.lognormal(0, 0.2)
        within = rng.normal(size=(lumps, inner))[_lumps(rng, size, lumps, 0.7)]
        within = unit(within + lumpy * rng.normal(size=within.shape))
        typical = rng.lognormal(0, 0.35, (size, 1))
        own = centre + detail * tight * typical * within @ axes
        own += cross * themes[_lumps(rng, size, 60, 0.5)] * rng.random((size, 1)) * typical
        groups.append(own + blur * tight * typical**0.5 * directions(rng, size, columns))
    sample = _blended(rng, Sample.of(groups), rng.uniform(0.05, 0.7))
    if rng.random() < 0.3:
        misfits = directions(rng, int(rows * between(rng, 0.02, 0.4)), columns)
        sample = sample.plus(misfits + cross * themes[_lumps(rng, len(misfits), 60, 0)] / 2, NOISE)
    return Sample(unit(unit(sample.X) + rng.uniform(0, 0.6) * themes[0]), sample.label)


def identities(rng: Random, rows: int, count: int) -> Sample:
    """Unit vectors of faces or voices, some of which are seen only once."""
    rows, columns = min(rows, 4000), count_between(rng, 32, 512)
    blur = rng.uniform(0.3, 1.0)
    centres, sizes = directions(rng, count, columns), group_sizes(rng, rows, count)
    sample = Sample.of(
        [
            unit(centre + blur * rng.uniform(0.7, 1.3, (n, 1)) * directions(rng, n, columns))
            for centre, n in zip(centres, sizes, strict=True)
        ]
    )
    strangers = int(rows * between(rng, 0.01, 1)) * (rng.random() < 0.7)
    return sample.plus(directions(rng, strangers, columns), NOISE)


def images(rng: Random, rows: int, count: int) -> Sample:
    """Classes that are curved sheets of a few dimensions, in several styles, seen through noise."""
    inner = count_between(rng, 6, 24)
    count, groups = min(max(count, count_between(rng, 2, 20)), 30, rows // 30), []
    common = directions(rng, 10, inner) * one_of(
        rng, 0, 1, 3
    )  # ways to vary that all classes share
    styles, loops = one_of(rng, 1, 1, 2, 4, 8), rng.random() < 0.12
    for size in group_sizes(rng, rows, count, 20):
        free = count_between(rng, 2, 6)
        t = rng.normal(size=(size, free)) * between(rng, 0.4, 1, free)
        lumps = count_between(rng, 1, styles)
        t += rng.uniform(0.6, 1.6) * rng.normal(size=(lumps, free))[_lumps(rng, size, lumps)]
        X = np.c_[t, np.sin(t @ rng.normal(0, 0.6, (free, 4)))]
        X = X @ unit(common[: free + 4] + directions(rng, free + 4, inner))
        if loops:  # an object on a turntable
            turn = np.linspace(0, 2 * np.pi, size, endpoint=False)[:, None] * [1, 2, 3]
            X = np.c_[np.sin(turn), np.cos(turn)] @ (rng.normal(size=(6, inner)) / np.sqrt(inner))
        blur = between(rng, 0.01, 0.08) if loops else between(rng, 0.05, 0.35)
        X += blur * rng.lognormal(0, 0.3, (size, 1)) * rng.normal(size=X.shape)
        groups.append((X - X.mean(axis=0)) * rng.lognormal(0, 0.25))
    apart = between(rng, 2, 5) * between(rng, 1, 1.8, count)
    sample = _blended(
        rng, Sample.of(place_apart(rng, groups, apart)), rng.uniform(0, 0.4) * (not loops)
    )
    X = sample.X - sample.X.mean(axis=0)
    X = np.tanh(X @ rng.normal(size=(inner, count_between(rng, inner, 100))) / X.std() / inner**0.5)
    X += rng.normal(0, between(rng, 0.005, 0.3), X.shape)
    return Sample(one_of(rng, X, X, np.round(X * between(rng, 4, 50))), sample.label)


def cells(rng: Random, rows: int, count: int) -> Sample:
    """Principal components of gene counts, with related types, gradients and doublets."""
    count, genes = min(max(count, one_of(rng, 1, 5) if count > 1 else 1), 20), 300
    sizes = group_sizes(rng, rows, count)
    label = np.repeat(np.arange(count), sizes)
    markers = rng.normal(size=(2 * count, genes)) * (rng.random((2 * count, genes)) < 0.12)
    family = count + rng.integers(max(1, count // 2), size=count)
    types = between(rng, 0.9, 2.2) * (
        markers[family] + between(rng, 0.35, 1, (count, 1)) * markers[:count]
    )
    state = rng.normal(size=(len(label), 4)) @ rng.normal(0, between(rng, 0.02, 0.15), (4, genes))
    drift = rng.normal(size=(len(label), 1)) * types[label] * rng.uniform(0, 0.25)
    rate = np.exp(rng.normal(-0.5, 1, genes) + (types[label] + state + drift).clip(-4, 4))
    rate = _blended(rng, Sample(rate, label), rng.uniform(0, 0.3)).X.clip(0)
    rate *= rng.lognormal(0, 0.4, (count, 1))[label]  # types with few counts are noisier
    mixed = np.flatnonzero(rng.random(len(label)) < one_of(rng, 0, 0.01, 0.05))
    rate[mixed] += rate[rng.integers(len(label), size=len(mixed))]
    label[mixed] = UNSCORED
    counts = rng.poisson(rate * rng.lognormal(0, 0.4, (len(label), 1)))
    X = np.log1p(counts * genes / counts.sum(axis=1, keepdims=True).clip(1))
    left, spread, _ = randomized_svd(z_scores(X).clip(-10, 10), one_of(rng, 15, 30, 50), n_iter=2)
    return Sample(left * spread, label)


def cytometry(rng: Random, rows: int, count: int) -> Sample:
    """Markers that are off, dim or on, with saturation, whole numbers and debris."""
    columns, count = count_between(rng, 4, 14), min(count, 14)
    levels = np.zeros((count, columns))
    for own in range(1, count):
        while (np.abs(levels[:own] - levels[own]).sum(axis=1) < 0.5).any():
            levels[own] = levels[rng.integers(own)]
            levels[own, rng.integers(columns, size=count_between(rng, 1, 3))] = one_of(
                rng, 0, 0.6, 1
            )
    contrast, law = between(rng, 3.5, 9, columns), one_of(rng, "normal", "t", "skewed")
    mixing = np.eye(columns) + rng.normal(0, rng.uniform(0, 0.3), (columns, columns))
    sizes = np.maximum(rng.dirichlet(np.full(count, between(rng, 0.15, 3))) * rows, 20).astype(int)
    sample = Sample.of(
        [
            level * contrast + blob(rng, n, columns, law) @ mixing * rng.lognormal(0, 0.25, columns)
            for level, n in zip(levels, sizes, strict=True)
        ]
    )
    sample = _blended(rng, sample, between(rng, 0.01, 0.2))
    debris = rng.integers(len(sample.X), size=(2, int(rows * between(rng, 0.002, 0.06))))
    share = rng.random((debris.shape[1], one_of(rng, 1, columns)))
    smear = share * sample.X[debris[0]] + (1 - share) * sample.X[debris[1]]
    sample = sample.plus(rng.normal(smear, 1.5), UNSCORED)
    # Readings under a detector's threshold all become one value, which on a log scale lies apart.
    X = sample.X
    floor = np.where(
        rng.random(columns) < one_of(rng, 0, 0.5, 1), rng.uniform(-2, 0.5, columns), -99
    )
    below = floor - one_of(rng, 0, rng.uniform(0, 1.2, columns))
    X = np.where(floor > X, below, X.clip(None, np.quantile(X, 0.998, axis=0)))
    return Sample(np.round(between(rng, 5, 50) * X), sample.label)


def table(rng: Random, rows: int, count: int) -> Sample:
    """A few overlapping classes in correlated, skewed, few-valued and useless columns."""
    rows, columns = min(rows, count_between(rng, 100, 5000)), count_between(rng, 3, 40)
    count = min(count, one_of(rng, 2, 3, 4, 8))
    inner = min(columns, count_between(rng, 2, 8))
    spread = one_of(rng, 0.1, 0.3, 0.5)
    groups = [
        blob(rng, size, inner, "normal") * rng.lognormal(0, spread) * rng.lognormal(0, 0.25, inner)
        for size in group_sizes(rng, rows, count, 10)
    ]
    apart = between(rng, 3, 6) * between(rng, 1, 1.6, count)
    sample = Sample.of(place_apart(rng, groups, apart))
    loading = rotation(rng, inner, columns) * (rng.random(columns) > rng.uniform(0, 0.3))
    size = np.array([group.std() for group in groups])[sample.label, None] ** rng.random()
    noise = size * rng.normal(size=(len(sample.X), columns))
    X = z_scores(sample.X @ loading + between(rng, 0.2, 0.9) * noise)
    skewed, coarse = (rng.random(columns) < one_of(rng, 0, 0.3, 1) for _ in range(2))
    X[:, skewed] = z_scores(np.exp(X * rng.uniform(0.1, 0.8, columns)))[:, skewed]
    steps = between(rng, 0.7 if columns > 8 else 2, 5, columns)
    X[:, coarse] = (np.round(X * steps).clip(-steps * rng.uniform(0.3, 2), None) / steps)[:, coarse]
    if rng.random() < 0.25:  # a rare flag, which z-scores blow up
        X[:, 0] = rng.random(len(X)) < between(rng, 0.003, 0.04)
    units = rng.lognormal(0, one_of(rng, 0, 0, 0, 0.8), columns)
    return Sample(z_scores(X) * units, sample.label)


def tagged(rng: Random, rows: int, count: int) -> Sample:
    """Overlapping classes with a category that mostly names them, encoded as a fit does that."""
    columns, count = one_of(rng, 2, 2, 3, 4, count_between(rng, 4, 12)), min(count, 6)
    sizes = group_sizes(rng, min(max(rows, 300), 6000), count, 30)
    groups = [blob(rng, size, columns, one_of(rng, "normal", "normal", "skewed")) for size in sizes]
    sample = Sample.of(place_apart(rng, groups, between(rng, 2, 3.5, count)))
    X, wrong = sample.X, rng.random(len(sample.X)) < rng.uniform(0.02, 0.2)
    tag = np.where(wrong, rng.integers(count, size=len(X)), sample.label)
    # Another category's nearest row is as far as a few dozen of a row's own.
    distance = np.sort(cdist(X[:: 1 + len(X) // 40], X), axis=1)
    height = np.median(distance[:, count_between(rng, 40, 130)]) / np.sqrt(2)
    return Sample(np.c_[X, height * np.eye(count)[tag]], sample.label)


def sensors(rng: Random, rows: int, count: int) -> Sample:
    """Whole-number readings of a few states, which lie in layers as some columns hardly vary."""
    columns, count = count_between(rng, 3, 10), min(count, 7)
    inner = min(columns, count_between(rng, 2, 4))
    sizes = np.maximum(rng.dirichlet(np.full(count, 0.7)) * rows, 15).astype(int)
    groups = [blob(rng, size, inner, one_of(rng, "normal", "t", "skewed")) for size in sizes]
    sample = Sample.of(place_apart(rng, groups, between(rng, 4, 12, count)))
    X = np.round(sample.X * between(rng, 0.7, 8, inner))
    derived = X @ rng.integers(-1, 2, (inner, columns - inner))
    X = np.c_[X, derived + np.round(rng.normal(0, rng.uniform(0, 0.5), derived.shape))]
    return Sample(X, sample.label)


def documents(rng: Random, rows: int, count: int) -> Sample:
    """Sparse TF-IDF rows. Short documents are near all others."""
    rows, words = min(max(rows, 100), 2000), count_between(rng, 500, 4000)
    common = 1 / np.arange(1, words + 1)
    common, own, length = common / common.sum(), rng.uniform(0.35, 0.8), between(rng, 20, 100)
    sizes, parts = group_sizes(rng, rows, min(count, 12), 30), []
    for size in sizes:
        topic = (1 - own) * common + own * rng.permutation(common)
        counts = rng.multinomial(2 + rng.lognormal(np.log(length), 0.6, size).astype(int), topic)
        parts.append(sparse.csr_array(counts))
    label = np.repeat(np.arange(len(sizes)), sizes)
    X = TfidfTransformer().fit_transform(sparse.vstack(parts))
    if rng.random() < 0.3:
        X, label = sparse.vstack([X, sparse.csr_array((1, words))]), np.r_[label, UNSCORED]
    return Sample(sparse.csr_array(X), label)


def answers(rng: Random, rows: int, count: int) -> Sample:
    """Yes/no or multiple-choice answers, from a few types of people."""
    columns, choices = count_between(rng, 12, 100), one_of(rng, 2, 2, 3, 5)
    sizes = group_sizes(rng, min(rows, 3000), min(count, 8))
    label = np.repeat(np.arange(len(sizes)), sizes)
    usual = rng.integers(choices, size=(len(sizes), columns))[label]
    unsure = rng.random(usual.shape) < between(rng, 0.08, 0.45) * rng.uniform(0, 2, columns)
    X = np.where(unsure, rng.integers(choices, size=usual.shape), usual).astype(float)
    return Sample(one_of(rng, X, z_scores(X)), label)
