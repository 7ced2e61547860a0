"""Seeded shapes and mixtures, written apart from the simulation that the models learn from."""

import numpy as np
from sklearn import datasets


def _curve(rng, n, x, y, noise):
    t = rng.uniform(size=n)
    return np.c_[x(t), y(t)] + rng.normal(scale=noise, size=(n, 2))


def _arc(rng, n, radius, noise, centre=(0, 0), turn=(0, 1)):
    angle = 2 * np.pi * rng.uniform(*turn, size=n)
    points = radius * np.c_[np.cos(angle), np.sin(angle)]
    return points + centre + rng.normal(scale=noise, size=(n, 2))


def _disc(rng, n, radius, centre):
    return _arc(rng, n, radius * np.sqrt(rng.uniform(size=(n, 1))), 0, centre)


def _blob(rng, n, spread, centre):
    return rng.normal(centre, spread, size=(n, len(centre)))


def _spirals(rng, arms, n, noise):
    def arm(phase):
        t = np.sqrt(rng.uniform(0.04, 1, size=n))
        angle = 9 * t + phase
        return np.c_[t * np.cos(angle), t * np.sin(angle)] + rng.normal(0, noise, (n, 2))

    return [arm(2 * np.pi * i / arms) for i in range(arms)]


def _mixture(rng, k, columns, gap, sizes, spreads=(1, 1), shear=0.0, tails=None):
    """Draw k blobs whose centres are at least `gap` apart, in a box that barely holds them."""
    centres, side = [], gap / np.sqrt(columns)
    while len(centres) < k:
        centre = rng.uniform(0, side, columns)
        if all(np.linalg.norm(centre - other) >= gap for other in centres):
            centres.append(centre)
        side *= 1.002
    parts = []
    for centre in centres:
        shape = (int(np.exp(rng.uniform(*np.log(sizes)))), columns)
        noise = rng.standard_t(tails, shape) if tails else rng.normal(size=shape)
        warp = np.eye(columns) + shear * rng.normal(size=(columns, columns)) / np.sqrt(columns)
        parts.append(centre + rng.uniform(*spreads) * noise @ warp)
    return parts


def _shapes(rng):
    def size(low, high):
        return int(rng.integers(low, high))

    def wave(height, n, noise):
        return _curve(rng, n, lambda t: 10 * t, lambda t: np.sin(9 * t) + height, noise)

    moons, side = datasets.make_moons(size(300, 2000), noise=0.09, random_state=size(0, 999))
    hoops = [np.c_[_arc(rng, 500, 1, 0.08), rng.normal(0, 0.08, 500)] for _ in range(2)]
    return {
        "moons": [moons[side == 0], moons[side == 1]],
        "rings": [_arc(rng, size(300, 900), radius, 0.12) for radius in (1, 2, 3)],
        "spirals": _spirals(rng, 3, size(250, 500), 0.012),
        "linked rings": [hoops[0], hoops[1][:, [0, 2, 1]] + (1, 0, 0)],
        "waves": [wave(1.5 * i, size(400, 900), 0.12) for i in range(4)],
        "face": [
            _arc(rng, 500, 5, 0.06),
            _arc(rng, 200, 3, 0.1, turn=(0.58, 0.92)),
            *(_blob(rng, 100, 0.3, (x, 1.5)) for x in (-2, 2)),
        ],
        "blobs in an arc": [
            _arc(rng, 130, 5, 0.25, turn=(-0.1, 0.6)),
            *(_blob(rng, 100, 0.75, (x, 0)) for x in (-1.8, 1.8)),
        ],
        "blob on an arc": [
            _arc(rng, 180, 3, 0.4, turn=(0.55, 0.95)),
            _disc(rng, 100, 1.5, (0, -0.4)),
        ],
        "touching discs": [
            _disc(rng, int(90 * r * r), r, (x, 0)) for r, x in [(2, 0), (1, 3), (1.5, 5.5)]
        ],
        "dense and sparse": [_blob(rng, 150, 0.3, (0, 0)), _blob(rng, 150, 1.5, (4.5, 0))],
        "bars": [_blob(rng, size(200, 500), (4, 0.3), (rng.normal(), 1.9 * i)) for i in range(3)],
        "large and small": [
            _blob(rng, 1500, 1, (0, 0)),
            *(_blob(rng, size(50, 150), 0.4, c) for c in [(6, 0), (6, 3), (-2, 6)]),
        ],
    }


def _mixtures(rng):
    return {
        "3 blobs, few rows": _mixture(rng, 3, 2, 5, (25, 60), (0.7, 1.2)),
        "15 blobs": _mixture(rng, 15, 2, 4.5, (250, 350), shear=0.25),
        "15 overlapping blobs": _mixture(rng, 15, 2, 3.3, (250, 350)),
        "40 blobs": _mixture(rng, 40, 2, 4.5, (100, 150)),
        "uneven blobs": _mixture(rng, 6, 2, 5, (60, 1000), (0.5, 1.4), shear=0.4),
        "large blobs": _mixture(rng, 5, 2, 4, (3000, 6000)),
        "heavy tails": _mixture(rng, 5, 3, 6, (150, 400), tails=3),
        "uneven, 5-D": _mixture(rng, 5, 5, 5, (40, 500), (0.6, 1.3), shear=0.5),
        "few rows, 12-D": _mixture(rng, 3, 12, 4.5, (45, 80), shear=0.6),
        "overlapping, 10-D": _mixture(rng, 6, 10, 3.8, (200, 400)),
        "sheared, 20-D": _mixture(rng, 4, 20, 6, (100, 600), (0.7, 1.3), shear=0.8),
        "overlapping, 50-D": _mixture(rng, 5, 50, 5, (300, 500)),
    }


def generated(seed):
    """Return ``name: (X, labellings)``, where label 0 is noise."""
    rng = np.random.default_rng(seed)
    sets = {
        name: (np.vstack(parts), np.repeat(np.arange(len(parts)) + 1, [len(p) for p in parts]))
        for name, parts in (_shapes(rng) | _mixtures(rng)).items()
    }
    for name in ("rings", "waves", "face", "15 blobs"):
        X, y = sets[name]
        noise = rng.uniform(X.min(axis=0) - 1, X.max(axis=0) + 1, (len(X) // 10, 2))
        sets[f"{name} in noise"] = np.vstack([X, noise]), np.r_[y, np.zeros(len(noise), int)]
    return {name: (X, [y]) for name, (X, y) in sets.items()}


def embeddings(rows, columns, clusters=40, inner=16):
    """Return unit rows like a model's, and their labels: a few inner dimensions, bent, in noise."""
    rng = np.random.default_rng(0)
    label, centres = rng.integers(clusters, size=rows), 2 * rng.normal(size=(clusters, inner))
    bend, lift = rng.normal(size=(inner, 96)) / inner, rng.normal(size=(96, columns)) / 10
    X = np.empty((rows, columns), np.float32)
    for first in range(0, rows, 2**14):
        own = centres[label[first : first + 2**14]]
        part = np.tanh((own + rng.normal(size=own.shape)) @ bend) @ lift
        part += 0.05 * rng.standard_normal(part.shape, np.float32)
        X[first : first + 2**14] = part / np.linalg.norm(part, axis=1, keepdims=True)
    return X, label


def fingerprints(rows, columns=2048, series=200):
    """Return bits like those of molecules, and their labels: a scaffold and three side groups.

    Some bits are far more common than others, and some series far larger.
    """
    rng = np.random.default_rng(0)
    common, large = 1 / np.arange(5, columns + 5), 1 / np.arange(5, series + 5)
    scaffolds = rng.choice(columns, (series, 35), p=common / common.sum())
    groups = rng.choice(columns, (500, 8), p=common / common.sum())
    label = rng.choice(series, rows, p=large / large.sum())
    sides = groups[rng.integers(500, size=(rows, 3))].reshape(rows, -1)
    X = np.zeros((rows, columns), bool)
    X[np.arange(rows)[:, None], np.c_[scaffolds[label], sides]] = True
    return X, label


def periodic_box(rows, side=100.0):
    """Return ten blobs in a cube of three columns, four of them across a face, and their labels."""
    rng = np.random.default_rng(0)
    centres, label = rng.uniform(0, side, (10, 3)), rng.integers(10, size=rows)
    centres[[0, 1, 2, 3, 3, 3], [0, 1, 2, 0, 1, 2]] = 0
    return (centres[label] + rng.normal(size=(rows, 3))) % side, label
