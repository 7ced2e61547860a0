"""The typical rows of each cluster."""

import numpy as np

from .._arrays.backend import to_host
from .._arrays.basics import in_blocks
from .._arrays.typing import Array, HostArray
from .._groups.clustering import Clustering

EXEMPLARS = 5


def rows_by_label(labels: HostArray, n_labels: int) -> list[HostArray]:
    """Return the places of each label below `n_labels`, in rising order, and last those of -1."""
    order = np.argsort(labels.astype(np.int16) if n_labels < 2**15 else labels, kind="stable")
    noise, *clusters = np.split(
        order, np.cumsum(np.bincount(labels + 1, minlength=n_labels + 1))[:-1]
    )
    return [*clusters, noise]


def exemplars(clustering: Clustering, label: Array, n_labels: int) -> list[HostArray]:
    """Of the denser half of each cluster, return the distinct rows nearest to its mean.

    The mean alone would not do, since it may lie outside a curved cluster.
    """
    particles, membership = clustering.particles, clustering.membership
    of_rank, first_row = to_host(particles.of_rank), to_host(particles.first_row)
    points, weight = to_host(particles.points), to_host(particles.weight)
    excess = np.zeros(len(particles)) if membership is None else to_host(membership.excess)
    found = []
    for members in rows_by_label(to_host(label)[of_rank], n_labels)[:-1]:
        own = of_rank[members]
        if len(own):
            dense = np.argsort(excess[own], kind="stable")[: max(len(own) // 2, EXEMPLARS)]
            own = own[dense[_nearest_to_mean(points[own], weight[own], dense)]]
        found.append(first_row[own].astype(np.int64))
    return found


def _nearest_to_mean(points: HostArray, weight: HostArray, among: HostArray) -> HostArray:
    mean, chosen = (weight / weight.sum()).astype(points.dtype) @ points, points[among]
    distance = in_blocks(lambda rows: np.linalg.norm(chosen[rows] - mean, axis=1), chosen)
    return np.argsort(distance, kind="stable")[:EXEMPLARS]


def strongest(members: list[HostArray], strength: HostArray) -> list[HostArray]:
    """Return typical rows where they are not the model's own: those that belong most firmly."""
    return [rows[np.argsort(-strength[rows], kind="stable")[:EXEMPLARS]] for rows in members[:-1]]
