"""A second opinion from centres, for blobs that overlap too much to show a neck.

In many dimensions noise decides who is whose neighbour, but a centre averages the noise away.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.utils.extmath import randomized_svd

from .._runtime.typing import HostArray
from .graph import Groups
from .tree import Tree, group_sums

_MOST_BLOBS = 24
_ROUNDS = 6
_DIP = 0.95
_FAR = 2.0  # the sparsity of a stray, which would pull a centre or a component toward itself
_MOST_COLUMNS = 512  # for an exact eigendecomposition, whose time is cubic


class Blobs(NamedTuple):
    of_node: HostArray
    share: HostArray
    means: HostArray


def find_blobs(tree: Tree, groups: Groups) -> tuple[HostArray, float]:
    """Return each group's blob, and the log-likelihood per row that blobs gain on one Gaussian."""
    best, best_gain = np.zeros(tree.leaves, np.int64), 0.0
    most = min(_MOST_BLOBS, tree.leaves // 16)
    far = groups.sparsity > _FAR
    if most < 2 or far.all():
        return best, best_gain
    centre, share = groups.centre.copy(), groups.size / groups.size.sum()
    if far.any():
        centre[far] = centre[~far][KDTree(centre[~far]).query(centre[far])[1]]
    points = _principal_components(centre, share)
    blob = tree.cut(most)
    while blob.any() and points.size:
        # k centres span k - 1 directions, so the others hold only noise.
        view = np.ascontiguousarray(points[:, : blob.max()])
        blobs = _lloyd(view, share, blob)
        gain, smallest = _gain(view, share, blobs), blobs.share.min() * groups.size.sum()
        if gain > best_gain and smallest >= groups.stray and _dips(view, share, blobs):
            best, best_gain = blobs.of_node, gain
        blob = _join_closest(blobs)
    return best, best_gain


def _principal_components(centre: HostArray, share: HostArray) -> HostArray:
    offset = centre - share @ centre
    offset /= np.abs(offset).max() or 1.0
    weighted = offset * np.sqrt(share)[:, None]
    if offset.shape[1] > _MOST_COLUMNS:
        spread, axes = randomized_svd(weighted, _MOST_BLOBS, random_state=0)[1:]
    else:
        squares, columns = np.linalg.eigh(weighted.T @ weighted)
        spread, axes = np.sqrt(np.abs(squares[::-1])), columns.T[::-1]
    return offset @ axes[spread > 1e-5 * spread[0]][:_MOST_BLOBS].T


def _lloyd(points: HostArray, share: HostArray, blob: HostArray) -> Blobs:
    for _ in range(_ROUNDS):
        blob = (np.cumsum(np.bincount(blob) > 0) - 1)[blob]
        total = np.bincount(blob, share)
        blobs = Blobs(blob, total, group_sums(blob, points, share) / total[:, None])
        blob = cdist(points, blobs.means, "sqeuclidean").argmin(axis=1)
        if (blob == blobs.of_node).all():
            break
    return blobs


def _gaps(blobs: Blobs) -> HostArray:
    squares = cdist(blobs.means, blobs.means, "sqeuclidean")
    np.fill_diagonal(squares, np.inf)
    return squares


def _join_closest(blobs: Blobs) -> HostArray:
    """Make Ward's join."""
    cost = _gaps(blobs) / np.add.outer(1 / blobs.share, 1 / blobs.share)
    kept, gone = sorted(divmod(int(cost.argmin()), len(cost)))
    return np.where(blobs.of_node == gone, kept, blobs.of_node - (blobs.of_node > gone))


def _gain(points: HostArray, share: HostArray, blobs: Blobs) -> float:
    """Gaussians of one shape are tighter than a single one, but cost labels and centres (BIC)."""
    total = (points.T * share) @ points
    within = total * (1 + 1e-6) - (blobs.means.T * blobs.share) @ blobs.means
    tighter = (np.linalg.slogdet(total)[1] - np.linalg.slogdet(within)[1]) / 2
    centres = blobs.means.size * np.log(len(share)) / (2 * len(share))
    return float(tighter + blobs.share @ np.log(blobs.share) - centres)


def _dips(points: HostArray, share: HostArray, blobs: Blobs) -> bool:
    """Say whether the density dips between each blob and the next, as it does not in a tail."""
    for own, other in enumerate(_gaps(blobs).argmin(axis=1)):
        pair = (blobs.of_node == own) | (blobs.of_node == other)
        line = blobs.means[other] - blobs.means[own]
        along = (points[pair] - blobs.means[own]) @ line
        bins = np.linspace(-1 / 4, 5 / 4, 4) * (line @ line)
        here, between, there = np.histogram(along, bins, weights=share[pair])[0]
        if not between < _DIP * min(here, there):
            return False
    return True
