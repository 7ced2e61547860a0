"""The summary of a cluster that joins keep up to date, and the test for a gap between two."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._graph.spacing import core_neighbour
from .._runtime.jit import helper

# The columns of a summary: the weight, and then `Spacing`. Those before LOG_CORE are sums, and the
# rest are means over the rows.
WEIGHT, ROWS, MASS, LOG_CORE, LOG_SCALE, INVERSE_DIMENSION, LOG_SPARSITY = range(7)


class GapTest(NamedTuple):
    core: float  # which neighbour the core distance is to
    span: float  # `Units.span`, as NumPy's float, since it may be 0 and is divided by
    chance: float = constants.GAP_CHANCE
    most_dimension: float = constants.MOST_DIMENSION
    nearest: int = constants.NEAREST

    @classmethod
    def of(cls, groups: Groups, min_cluster_size: float = math.inf) -> "GapTest":
        return cls(float(core_neighbour(min_cluster_size)), np.float64(groups.units.span))


def summarise(groups: Groups, add_up: Callable[[HostArray], HostArray] | None = None) -> HostArray:
    """Return a summary of each group, or of each cluster into which `add_up` sums them.

    It has shape (groups or clusters, 7), in Fortran order.
    """
    table = np.array([groups.weight, *groups.spacing]).T
    if add_up is not None:
        table[:, LOG_CORE:] *= table[:, ROWS, None]
        table = np.asfortranarray(add_up(table))
        table[:, LOG_CORE:] /= table[:, ROWS, None]
    return table


@helper
def gap_evidence(table: HostArray, a: int, b: int, log_reachability: float, test: GapTest) -> float:
    """Return 1 or more if chance hardly ever leaves two such clusters so far apart.

    At their density the gap would hold m rows. The smaller side's n rows show that density only
    roughly, so it stays empty with probability ``P = (1 + m / n)**-n``. More rows give chance more
    places to try, and the result is ``sqrt(-log(P) / (GAP_CHANCE + log(n)))``.

    A side of at most `test.core` rows shows no density, since its core distances reach outside it.
    The result is then the reachability over three times the other side's radius, or 0 if both sides
    are so small.
    """
    if table[a, ROWS] < table[b, ROWS]:
        a, b = b, a
    rows, inverse = table[b, ROWS], min(table[a, INVERSE_DIMENSION], 1.0)
    if table[a, ROWS] <= test.core + 0.5:
        return 0.0
    if rows <= test.core + 0.5:  # `extent` is the log radius of the larger side
        extent = table[a, LOG_CORE] + math.log(table[a, ROWS] / test.core) * inverse
        return np.exp(log_reachability - extent) / 3
    wider = log_reachability - max(table[a, LOG_CORE], table[b, LOG_CORE])
    if wider <= 0:
        return 0.0
    inverse = max(inverse, 1 / test.most_dimension)
    if table[a, ROWS] > test.nearest:  # or else the scale reaches across the gap
        inverse = max(inverse, (table[a, LOG_SCALE] - table[a, LOG_CORE]) / test.span)
    missing = test.core / 2 * np.expm1(wider / min(inverse, 1.0))
    return np.sqrt(rows * np.log1p(missing / rows) / (test.chance + np.log(rows)))
