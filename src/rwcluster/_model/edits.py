"""Changing a fitted model's clusters by hand: another cut, a split or a join."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._prepare.checks import check_count
from .._settings import Settings, check_number
from .._words import counted, listed
from .fit import fit_particles
from .interface import Fitted
from .local import LocalModel
from .relabel import relabelled, renumbered


def recut(fitted: Fitted[LocalModel], count: int) -> Fitted[LocalModel]:
    """Return the fit at another number of clusters."""
    check_number("n_clusters", count, Integral, 1)
    model, clustering = fitted.model, fitted.model.with_tree()
    check_count(count, clustering.of_row.shape[0])
    steered = model.edited or model.known is not None
    with model.computing():
        fitted = relabelled(fitted, clustering, count, is_cut=not steered)
    # Only the fit's own count agrees with the known labels, so any other is an edit.
    edited = model.edited or (steered and count != clustering.hierarchy.counts[0])
    return fitted._replace(model=fitted.model._replace(edited=edited))


def join(fitted: Fitted[LocalModel], clusters: Sequence[int]) -> Fitted[LocalModel]:
    """Return the fit with these clusters as one, under the lowest of their numbers."""
    if len(clusters) == 1 and np.ndim(clusters[0]) == 1:  # they came as a list
        clusters = np.asarray(clusters[0]).tolist()
    number = _numbers(fitted, clusters)
    if len(set(clusters)) < 2:
        raise ValueError("join_clusters needs two or more different clusters.")
    number[np.isin(number, clusters)] = min(clusters)
    return _edited(fitted, number, {min(clusters): None})


def split(
    fitted: Fitted[LocalModel], cluster: int, count: int | None, settings: Settings
) -> Fitted[LocalModel]:
    """Return the fit with one cluster divided by a new fit of its rows.

    The largest part keeps the number, and the others get numbers that were never used.
    """
    model, number = fitted.model, _numbers(fitted, [cluster])
    if count is not None:
        check_number("n_clusters", count, Integral, 2)
    (members,) = np.nonzero(number == cluster)
    label = to_host(model.label)[members]
    if (size := int(np.count_nonzero(label >= 0))) < (count or 2):
        raise ValueError(
            f"Cluster {cluster} has only {counted(size, 'distinct row')}, so it cannot be split "
            f"into {count or 2}."
        )
    with model.computing():
        part, support = _parts(model, members, label >= 0, count, settings)
    numbers = np.r_[cluster, model.n_labels : model.n_labels + part.max()]
    number[members] = numbers[part]
    if fitted.cluster_support_ is not None:  # a part is no surer than the whole was
        support = np.minimum(support, to_host(fitted.cluster_support_)[cluster])
    return _edited(fitted, number, dict(zip(numbers.tolist(), support, strict=True)))


def _parts(
    model: LocalModel, members: HostArray, firm: HostArray, count: int | None, settings: Settings
) -> tuple[HostArray, HostArray]:
    """Return the part of each of these particles, from the largest, and each part's support.

    Those that are not `firm` are noise. They take no part, and stay with the first.
    """
    part = np.zeros(len(members), np.int64)
    if model.is_small or model.clustering.particles.source == "precomputed":
        part[firm] = _parts_by_the_tree(model, members[firm], count or 2)
        return part, np.zeros(part.max() + 1)
    settings = replace(settings, n_clusters=count, noise=False)
    # The paper's merge cannot choose a count.
    found = fit_particles(
        model, members[firm], settings if count else replace(settings, merge="graph")
    )
    if found.n_clusters_ == 1:  # the caller wants a split, so take the best there is
        found = recut(found, [*found.suggested_counts_, 2][1])
    part[firm], support = to_host(found.labels_), to_host(found.cluster_support_)
    return part, np.zeros(found.n_clusters_) if support is None else support


def _parts_by_the_tree(model: LocalModel, members: HostArray, count: int) -> HostArray:
    """Only its hierarchy can divide a cluster of a model that lacks its rows or distances."""
    particles = model.clustering.particles
    used = np.bincount(members, minlength=len(particles)) > 0
    part = model.clustering.hierarchy.complete(particles).pruned(used).cut(count)
    size = np.bincount(part, to_host(particles.weight)[members])
    return invert(np.argsort(-size, kind="stable"))[part]


def _numbers(fitted: Fitted[LocalModel], named: Sequence[int]) -> HostArray:
    """Return the number of each particle's cluster, or of that near it if it is noise."""
    model = fitted.model
    model.with_tree()
    cluster, label = model.clusters(fitted.n_clusters_), to_host(model.label)
    number = np.full(fitted.n_clusters_, -1)
    np.maximum.at(number, cluster, label)
    for own in named:
        if isinstance(own, bool) or not isinstance(own, Integral) or own not in number:
            raise ValueError(
                f"There is no cluster {own!r:.40}. The clusters are numbered "
                f"{listed(list(map(str, sorted(number))))}."
            )
    return number[cluster]


def _edited(
    fitted: Fitted[LocalModel], number: HostArray, support: Mapping[int, float | None]
) -> Fitted[LocalModel]:
    """Return the fit in which each particle is in the cluster of this `number`.

    `support` holds that of each changed cluster, or None for one that has to be measured.
    """
    model, (numbers, cluster) = fitted.model, np.unique(number, return_inverse=True)
    with model.computing():
        found = relabelled(fitted, model.clustering.with_clusters(cluster), len(numbers))
        label = to_host(found.model.label)
        numbers[label[label >= 0]] = number[label >= 0]
        found = renumbered(found, numbers, model.n_labels)
    found = found._replace(model=found.model._replace(edited=True))
    if found.cluster_support_ is None:
        return found
    values = to_host(found.cluster_support_).copy()
    kept = [own for own in numbers.tolist() if own not in support]
    values[kept] = to_host(fitted.cluster_support_)[kept]
    for own, given in support.items():
        values[own] = values[own] if given is None else given
    return found._replace(cluster_support_=Backend.of(found.labels_).put(values))
