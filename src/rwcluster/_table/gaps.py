"""Rows with missing values: which of them take part in a fit, and where they are placed."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays.basics import in_blocks
from .._arrays.typing import HostArray
from .._prepare.circles import Circles
from .._runtime.imports import importing
from .._runtime.threads import library_threads

MOST_DONORS = 4000  # so that filling takes time linear in the rows
_FOLDS = 5  # the median of five donors is smooth, and still lies inside one cluster
_ENOUGH_COMPLETE = 256  # rows, to be the only donors
_LEAST_KNOWN = 3  # columns; a row that knows fewer would land right on its donor
_LEAST_ROWS = 20


class Gaps(NamedTuple):
    """Masks, on the host."""

    known: HostArray  # the numbers that were given
    absent: HostArray  # the rows that take no part in a fit
    unplaced: HostArray  # those of them that get -1


def taking_part(known: HostArray, missing: str) -> HostArray:
    """Return a mask of the rows that shape the clusters. The others are only labelled."""
    needed = known.shape[1]
    if missing == "nearest":
        needed = min(needed, max(_LEAST_KNOWN, -(-needed // 2)))
    return known.sum(axis=1) >= needed


def check_enough(known: HostArray, missing: str, name: Callable[[int], str]) -> None:
    """Refuse a fit that too few rows could take part in, and warn if most cannot."""
    part, rows = taking_part(known, missing), len(known)
    count, worst = int(part.sum()), int(known.sum(axis=0).argmin())
    which = "are complete"
    if missing == "nearest" and known.shape[1] > _LEAST_KNOWN:
        which = f"have values in half of the columns, and in at least {_LEAST_KNOWN}"
    cause = (
        f"Only {count:,} of the {rows:,} rows {which}. Column {name(worst)} has the most gaps "
        f"({rows - known[:, worst].sum():,})."
    )
    cure = "Leave out the emptiest columns" + ", or use missing 'nearest'" * (missing == "drop")
    needed = min(_LEAST_ROWS, rows / 2) if missing == "nearest" else 1
    if count < needed:
        raise ValueError(f"{cause} That is too few to find clusters in. {cure}.")
    if not (filled := known[part].any(axis=0)).all():
        raise ValueError(
            f"Column {name(int(filled.argmin()))} has no values in the rows that could be "
            "clustered. Leave it out."
        )
    if count < rows / 4:
        warnings.warn(f"{cause} The clusters come from those rows alone. {cure}.", stacklevel=2)


def sampled(rows: HostArray) -> HostArray:
    return np.random.default_rng(0).permutation(rows)[:MOST_DONORS]


def choose_donors(X: HostArray, usable: HostArray, cosine: bool) -> HostArray:
    """Return complete rows to fill gaps from, out of the `usable` rows of X, in random order."""
    complete = usable & ~np.isnan(X).any(axis=1)
    if complete.sum() >= min(_ENOUGH_COMPLETE, usable.sum() / 2):
        return X[sampled(np.flatnonzero(complete))]
    with importing():
        from sklearn.impute import KNNImputer

    donors = X[sampled(np.flatnonzero(usable))].astype(np.float64)
    if cosine:
        donors /= np.sqrt(np.nanmean(donors**2, axis=1, keepdims=True)).clip(1e-300)
    centre = np.nanmedian(X[usable], axis=0)  # its products round less near the origin
    imputer = KNNImputer(n_neighbors=3, keep_empty_features=True)
    return (imputer.fit_transform(donors - centre) + centre).astype(X.dtype)


def around_circles(
    fill: Callable[[HostArray, HostArray, HostArray], HostArray],
    X: HostArray,
    known: HostArray,
    donors: HostArray,
    periods: Sequence[float] | None,
) -> HostArray:
    """Call ``fill(X, known, donors)`` with each column that has a period as a circle."""
    if periods is None or not len(axes := np.flatnonzero(periods)):
        return fill(X, known, donors)
    extremes = np.quantile(donors[:, axes], [0, 1], axis=0)
    circles = Circles.of(axes, np.asarray(periods)[axes], extremes)
    whole = fill(circles.enter(X), np.c_[known, known[:, axes]], circles.enter(donors))
    return np.where(known, X, circles.leave(whole, X.dtype))


def filled(
    X: HostArray, known: HostArray, donors: HostArray, cosine: bool, threads: int
) -> HostArray:
    """Return X with each gap filled by the median of five donors that are near its row.

    The donors are dealt into five folds, and each fold gives its nearest. Nearness is measured on
    the row's known columns K alone: ``sum over K of (x - donor)^2``, or with `cosine` the angle.
    """
    folds = _FOLDS if len(donors) >= 4 * _FOLDS else 1
    donors = donors[: len(donors) // folds * folds].astype(np.float64)
    centre = 0.0 if cosine else np.median(donors, axis=0)
    unit = np.abs(donors - centre).mean() or 1.0
    there, starts = (donors - centre) / unit, np.arange(0, len(donors), len(donors) // folds)
    # Rounding depends on the shape of a product, and must not settle a tie.
    order = np.arange(len(donors)) * 1e-13 * X.shape[1]
    terms = np.vstack([(there**2).T, -2 * there.T, order])
    (gappy,) = np.nonzero(~known.all(axis=1))

    def fill(block: slice) -> HostArray:
        mask, rows = known[gappy[block]], X[gappy[block]]
        here = np.where(mask, (rows - centre) / unit, 0).clip(-1e100, 1e100)
        if cosine:
            length = np.linalg.norm(here, axis=1, keepdims=True).clip(1e-150)
            theirs = np.sqrt(mask @ terms[: X.shape[1]]).clip(1e-150)
            score = order - (here / length) @ there.T / theirs
        else:
            score = np.hstack([mask, here, np.ones((len(here), 1))]) @ terms
        nearest = score.reshape(len(here), folds, -1).argmin(axis=2) + starts
        values = donors[nearest]
        if cosine:
            values *= (length / np.take_along_axis(theirs, nearest, 1)).clip(0, 1e30)[:, :, None]
        return np.where(mask, rows, np.median(values, axis=1)).astype(X.dtype)

    whole = X.copy()
    with library_threads(1):
        whole[gappy] = in_blocks(fill, np.broadcast_to(0, (len(gappy), len(donors))), threads)
    return whole
