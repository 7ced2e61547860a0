"""What the networks should have said of a labelled input."""

from typing import Any

import numpy as np
from scipy import sparse

from rwcluster._groups.joins import Candidates

from .simulation.sample import NOISE, UNSCORED, Rows

INDIFFERENCE = 0.02  # what a pair counts for if it may as well be together as apart
_FIRST_CLASS = -UNSCORED


def class_weights(leaf: Rows, label: Rows, weight: Rows) -> Any:
    """Return a sparse table of groups by labels. Its first two columns are UNSCORED and NOISE."""
    shape = leaf.max() + 1, max(label.max(), 0) + 1 + _FIRST_CLASS
    return sparse.csr_array((weight, (leaf, label + _FIRST_CLASS)), shape=shape)


def _pairs_of_one_class(found: Candidates, classes: Any) -> Rows:
    """Count the pairs across each candidate that share a class."""
    tree, same = found.tree, np.zeros(len(found.sides))
    for first in range(0, classes.shape[1], 256):
        totals = tree.accumulate(classes[:, first : first + 256].toarray())
        same += np.vecdot(totals[found.sides[:, 0]], totals[found.sides[:, 1]])
    return same


def join_targets(found: Candidates, table: Any) -> tuple[Rows, Rows]:
    """Return the share of the pairs across each candidate that belong together, and their number.

    Noise may stay with any cluster, so that it makes none of its own. Only where it is most of
    the rows does it have to be parted from the clusters.
    """
    classes = table[:, _FIRST_CLASS:].tocsc()
    parts = classes.sum(axis=1), table[:, [NOISE + _FIRST_CLASS]].sum(axis=1), table.sum(axis=1)
    totals = found.tree.accumulate(np.column_stack(parts))
    labelled, noise, everything = totals[found.sides].transpose(2, 0, 1)
    counted = labelled.prod(axis=1)
    if totals[-1, 1] > totals[-1, 2] / 2:
        counted += np.vecdot(labelled, noise[:, ::-1])
    indifferent = INDIFFERENCE * (everything.prod(axis=1) - counted).clip(0)
    pairs = counted + indifferent
    return ((_pairs_of_one_class(found, classes) + indifferent) / pairs).clip(0, 1), pairs


def join_importance(pairs: Rows, table: Any) -> Rows:
    """Weigh the joins of one input, to a sum of 1.

    The ARI turns on the large joins, but where there are many clusters it turns on those of about
    one cluster's size. A rare group is found at a small join.
    """
    sizes = table[:, _FIRST_CLASS:].sum(axis=0)
    capped = pairs.clip(None, (sizes @ sizes / sizes.sum()) ** 2)
    parts = [(0.35, pairs**0.75), (0.45, capped**0.75), (0.2, pairs**0.3)]
    return sum(share * weight / weight.sum() for share, weight in parts)


def noise_targets(table: Any) -> tuple[Rows, Rows]:
    """Return the share of noise in each group, and weights that sum to 1.

    The rows of a small cluster weigh more, since losing them loses the cluster.
    """
    table = table[:, NOISE + _FIRST_CLASS :]
    sizes = table.sum(axis=0)
    worth = sizes.clip(1) ** -0.25
    worth[0] = sizes @ worth / sizes.sum()
    weight = table @ worth + 1e-12
    return table[:, [0]].sum(axis=1) * worth[0] / weight, weight / weight.sum()


def adjusted_rand_index(cluster: Rows, table: Any) -> float:
    """Return the ARI of a partition of the groups, over the rows that have a class."""
    cells = table[:, _FIRST_CLASS:].tocoo()
    shared = sparse.csr_array((cells.data, (cluster[cells.row], cells.col))) / cells.data.sum()
    one, other = ((shared.sum(axis=axis) ** 2).sum() for axis in (0, 1))
    room = (one + other) / 2 - one * other
    return float(((shared.data**2).sum() - one * other) / room) if room > 1e-9 else 1.0
