"""Moving a fit's clusters so that they follow the rows whose clusters are given."""

import warnings
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.typing import HostArray
from .._groups.clustering import Clustering
from .._groups.spreading import spread_labels
from .._runtime.imports import importing
from .._settings import Settings
from .._words import counted
from .exemplars import rows_by_label
from .interface import Fitted
from .known import Known
from .local import LocalModel
from .relabel import relabelled


class ContradictionError(ValueError):
    """Two equal rows have different labels. Its arguments are the two rows and the two labels."""

    def __str__(self) -> str:
        (one, other), (first, second) = self.args
        return (
            f"Rows {one} and {other} are equal in all that is clustered, so they share a cluster, "
            f"but their known labels are {first!r} and {second!r}. Change or remove one label."
        )


def check_known(known: Known, settings: Settings) -> None:
    """Refuse now what could not be done after the fit."""
    if settings.merge != "graph":
        raise ValueError("known needs merge='graph', since labels spread along the graph.")
    if settings.n_clusters is not None and settings.n_clusters < len(known.labels):
        raise ValueError(
            f"known has {len(known.labels):,} different labels, and each needs a cluster, but "
            f"n_clusters={settings.n_clusters}. Raise it, or leave it out."
        )


def with_known(fitted: Fitted[LocalModel], known: Known, count: int | None) -> Fitted[LocalModel]:
    """Return an automatic fit with one cluster for each label, and `count` in all if given."""
    absent = to_host(fitted.model.clustering.particles.of_row)[known.rows] < 0
    if absent.any():
        warnings.warn(
            f"The labels of {counted(int(absent.sum()), 'known row')} are not used, since rows of "
            "weight 0 and rows with too many gaps take no part in a fit.",
            stacklevel=4,
        )
    known = known._replace(rows=known.rows[~absent], code=known.code[~absent])
    fitted = following(fitted, known, count)
    return fitted._replace(model=fitted.model._replace(known=known))


def following(fitted: Fitted[LocalModel], known: Known, count: int | None) -> Fitted[LocalModel]:
    """Give each label's rows one cluster. The clusters that hold no known row stay as they are."""
    model, clustering = fitted.model, fitted.model.clustering
    particle, label = _known_particles(to_host(clustering.particles.of_row), known)
    if not len(particle) or (graph := clustering.graph) is None:  # or there is only one particle
        return fitted
    assert clustering.membership is not None
    group, weight = to_host(clustering.membership.group), to_host(clustering.particles.weight)
    labels, automatic = int(label.max()) + 1, model.clusters(fitted.n_clusters_)

    # 1. Spread the labels over the groups, and divide the groups that hold several.
    found = spread_labels(
        graph.groups, graph.majority(group, automatic, weight), group[particle], label
    )
    cluster = found[group]
    _divide_groups(cluster, group, particle, label, clustering)
    cluster[particle] = label

    # 2. Keep the clusters that no label claims.
    wanted = None if count is None else max(count - labels, 0)
    cut = automatic if wanted is None else _cut_with_unclaimed(model, particle, wanted)
    unclaimed = np.bincount(cut[particle], minlength=cut.max() + 1) == 0
    cluster = np.where(unclaimed[cut], labels + np.cumsum(unclaimed)[cut] - 1, cluster)

    # 3. A known row is not noise.
    excess, trust = to_host(clustering.membership.excess).copy(), graph.trust.copy()
    excess[particle] = np.minimum(excess[particle], 0)
    trust[group[particle][trust[group[particle]] == 0]] = 1
    membership = clustering.membership._replace(excess=Backend.of(model.label).put(excess))
    changed = replace(clustering, membership=membership, graph=graph._replace(trust=trust))
    return relabelled(fitted, changed.with_clusters(cluster), int(cluster.max()) + 1)


def _known_particles(of_row: HostArray, known: Known) -> tuple[HostArray, HostArray]:
    """Return the distinct known particles, and their labels as numbers with none unused."""
    particle, first, same = np.unique(of_row[known.rows], return_index=True, return_inverse=True)
    if (clash := known.code != known.code[first][same]).any():
        places = first[same[clash.argmax()]], clash.argmax()
        labels = [known.labels[known.code[place]] for place in places]
        raise ContradictionError(known.rows[list(places)].tolist(), labels)
    return particle, np.unique(known.code[first], return_inverse=True)[1]


def _divide_groups(
    cluster: HostArray, group: HostArray, particle: HostArray, label: HostArray, fit: Clustering
) -> None:
    """In each group with several labels, give each particle that of the nearest known one."""
    with importing():
        from sklearn.metrics import pairwise_distances_argmin

    count = int(group.max()) + 1
    disputed = np.bincount(np.unique([group[particle], label], axis=1)[0]) > 1
    if not disputed.any() or not fit.particles.points.shape[1]:
        return
    points = to_host(fit.particles.points)
    members, known = rows_by_label(group, count), rows_by_label(group[particle], count)
    for own in np.flatnonzero(disputed):
        nearest = pairwise_distances_argmin(points[members[own]], points[particle[known[own]]])
        cluster[members[own]] = label[known[own]][nearest]


def _cut_with_unclaimed(model: LocalModel, particle: HostArray, wanted: int) -> HostArray:
    """Return the cut nearest to the automatic one that has `wanted` clusters with no known row."""
    hierarchy = model.clustering.hierarchy
    assert hierarchy.tree is not None
    tree, leaves = hierarchy.tree, np.unique(to_host(hierarchy.leaf)[particle])

    def unclaimed(count: int) -> int:  # it rises with the count, by at most 1
        return count - len(np.unique(tree.cut(count)[leaves]))

    counts = range(1, tree.leaves + 1)
    if (most := unclaimed(tree.leaves)) < wanted:
        warnings.warn(
            f"Found fewer clusters than n_clusters: only {most:,} can be made beside those of the "
            "known labels.",
            stacklevel=6,
        )
    low, high = (bisect_left(counts, min(wanted, most) + n, key=unclaimed) for n in (0, 1))
    return model.clusters(int(np.clip(hierarchy.counts[0], low + 1, high)))
