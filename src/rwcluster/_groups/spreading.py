"""Spreading a few known labels over the graph of groups, by a random walk."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._runtime.imports import importing

_ACROSS = 0.1  # of its weight is left to an edge between two clusters of the fit
_RESTART = 0.01  # the chance at each step that a walk ends; long walks outvote a wrong label
_ANYWHERE = 0.5  # see `_starts`
_FOLDS = 3  # of a label's rows, whose walks are compared with each other
_ROUNDS = 3  # of votes among neighbours, after the walk
_SHARPNESS = 4  # the power that turns scores into votes
_HOLD = 8.0  # rows of its group that a known row decides for
_AT_ONCE = 128  # labels


def spread_labels(
    groups: Groups, cluster: HostArray, group: HostArray, label: HostArray
) -> HostArray:
    """Return a label for each group, with shape (groups,).

    `cluster` gives each group's cluster in the fit. `group` and `label` describe the known
    particles, and the labels run from 0 with none unused.

    Walks start at each label's rows. With the graph's Laplacian L and the groups' masses M, their
    density is ``(L + _RESTART M)^-1 starts``. A label's score is that density over its
    `_concentration`. Groups then vote on their neighbours' labels, which smooths the borders.
    """
    with importing():
        from scipy.sparse.linalg import splu

    count, (a, b, weight, _, _) = len(groups), groups.borders
    weight = np.tile(weight * np.where(cluster[a] == cluster[b], 1, _ACROSS), 2)
    edges = sparse.csr_array((weight, (np.r_[a, b], np.r_[b, a])), (count, count))
    degree, mass = edges.sum(axis=1), 2 * groups.spacing.mass
    system = (sparse.diags_array(degree + _RESTART * mass) - edges).tocsc()
    solver = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    known = sparse.csc_array((np.ones(len(group)), (group, label)), (count, label.max() + 1))
    starts = _starts(known, cluster, mass)
    starts = (starts / (known.sum(axis=0) * _concentration(solver, group, label))).tocsc()
    scores = sparse.hstack([_leading(solver.solve(block)) for block in _blocks(starts)], "csr")

    # What a group's edges lack of its mass lies inside it, so a step stays there.
    total = np.maximum(mass, degree)
    step = sparse.diags_array(1 / total) @ (edges + sparse.diags_array(total - degree))
    known_rows = known.sum(axis=1)
    held = np.minimum(_HOLD * known_rows / groups.spacing.rows, 1)
    given = sparse.diags_array(held / np.maximum(known_rows, 1)) @ known
    for _ in range(_ROUNDS):
        scores = step @ (step @ (sparse.diags_array(1 - held) @ _votes(scores) + given))
    scores = sparse.csr_array(sparse.diags_array(1 - held) @ _votes(scores) + given)
    reached = np.isin(groups.component, groups.component[group]) & (scores.sum(axis=1) > 0)
    return scores.argmax(axis=1).ravel()[_nearest_reached(groups, reached)]


def _nearest_reached(groups: Groups, reached: HostArray) -> HostArray:
    """Return each group's nearest among those that a walk has reached, by the graph's paths.

    Walks hardly cross a bridge. Squaring the lengths prefers several short hops to one long one.
    """
    if reached.all():
        return np.arange(len(groups))
    with importing():
        from scipy.sparse.csgraph import dijkstra

    borders, shape = groups.borders, (len(groups),) * 2
    edges = sparse.csr_array((np.exp(2 * borders.log_reachability), (borders.a, borders.b)), shape)
    starts = np.flatnonzero(reached)
    return dijkstra(edges, False, starts, return_predecessors=True, min_only=True)[2]


def _starts(known: Any, cluster: HostArray, mass: HostArray) -> Any:
    """Return where the walks start, given the `known` rows by group and label.

    In a cluster whose known rows agree, some start anywhere. They reach the far end of a long one.
    """
    members = sparse.csr_array((np.ones(len(cluster)), (np.arange(len(cluster)), cluster)))
    of_cluster = sparse.csr_array(members.T @ known)
    share = _ANYWHERE * (np.diff(of_cluster.indptr) == 1)[cluster]
    even = sparse.diags_array(share * mass / np.bincount(cluster, mass)[cluster]) @ members
    return sparse.diags_array(1 - share) @ known + even @ of_cluster


def _concentration(solver: Any, group: HostArray, label: HostArray) -> HostArray:
    """Return for each label the root of the density of its walks at its own other rows.

    Rows that lie far apart show a broad class, whose walks are thin everywhere. Without this
    correction, every small class nearby would take its outskirts.
    """
    order, sizes = np.lexsort((group, label)), np.bincount(label)
    group, label = group[order], label[order]
    fold = (np.arange(len(label)) - (np.cumsum(sizes) - sizes)[label]) % _FOLDS
    shape = solver.shape[0], len(sizes)
    folds = [
        sparse.csc_array((1.0 * (fold == own), (group, label)), shape) for own in range(_FOLDS)
    ]
    found = []
    for blocks in zip(*map(_blocks, folds), strict=True):
        whole = sum(blocks)
        found.append(sum((solver.solve(one) * (whole - one)).sum(axis=0) for one in blocks))
    pairs = sizes**2 - sum(own.sum(axis=0) ** 2 for own in folds)
    density = np.concatenate(found) / np.maximum(pairs, 1)
    usual = max(np.median(density[pairs > 0]), 1e-12) if pairs.any() else 1.0
    return np.sqrt(np.where(pairs > 0, density / usual, 1) + 0.3)


def _blocks(table: Any) -> Iterator[HostArray]:
    for first in range(0, table.shape[1], _AT_ONCE):
        yield table[:, first : first + _AT_ONCE].toarray()


def _leading(scores: HostArray) -> Any:
    """Keep in each row the scores that could matter in a vote."""
    least = np.maximum(0.1 * scores.max(axis=1, keepdims=True), 1e-280)
    return sparse.csr_array(scores * (scores > least))


def _votes(scores: Any) -> Any:
    """Return shares that sum to 1 in each row, and favour its highest scores."""
    votes = sparse.csr_array(scores, copy=True)
    lengths = np.diff(votes.indptr)
    votes.data /= np.repeat(votes.max(axis=1).toarray().ravel().clip(1e-300), lengths)
    votes.data = np.where(votes.data > 0.1, votes.data**_SHARPNESS, 0)
    votes.data /= np.repeat(votes.sum(axis=1).clip(1e-300), lengths)
    votes.eliminate_zeros()
    return votes
