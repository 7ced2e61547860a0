"""The directions in which a table has groups, and the spread within those groups.

Mixtures of Gaussians with one covariance are fitted, and the Bayesian information criterion (BIC)
weighs them. They only supply a linear map, which cannot make a gap where the data has none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays.typing import HostArray
from ..._runtime.imports import importing

_COUNTS = 2, 3, 4, 5, 6, 8, 11, 15  # of components that are tried
_MOST_AXES = 48  # principal ones, in which the mixtures are fitted
_START_ROWS = 600  # that Ward's linkage divides, for the first guess
_NEIGHBOURS = 10
_ROUNDS, _SETTLED = 40, 1e-3  # of EM; it ends once a row's log likelihood gains less
_TEMPER = 0.04  # a mixture that scores so much less for each row counts 1/e as much
_RIDGE = 0.002  # of a column's variance; finer differences are rounding and derived columns
# The variance that a group keeps from the columns as they were: along any axis, and in all.
_WIDEST, _TOTAL = 2.0, 16.0


class _Mixture(NamedTuple):
    score: float  # the log likelihood, less BIC's penalty
    within: HostArray  # (axes, axes): the covariance of each component
    between: HostArray  # and of their means


def discriminant_map(Z: HostArray) -> HostArray:
    """Return a square matrix for rows like Z, of shape (rows, features).

    A squared distance after it has two parts. One is along Fisher's discriminant directions, in
    units of the spread within groups, each times the share of its variance that lies between
    groups. The other is the plain distance, made small enough not to hide the first, which keeps
    the shapes that the mixture misses. If Z seems to be one group, the matrix is the identity.
    """
    Z = Z - Z.mean(axis=0)
    variance, axes = (part[..., ::-1] for part in np.linalg.eigh(Z.T @ Z / len(Z)))
    count = min(int(np.count_nonzero(variance > 1e-8)), _MOST_AXES)
    if Z.shape[1] < 2 or not count or len(Z) < 10:
        return np.eye(Z.shape[1])
    Y, variance, rest = Z @ axes[:, :count], variance[:count], variance[count:].sum()
    ridge = _RIDGE + count / len(Z) * np.exp(np.log(variance).mean())
    guesses = [(Y[:1], np.zeros(1, np.intp)), *_first_guesses(Y, variance + ridge)]
    mixtures = [_fitted(Y, label, rows, ridge) for rows, label in guesses]
    scores = np.array([mixture.score for mixture in mixtures])
    if scores.argmax() == 0:
        return np.eye(Z.shape[1])
    # The runners-up count too, since their chance directions cancel and their real ones agree.
    weights = np.exp((scores - scores.max()) / (_TEMPER * len(Z)))
    metric = sum(
        weight / weights.sum() * _metric(mixture, axes[:, :count], rest)
        for mixture, weight in zip(mixtures, weights, strict=True)
        if weight > 1e-3
    )
    root = np.linalg.cholesky(metric)
    # Trees search fastest along the principal axes.
    root = root @ np.linalg.eigh(root.T @ (Z.T @ Z) @ root)[1][:, ::-1]
    return root * np.sign(((Z @ root) ** 3).sum(axis=0) + 1e-9)


def _metric(mixture: _Mixture, axes: HostArray, rest: float) -> HostArray:
    """Return the M of squared distances ``d M d``. `rest` is the variance beyond the `axes`."""
    value, vectors = np.linalg.eigh(mixture.within)
    whitening = vectors / np.sqrt(value)
    ratio, turn = np.linalg.eigh(whitening.T @ mixture.between @ whitening)
    directions = axes @ whitening @ turn * np.sqrt(ratio.clip(0) / (1 + ratio.clip(0)))
    plain = min(_WIDEST / value.max(), _TOTAL / (value.sum() + rest))
    return plain * np.eye(len(axes)) + directions @ directions.T


def _first_guesses(Y: HostArray, variance: HostArray) -> Iterator[tuple[HostArray, HostArray]]:
    """Yield some of the rows and labels for them, by Ward's linkage in two metrics."""
    with importing():
        from scipy.cluster.hierarchy import fcluster, ward

    rows = Y[np.linspace(0, len(Y) - 1, min(len(Y), _START_ROWS)).astype(int)]
    for points in rows, _locally_whitened(rows / np.sqrt(variance)):
        tree = ward(points)
        for count in (count for count in _COUNTS if 5 * count <= len(rows)):
            yield rows, fcluster(tree, count, "maxclust") - 1


def _locally_whitened(white: HostArray) -> HostArray:
    """Stretch the directions in which neighbours differ least, since gaps lie across those."""
    points = white
    for _ in range(4):
        squares = (points**2).sum(axis=1) - 2 * points @ points.T
        count = min(_NEIGHBOURS, len(white) // 4)
        nearest = np.argpartition(squares, count, axis=1)[:, : count + 1]
        differences = (white[nearest] - white[:, None]).reshape(-1, white.shape[1])
        local, axes = np.linalg.eigh(differences.T @ differences / len(differences))
        turned = white @ axes
        points = turned * turned.std(axis=0) / (local + 1e-3 * local.max() + 1e-12) ** 0.75
    return points


def _fitted(Y: HostArray, label: HostArray, labelled: HostArray, ridge: float) -> _Mixture:
    """Fit a mixture to the centred rows Y by EM, starting from the labels of some rows."""
    rows, axes = Y.shape
    total, extra = Y.T @ Y / rows, ridge * np.eye(axes)
    member, points, before = np.eye(label.max() + 1)[label].T, labelled, -np.inf
    for _ in range(_ROUNDS):
        size = member.sum(axis=1) + 1e-9
        mean, share = member @ points / size[:, None], size / size.sum()
        between = mean.T * share @ mean
        within = (total if points is Y else points.T @ points / len(points)) - between + extra
        precision = np.linalg.inv(within)
        pull = mean @ precision
        member, points = pull @ Y.T + (np.log(share) - (pull * mean).sum(axis=1) / 2)[:, None], Y
        most = member.max(axis=0)
        member = np.exp((member - most).clip(-50))
        member /= (density := member.sum(axis=0))
        likelihood = (np.log(density) + most).mean()
        likelihood -= (np.vdot(precision, total + extra) + np.linalg.slogdet(within)[1]) / 2
        if likelihood - before < _SETTLED:
            break
        before = likelihood
    penalty = len(share) * (axes + 1) * np.log(rows) / 2
    return _Mixture(rows * likelihood - penalty, within, between)
