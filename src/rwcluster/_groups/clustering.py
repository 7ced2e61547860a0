"""Stage 5's result, which can be recut, exported and asked about new rows."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import _constants as constants
from .._arrays.backend import to_host
from .._arrays.basics import asarray_like, bounded, invert, namespace, take
from .._arrays.segments import segment_sum, segment_totals
from .._arrays.typing import Array, HostArray
from .._prepare.particles import Particles
from .group_graph import GroupGraph
from .hierarchy import Hierarchy
from .membership import Membership
from .tree import Tree


class Cut(NamedTuple):
    label: Array  # of each particle: numbered from the largest cluster, or -1
    centres: Array  # on the host, in the particles' frame; None without coordinates
    clusters: int
    support: HostArray | None = None  # of each cluster


@dataclass(frozen=True)
class Clustering:
    particles: Particles
    hierarchy: Hierarchy
    membership: Membership | None  # None for a model of release 0.1
    noise: bool
    of_row: Array  # each row's particle; the nearest one for a row of weight 0
    outlying: Array | None = None  # a mask of the rows of weight 0 that are noise
    graph: GroupGraph | None = None  # only the graph merge has one, and only since release 0.6

    def cut(self, count: int | None, support: Array | None = None, threads: int = 1) -> Cut:
        """`support` is that of each particle's cluster, to be put in the clusters' order."""
        hierarchy, particles = self.hierarchy, self.particles
        if count is None or hierarchy.tree is None:
            count = hierarchy.counts[0]
        elif count > hierarchy.most_clusters:
            _warn_too_few(count, hierarchy)
            count = hierarchy.most_clusters
        cluster = hierarchy.cut(count, particles)
        xp = namespace(cluster)
        if self.noise and self.membership is not None:
            firm = self.membership.excess <= constants.OUTLYING
            # There have to be `count` clusters, so one that is all noise keeps its particles.
            firm = firm | take(
                segment_sum(xp.astype(firm, xp.float32), cluster, count) == 0, cluster
            )
            cluster = xp.where(firm, cluster, count)
        dense = particles.source == "dense"
        tables = [None, *[particles.points] * dense, *[support] * (support is not None)]
        totals = segment_totals(tables, cluster, count + 1, particles.weight, threads)
        size, *sums = (values[:count] for values in totals)
        centres = sums[0] / size[:, None] if dense else _immobile_centres(particles, cluster, size)
        place = centres if dense and centres is not None else np.empty((0, 0))
        order = np.lexsort((*place.T[:16][::-1].round(6), _size_ranks(size)))
        label = take(asarray_like(cluster, np.append(invert(order), -1)), cluster)
        if support is not None:
            support = bounded(sums[-1] / size, 0, 1)[order]
        return Cut(label, None if centres is None else centres[order], count, support)

    def with_clusters(self, cluster: HostArray) -> "Clustering":
        """Return it with these clusters of the particles as its automatic cut."""
        weight = to_host(self.particles.weight)
        return replace(self, hierarchy=self.hierarchy.with_clusters(cluster, weight))

    def labels_of_rows(self, label: Array, threads: int = 1) -> Array:
        labels = take(label, self.of_row, threads)
        return (
            labels if self.outlying is None else namespace(labels).where(self.outlying, -1, labels)
        )

    def linkage(self) -> HostArray:
        """Return the hierarchy over the rows in SciPy's form."""
        of_row = to_host(self.of_row)
        tree = Tree.chains(of_row).under(self.hierarchy.complete(self.particles), of_row)
        # A join may be cheaper than one before it, but heights have to rise.
        cost = np.minimum.accumulate(tree.cost[::-1])[::-1]
        # Taking logs of the gaps keeps one wide gap from flattening the rest of a dendrogram.
        paid = cost[np.isfinite(cost)]
        fall = np.cumsum(np.log1p(np.diff(paid, append=paid[-1:]))[::-1])[::-1]
        height, repeats = np.exp(-fall / 3), len(of_row) - len(self.particles)
        inside = np.linspace(0, height.min(initial=1), len(cost) - len(paid) - repeats + 2)[1:-1]
        height = np.r_[np.zeros(repeats), inside, height]
        height *= np.linspace(1, 0.999, len(cost))[::-1]
        size = tree.accumulate(np.ones(tree.leaves))[tree.leaves :]
        return np.column_stack([np.sort(tree.children, axis=1), height, size])


def _size_ranks(size: HostArray) -> HostArray:
    """Rank sums of weights from the largest. Those that differ only by rounding share a rank."""
    order = np.argsort(-size, kind="stable")
    ordered = size[order]
    return np.append(0, np.cumsum(ordered[1:] < ordered[:-1] * (1 - 1e-11)))[invert(order)]


def _immobile_centres(particles: Particles, cluster: Array, size: HostArray) -> Any:
    if particles.source == "precomputed":
        return None
    entries = to_host(particles.weight), (to_host(cluster), np.arange(len(particles)))
    members = sparse.csr_array(entries, shape=(len(size) + 1, len(particles)))[:-1]
    if particles.source == "bits":
        return particles.data.sums(members) / size[:, None]
    return (members @ particles.data).toarray() / size[:, None]


def _warn_too_few(count: int, hierarchy: Hierarchy) -> None:
    found = hierarchy.most_clusters
    if found == hierarchy.leaf.shape[0]:
        cause = f"X has only {found} distinct rows. Lower n_clusters."
    else:
        cause = (
            f"the walk gathered the rows into only {found} clumps. Lower n_neighbors, or use "
            "merge='graph'."
        )
    warnings.warn(f"Found fewer clusters than n_clusters={count}: {cause}", stacklevel=5)
