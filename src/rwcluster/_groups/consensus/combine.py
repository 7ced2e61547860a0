"""One hierarchy from several walks: average linkage on how often two rows share a cluster."""

from typing import Any

import numpy as np
from scipy import sparse

from ... import _constants as constants
from ..._arrays.typing import HostArray
from ..._graph.borders import Borders
from ..._graph.build import Groups
from ..adjacency import Adjacency
from ..agglomerate import agglomerate
from ..cluster_tree import ClusterTree, ordered_by_cut
from ..joins import Candidates
from ..odds import logit
from ..summary import MASS, WEIGHT, GapTest, summarise
from ..tree import Tree
from .resample import Replicate

_FINER = 0, 1, 2, 4, 8, 16, 32, 64  # each walk is cut into its own count of clusters, plus these
_TIE_BREAK = 0.25  # log odds, a little over those of DOUBTFUL: half the walks are not most of them
_REPRESENTATIVES = 384  # groups that the linkage sees, since it is quadratic in them


def combine(groups: Groups, replicates: list[Replicate], min_cluster_size: float) -> ClusterTree:
    cuts = np.array([[one.cut(one.automatic + more) for one in replicates] for more in _FINER])
    automatic, every = _indicator(cuts[0]), _indicator(cuts.reshape(-1, len(groups)))
    # The walks' own clusters count as much as all the finer ones together.
    both = sparse.hstack([automatic, every], format="csr")
    zone = _nearest_representative(cuts, both, groups.weight)
    zones = sparse.csr_array((groups.weight, (zone, np.arange(len(groups)))))
    if zones.shape[0] == 1:
        tree, apart = Tree.chains(zone), np.empty((2, 0))
    else:
        upper = _average_linkage(groups, zone, zones @ both, min_cluster_size)
        apart = np.array([_share_apart(upper, zones, table) for table in (automatic, every)])
        tree = Tree.chains(zone).under(upper, zone)
    candidates = Candidates.of(
        tree, tree.accumulate(groups.weight), min_cluster_size * constants.ROUNDING
    )
    own, finer = logit(1 - apart[:, candidates.join - len(tree.children)].clip(0.001, 0.999))
    return ordered_by_cut(groups, candidates, own + _TIE_BREAK, finer, np.zeros(len(own)))


def _indicator(cuts: HostArray) -> Any:
    """Return groups by clusters. The product of two rows is the share of cuts that join them."""
    counts = cuts.max(axis=1) + 1
    columns = (cuts.T + np.cumsum(counts) - counts).ravel()
    starts = np.arange(0, columns.size + 1, len(cuts))
    return sparse.csr_array((np.full(columns.size, len(cuts) ** -0.5), columns, starts))


def _nearest_representative(cuts: HostArray, table: Any, weight: HostArray) -> HostArray:
    """Draw leaders by weight and from every cluster, and return each group's number among them."""
    marks = np.random.default_rng(0).integers(2**62, size=table.shape[1])
    signature = np.add.reduceat(marks[table.indices], table.indptr[:-1])
    _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
    weight = np.bincount(kind, weight)
    passed = np.cumsum(weight) * (_REPRESENTATIVES / weight.sum())
    chosen = (np.diff(passed.astype(int), prepend=0) > 0) | (len(first) <= _REPRESENTATIVES)
    heaviest = np.argsort(-weight, kind="stable")
    for cut in cuts[0]:
        chosen[heaviest[np.unique(cut[first[heaviest]], return_index=True)[1]]] = True
    zone, others = np.cumsum(chosen) - 1, np.flatnonzero(~chosen)
    for part in np.array_split(others, 1 + len(others) * chosen.sum() // 2**22):
        zone[part] = (table[first[part]] @ table[first[chosen]].T).toarray().argmax(axis=1)
    return zone[kind].astype(np.int32)


def _average_linkage(groups: Groups, zone: HostArray, table: Any, min_cluster_size: float) -> Tree:
    shared = sparse.triu(table @ table.T, 1, "coo")
    # Faint edges of the graph itself connect the zones that no walk put together.
    a, b = zone[groups.borders.a], zone[groups.borders.b]
    a, b = np.hstack([[shared.row, shared.col], [a[a != b], b[a != b]]]).astype(np.int32)
    weight = np.r_[shared.data, np.full(len(a) - shared.nnz, 1e-12)]
    summary = np.zeros((table.shape[0], summarise(groups).shape[1]))
    summary[:, WEIGHT : MASS + 1] = np.bincount(zone, groups.weight)[:, None]
    formula = constants.JoinCost(min_cluster_size * constants.ROUNDING, larger=1.0, gaps_last=False)
    borders = Borders(a, b, weight, 0 * weight, 0 * weight)
    graph = Adjacency.of(borders, len(summary))
    return agglomerate(summary, borders, graph, GapTest.of(groups), formula)


def _share_apart(tree: Tree, zones: Any, indicator: Any) -> HostArray:
    """Return for each join the share of cuts in which its lighter side L stands alone.

    That is ``(q - s) / (1 - s)``. q is the mean share that L has of the cluster of one of its rows,
    and s its share of the join. Rows that go now to one cluster and now to another so score 0.
    """
    table, weight = zones @ indicator, tree.accumulate(zones.sum(axis=1))
    sizes = table.sum(axis=0) / indicator.data[0]
    shared = sparse.triu((table / sizes.clip(1e-300)) @ table.T, format="coo")
    own = shared.row == shared.col
    node = shared.row.copy()
    node[~own] = tree.leaves + tree.lowest_joins(shared.row[~own], shared.col[~own])
    total = tree.accumulate(np.bincount(node, shared.data * (2 - own), len(weight)))
    lighter = tree.lighter_first(weight)[:, 0]
    share = weight[lighter] / weight[tree.leaves :]
    return (total[lighter] / weight[lighter] - share) / (1 - share)


def agreement(
    replicates: list[Replicate], cluster: HostArray, count: int | None, weight: HostArray
) -> HostArray:
    """Return the share of walks that put each group in a cluster that mostly lies in its own."""
    agreed = np.zeros(len(cluster))
    for replicate in replicates:
        cut = replicate.cut(count or replicate.automatic)
        _, pair = np.unique(cut.astype(np.int64) * len(cluster) + cluster, return_inverse=True)
        shared, most = np.bincount(pair, weight)[pair], np.zeros(cut.max() + 1)
        np.maximum.at(most, cut, shared)
        agreed += shared >= most[cut]
    return (agreed + 0.5) / (len(replicates) + 0.5)  # so that only noise has 0
