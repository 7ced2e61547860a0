"""The steps of the graph merge, in order. docs/model.md describes them."""

import math

import numpy as np
from scipy import sparse

from .._prepare.particles import Particles, invert
from .._runtime.forest import singletons
from .._runtime.threads import library_threads
from .._runtime.typing import HostArray
from .agglomerate import agglomerate
from .blobs import find_blobs
from .borders import Borders
from .bridges import Pairwise, connect
from .choose import choose_count
from .coarsen import coarsen
from .graph import NEAREST, Groups, neighbour_graph
from .hierarchy import Hierarchy
from .tree import Tree, group_sums, order_by_rank

_CELLS = 1.5  # times the root of the number of groups
_CLEAR, _DOUBTFUL = 1.25, 0.3  # evidence of a neck that needs no second opinion, and that needs it
_HIDDEN = 0.25  # a share of the particles
_NECK_WORTH = 0.75  # in the units of the blobs' gain


def graph_hierarchy(
    particles: Particles,
    clump: HostArray,
    nearest: tuple[HostArray, HostArray],
    walked: HostArray | None,
    pairwise: Pairwise,
    threads: int,
) -> Hierarchy:
    """`walked` holds the positions after the walk, or is None if the metric is not Euclidean."""
    graph, typical_scale, dimension = neighbour_graph(*nearest, walked, particles.weight, threads)
    group, coarse = coarsen(graph, clump, threads)

    order = order_by_rank(group, particles.rank)
    size, sparsity = coarse.size[order], coarse.sparsity[order]
    centre = group_sums(group, particles.points, graph.size)[order] / size[:, None]
    matrix = coarse.undirected()[order][:, order]
    matrix = connect(matrix, centre, typical_scale * np.exp(sparsity), pairwise)
    stray = max(min(math.sqrt(len(particles)) / 2, 16), len(particles) / 2000)
    groups = Groups(matrix, size, sparsity, centre, stray, dimension)

    tree = _with_smooth_borders(_join(groups), groups)
    members = np.bincount(clump)
    if members[members >= NEAREST].sum() > _HIDDEN * len(particles):
        # A long walk hides the necks inside large clumps, so count clusters as if without it.
        start = None if walked is None else particles.points
        plain = graph_hierarchy(
            particles, singletons(len(clump)), nearest, start, pairwise, threads
        )
        sizes = np.bincount(tree.cut(min(plain.natural_count, tree.leaves)), size)
        count = max(1, int((sizes >= stray).sum()))
    else:
        tree, count = _natural_cut(tree, groups, len(particles), euclidean=walked is not None)
    return Hierarchy(invert(order)[group], tree, count, clump, graph)


def _natural_cut(tree: Tree, groups: Groups, particles: int, euclidean: bool) -> tuple[Tree, int]:
    """Return the number of clusters, with a new tree if the centres overrule the necks."""
    count, clarity = choose_count(tree, groups)
    if clarity < _CLEAR and euclidean:
        with library_threads(1):  # so that the thread count cannot change a last digit
            blob, gain = find_blobs(tree, groups)
        if gain > _NECK_WORTH * clarity and blob.max() + 1 >= count:
            return _around(blob, groups), int(blob.max()) + 1
        if not gain and clarity < _doubtful(particles, groups.dimension):
            return tree, 1
    return tree, count


def _doubtful(particles: int, dimension: float) -> float:
    """More rows give chance more necks to offer, and a curve's true necks are faint."""
    chance = min(max(2 * math.log10(particles) - 7, 1.0), 2.5)
    return _DOUBTFUL * chance * min(dimension - 1, 1)


def _join(groups: Groups, zone: HostArray | None = None) -> Tree:
    return agglomerate(groups.matrix, groups.size, groups.sparsity, groups.stray, zone)


def _with_smooth_borders(tree: Tree, groups: Groups) -> Tree:
    cells = min(round(_CELLS * math.sqrt(tree.leaves)), tree.leaves // 4)
    if cells < 2:
        return tree
    cell = tree.cut(cells)
    top = tree.top(cell)
    borders = Borders(groups, cell)
    borders.settle(top.cut(min(max(choose_count(tree, groups)[0], 2), cells)))
    borders.smooth_splits(top)
    top, cell = top.pruned(cell)
    return _join(groups, cell).under(top, cell)


def _around(blob: HostArray, groups: Groups) -> Tree:
    """Return a tree that has these blobs as one of its cuts."""
    member = sparse.csr_array((np.ones(len(blob)), (np.arange(len(blob)), blob)))
    between = (member.T @ groups.matrix @ member).toarray()
    np.fill_diagonal(between, 0)
    size = np.bincount(blob, groups.size)
    sparsity = np.bincount(blob, groups.size * groups.sparsity) / size
    upper = agglomerate(sparse.csr_array(between), size, sparsity, groups.stray)
    return _join(groups, blob).under(upper, blob)
