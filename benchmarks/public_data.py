"""Labelled public data, from scikit-learn and from the folder in ``RWCLUSTER_DATA``."""

import gzip
import os
from pathlib import Path

import numpy as np
from sklearn import datasets


class MissingDataError(RuntimeError):
    """The public data is not on this machine."""


def folder(name):
    root = os.environ.get("RWCLUSTER_DATA")
    if not root or not (Path(root) / name).is_dir():
        raise MissingDataError(
            f"set RWCLUSTER_DATA to a folder that holds {name}/ (see docs/benchmarks.md)"
        )
    return Path(root) / name


def varying(X):
    return X[:, np.ptp(X, axis=0) > 0]


def z_scores(X):
    X = varying(X)
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _uci(name, skip):
    cells = np.loadtxt(folder("uci") / f"{name}.data", delimiter=",", dtype=str)
    values = cells[:, skip:-1]
    gaps = values == "?"
    X = np.where(gaps, "0", values).astype(float)
    X[gaps] = np.random.default_rng(0).integers(1, 11, gaps.sum())  # as in the paper
    return varying(X), np.unique(cells[:, -1], return_inverse=True)[1]


def paper_sets():
    """The five sets of the paper's Table 2, unscaled, as ``name: (X, y)``."""
    return {
        "Soybean": _uci("soybean-small", 0),
        "Iris": datasets.load_iris(return_X_y=True),
        "Wine": datasets.load_wine(return_X_y=True),
        "Ionosphere": _uci("ionosphere", 2),
        "Breast": _uci("breast-cancer-wisconsin", 1),
    }


def battery():
    """Gagolewski's sets under his protocol, as ``name: (X, labellings)``; label 0 is noise."""
    sets = {}
    for path in sorted(folder("battery").glob("*/*.data.gz")):
        name = path.name.removesuffix(".data.gz")
        X = varying(np.loadtxt(path, ndmin=2))
        X = (X - X.mean(axis=0)) / np.sqrt(X.var(axis=0).sum())
        X += np.random.default_rng(0).normal(scale=1e-6, size=X.shape)
        references = sorted(path.parent.glob(f"{name}.labels*.gz"))
        sets[f"{path.parent.name}/{name}"] = X, [np.loadtxt(p, dtype=int) for p in references]
    return sets


def tables():
    """Real tables and overlapping blobs, in the same form as `battery`."""
    real = paper_sets() | {"breast cancer": datasets.load_breast_cancer(return_X_y=True)}
    sets = {name: (z_scores(X), y) for name, (X, y) in real.items()}
    sets["digits"] = datasets.load_digits(return_X_y=True)
    for columns, spread in [(10, 5.0), (50, 10.0)]:
        sets[f"blobs, {columns}-D"] = datasets.make_blobs(
            3000, columns, centers=8, cluster_std=spread, random_state=0
        )
    return {name: (X, [y + 1]) for name, (X, y) in sets.items()}


def photograph(name):
    """The RGB values of one of scikit-learn's sample photographs, a row for each pixel."""
    return datasets.load_sample_image(f"{name}.jpg").reshape(-1, 3).astype(float)


def real():
    """Cells, images, scans and embedded text as float32, in the same form as `battery`."""
    sets = {}
    for path in sorted(folder("real").glob("*.npz")):
        with np.load(path) as stored:
            sets[path.stem] = stored["X"].astype(np.float32), [stored["y"].astype(int) + 1]
    return sets


def texts():
    """All the embedded texts of `real` together, and their classes, with -1 for none."""
    sets = [(X, y) for name, (X, (y,)) in real().items() if name.startswith("text_")]
    classes = [np.where(y > 0, y + 1000 * number, -1) for number, (_, y) in enumerate(sets)]
    return np.concatenate([X for X, _ in sets]), np.concatenate(classes)


def fashion():
    """Fashion-MNIST's 70,000 images as float32, and their classes, from Debian's package."""
    root = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
    if not root.is_dir():
        raise MissingDataError("install dataset-fashion-mnist, or set FASHION_MNIST to its folder")

    def read(kind, header):
        files = (root / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k"))
        return np.concatenate(
            [np.frombuffer(gzip.decompress(f.read_bytes()), np.uint8, offset=header) for f in files]
        )

    return read("images-idx3", 16).reshape(-1, 784).astype(np.float32), read("labels-idx1", 8)
