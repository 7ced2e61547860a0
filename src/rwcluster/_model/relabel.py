"""The results of a fit for other clusters of the same particles."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import take
from .._arrays.typing import Array, HostArray
from .._groups.clustering import Clustering
from .._table.codes import Codes
from .interface import Fitted
from .local import LocalModel


def relabelled(
    fitted: Fitted[LocalModel], clustering: Clustering, count: int, is_cut: bool = False
) -> Fitted[LocalModel]:
    """Return the fit with the clusters of ``clustering.cut(count)``, numbered from the largest.

    `is_cut` says that the hierarchy is still the one that the join model has scored.
    """
    model, home, particles = fitted.model, Backend.of(fitted.labels_), clustering.particles
    backend, dtype = Backend.of(model.label), to_host(fitted.walk_lengths_).dtype
    support, membership = None, clustering.membership
    assert membership is not None
    if (graph := clustering.graph) is not None:
        most = min(count, clustering.hierarchy.most_clusters)
        cluster = to_host(clustering.hierarchy.cut(most, particles))
        of_group = graph.majority(to_host(membership.group), cluster, to_host(particles.weight))
        present, compact = np.unique(of_group, return_inverse=True)
        whole = is_cut and len(present) == most
        support = graph.edges.support(of_group) if whole else graph.core_support(of_group, most)
        support = backend.put(support[cluster], np.float32)
        membership = membership._replace(share=backend.put(graph.share(compact)))
        clustering = replace(clustering, membership=membership)
    cut = clustering.cut(count, support)
    changed = model._replace(clustering=clustering, label=cut.label, n_labels=cut.clusters)
    labels = to_host(changed.labels_of_rows())[-fitted.labels_.shape[0] :]
    centres = cut.centres
    if changed.is_dense:
        centres = changed.schema.decoded(particles.frame.leave(centres, dtype))
        _average_categories(centres, changed, fitted.positions_)
    strength = np.where(labels < 0, 0, _strength(fitted, clustering))
    return fitted._replace(
        model=changed,
        labels_=home.put(labels),
        probabilities_=home.put(strength, dtype),
        cluster_centers_=None if centres is None else home.put(centres, dtype),
        cluster_support_=None if cut.support is None else home.put(cut.support, dtype),
        n_clusters_=cut.clusters,
        suggested_counts_=list(clustering.hierarchy.counts),
    )


def _strength(fitted: Fitted[LocalModel], clustering: Clustering) -> HostArray:
    """Scale each row's strength as its particle's has changed, which keeps what its gaps cost."""

    def of_rows(membership: Any) -> HostArray:
        own = membership.probability(membership.excess, membership.group)
        return to_host(take(own, clustering.of_row))[-fitted.labels_.shape[0] :]

    before, after = of_rows(fitted.model.clustering.membership), of_rows(clustering.membership)
    given = to_host(fitted.probabilities_)
    usable = (given > 0) & (before > 1e-20)
    return after * np.minimum(np.divide(given, before, np.ones(len(given)), where=usable), 1)


def _average_categories(centres: HostArray, model: LocalModel, positions: Array | None) -> None:
    """Put the means of the categories that are numbers in their columns of `centres`."""
    for category in model.schema.categories:
        if category.of_row is None:
            if positions is None:
                continue
            values = to_host(positions[:, category.place])
        elif (values := Codes(list(category.levels), category.of_row).as_numbers()) is None:
            continue
        labels, weight = (v[-len(values) :] for v in (model.labels_of_rows(), model.row_weights()))
        centres[:, category.place] = cluster_means(values, to_host(labels), weight, len(centres))


def cluster_means(values: HostArray, labels: HostArray, weight: Any, count: int) -> HostArray:
    """Return each cluster's weighted mean of the values that are not NaN, or else NaN."""
    weight = ~np.isnan(values) * weight
    total, size = (
        np.bincount(labels + 1, w, count + 1)[1:] for w in (weight * np.nan_to_num(values), weight)
    )
    return total / np.where(size, size, np.nan)


def renumbered(fitted: Fitted[LocalModel], number: HostArray, used: int) -> Fitted[LocalModel]:
    """Give each cluster its `number`. Numbers under `used` keep their place even if unused."""
    model, used = fitted.model, max(used, int(number.max()) + 1)
    backend, home = Backend.of(model.label), Backend.of(fitted.labels_)
    table = backend.put(np.r_[-1, number])

    def by_number(values: Array | None) -> Array | None:
        if values is None:
            return None
        spread = np.full((used, *values.shape[1:]), np.nan, to_host(values).dtype)
        spread[number] = to_host(values)
        return home.put(spread)

    return fitted._replace(
        model=model._replace(label=take(table, model.label + 1), n_labels=used),
        labels_=home.bring(take(table, backend.bring(fitted.labels_) + 1)),
        cluster_centers_=by_number(fitted.cluster_centers_),
        cluster_support_=by_number(fitted.cluster_support_),
    )
