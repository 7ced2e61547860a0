"""Choosing the number of clusters: keep the splits that cut a neck, not a body."""

import numpy as np
from scipy import sparse

from .._jit import kernel
from .._typing import HostArray
from .tree import Tree

X = [-1.96, -1.34, 0.9, 0.78, 0.34, 3.72, 2.65, 1.73]


def choose_count(tree, matrix, size, sparsity, dimension, stray):
    """Temporary."""
    neck, border = _necks(tree, matrix, sparsity)
    sizes = tree.accumulate(size)
    mean = tree.accumulate(size * sparsity) / sizes
    body = tree.accumulate(np.r_[np.zeros(tree.leaves), neck], largest=True)
    unit = matrix.data.sum() / size.sum()
    global LAST
    LAST = dict(
        children=tree.children,
        neck=neck / unit,
        border=border,
        sizes=sizes,
        mean=mean,
        body=body / unit,
        dim=dimension,
        stray=stray,
    )
    if not len(neck):
        return 1
    big = sizes >= np.sqrt(sizes[-1]) / 2
    peak = 100 - tree.accumulate(np.where(big, 100 - mean, 0), largest=True)
    peak = np.minimum(peak, mean)
    c = tree.children
    s = (
        -np.log(neck / unit + np.exp(X[0]))
        + X[2] * np.log(body[c].max(1) / unit + np.exp(X[1]))
        + X[3] * np.clip((border - peak[c].max(1)) * dimension, 0, 3)
        + X[4] * np.log(sizes[c].min(1) / sizes[-1])
        + X[5] * (1 - 1 / dimension)
        - X[6]
    )
    s = s[::-1]
    return int(np.r_[0, np.cumsum(np.where(s > 0, s, s * X[7]))].argmax()) + 1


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
