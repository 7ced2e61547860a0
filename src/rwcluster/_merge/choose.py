"""Choosing the number of clusters: keep the splits that cut a neck, not a body.

The constants were fitted to labelled sets and to single Gaussians; see docs/benchmarks.md.
"""

import numpy as np
from scipy import sparse

from .._runtime.jit import kernel
from .._runtime.typing import HostArray
from .graph import NEAREST, Groups
from .tree import Tree

_FEW_EDGES = 0.125, 0.2  # added to a neck and to a body, in particles' worth, against chance
_BODY_POWERS = 0.3, 0.65  # of the thinner and the thicker side's own neck
_VALLEY = 0.8
_DIMENSION = 2.65  # in more dimensions even a true neck is thick
_SHARE = 0.06  # small parts are many, so some look separate by chance
_THRESHOLD = 2.1
_FALSE_SPLIT = 2.2  # evidence against a split counts this many times
_DROP = 0.8  # the worth of a fall in evidence after the last split
_NO_EVIDENCE, _FULL_EVIDENCE = -3.0, 2.5  # or a wide gap would outweigh many plain necks


def choose_count(tree: Tree, groups: Groups) -> tuple[int, float]:
    """Return the number of clusters that fits the evidence best, and its clearest split's."""
    if tree.leaves == 1:
        return 1, 0.0
    evidence = np.minimum(_evidence(tree, groups)[::-1], _FULL_EVIDENCE)
    total = np.cumsum(np.where(evidence > 0, evidence, _FALSE_SPLIT * evidence))
    further = np.maximum.accumulate(np.r_[_NO_EVIDENCE, evidence[::-1]])[::-1]
    merit = np.where(evidence > 0, total + _DROP * (evidence - further[1:]), -np.inf)
    splits = int(np.r_[-_DROP * further[0], merit].argmax())
    return splits + 1, float(evidence[:splits].max(initial=0))


def _evidence(tree: Tree, groups: Groups) -> HostArray:
    """Return how clearly each join links two clusters; above 0 it does."""
    matrix, size, sparsity = groups.matrix, groups.size, groups.sparsity
    dimension = groups.dimension
    neck, border = _necks(tree, matrix, sparsity)
    neck /= matrix.data.sum() / size.sum()
    # Along a thin shape every neck is thin, so compare with the necks inside the two sides.
    bodies = np.sort(np.r_[np.zeros(tree.leaves), neck][tree.children], axis=1)
    narrowing = np.log(bodies + _FEW_EDGES[1]) @ _BODY_POWERS - np.log(neck + _FEW_EDGES[0])

    sizes = tree.accumulate(size)
    mean = tree.accumulate(size * sparsity) / sizes
    density = np.where(sizes >= np.sqrt(sizes[-1]) / 2, mean.max() - mean, 0)
    core = np.minimum(mean, mean.max() - tree.accumulate(density, largest=True))
    valley = np.clip((border - core[tree.children].max(axis=1)) * dimension, 0, 3)
    smaller = sizes[tree.children].min(axis=1)
    evidence = narrowing + _VALLEY * valley + _DIMENSION * (1 - 1 / dimension) - _THRESHOLD
    evidence += _SHARE * np.log(smaller / sizes[-1])
    return np.where(smaller < min(np.sqrt(sizes[-1]) / 2, NEAREST), _NO_EVIDENCE, evidence)


def _necks(
    tree: Tree, matrix: sparse.csr_array, sparsity: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the strength of the edges that each join closes, and the mean sparsity along them."""
    edges = sparse.triu(matrix, 1, format="coo")
    join = np.empty(edges.nnz, np.int64)
    parent, root = np.arange(tree.leaves), np.arange(2 * tree.leaves)
    ends = edges.row.astype(np.int64), edges.col.astype(np.int64)
    size = tree.accumulate(np.ones(tree.leaves))
    _closing_joins(
        tree.children, size, *ends, parent, root, np.full(tree.leaves, tree.leaves), join
    )
    neck = np.bincount(join, edges.data, len(tree.children))
    along = edges.data * (sparsity[edges.row] + sparsity[edges.col]) / 2
    return neck, np.bincount(join, along, len(neck)) / np.maximum(neck, 1e-300)


@kernel
def _closing_joins(
    children: HostArray,
    size: HostArray,
    a: HostArray,
    b: HostArray,
    parent: HostArray,
    root: HostArray,
    linked_at: HostArray,
    join: HostArray,
) -> None:
    # Hanging the smaller set under the larger keeps every path logarithmic.
    for step in range(children.shape[0]):
        small, large = children[step, 0], children[step, 1]
        if size[small] > size[large]:
            small, large = large, small
        parent[root[small]], linked_at[root[small]] = root[large], step
        root[parent.size + step] = root[large]
    for edge in range(a.size):
        i, j = a[edge], b[edge]
        while i != j:
            if linked_at[i] > linked_at[j]:
                i, j = j, i
            join[edge], i = linked_at[i], parent[i]
