"""What is known of a cluster, and how unlikely an empty stretch between two is by chance."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.build import Groups
from .._graph.spacing import core_neighbour
from .._runtime.jit import helper
from .._runtime.typing import HostArray

# The columns of a table of clusters. Those before CORE are sums, and the rest means over the rows.
WEIGHT, ROWS, MASS, CORE, SCALE, GROWTH, SPARSITY = range(7)


class GapRule(NamedTuple):
    least: float  # the least weight of a cluster
    core: float  # which neighbour CORE is the distance to
    chance: float
    most_dimension: float
    span: float  # SCALE less CORE, in one dimension

    @classmethod
    def of(cls, least: float, span: float) -> "GapRule":
        core = float(core_neighbour(least))
        return cls(least * (1 - 1e-9), core, constants.GAP_CHANCE, constants.MOST_DIMENSION, span)


def statistics(groups: Groups) -> HostArray:
    return np.column_stack([groups.weight, *groups.spacing])


def pooled(groups: Groups, add_up: Callable[[HostArray], HostArray]) -> HostArray:
    """Return the table of the clusters into which `add_up` sums a table of the groups."""
    table = statistics(groups)
    table[:, CORE:] *= table[:, ROWS, None]
    table = add_up(table)
    table[:, CORE:] /= table[:, ROWS, None]
    return table


@helper
def gap_evidence(table: HostArray, a: int, b: int, reach: float, rule: GapRule) -> float:
    """Return 1 or more if chance hardly ever leaves two such clusters `reach` (a log) apart."""
    if table[a, ROWS] < table[b, ROWS]:
        a, b = b, a
    rows = table[b, ROWS]
    if table[a, ROWS] <= rule.core + 0.5:
        return 0.0
    if rows <= rule.core + 0.5:  # a pile has no spacing, so it must stand clear of all the other
        extent = table[a, CORE] + math.log(table[a, ROWS] / rule.core) * min(table[a, GROWTH], 1.0)
        return math.exp(reach - extent) / 3
    wider = reach - max(table[a, CORE], table[b, CORE])
    if wider <= 0:
        return 0.0
    inverse = max(table[a, GROWTH], 1 / rule.most_dimension)
    if table[a, ROWS] > 16:  # or else SCALE reaches across the gap
        inverse = max(inverse, (table[a, SCALE] - table[a, CORE]) / rule.span)
    # So many rows would fill the empty room. Few rows show their own density only roughly.
    room = rule.core / 2 * math.expm1(wider / min(inverse, 1.0))
    # More rows give chance more places to leave a hole.
    return math.sqrt(rows * math.log1p(room / rows) / (rule.chance + math.log(rows)))
