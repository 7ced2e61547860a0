"""What sets a pile that is a cluster, such as a repeated message, apart from a cell of a grid.

Both are many copies of one row. But the message is about as far from its nearest rows as from any,
whereas a cell's neighbours are close, and at the same distances as those of other cells.
"""

import math

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.build import Groups
from .._graph.repeats import is_heavy

_MOST_COPIES = 300.0  # more say no more
_FEW_ROWS, _MANY_ROWS = 400, 3000
_TIE = 1e-4  # log distances that differ by less are equal but for rounding


def copies(groups: Groups) -> HostArray:
    """Return how many copies each group's rows count as having, from 1 to _MOST_COPIES.

    Where thousands of distinct rows are all heavy, the weights are only in small units. So from
    _FEW_ROWS to _MANY_ROWS, the unit of a copy rises from 1 to the rows' geometric mean weight.
    """
    rows = groups.spacing.rows
    each, count = np.maximum(groups.weight / rows, 1), rows.sum()
    power = min(max(math.log(count / _FEW_ROWS) / math.log(_MANY_ROWS / _FEW_ROWS), 0), 1)
    return np.clip(each / np.exp(power * (rows @ np.log(each)) / count), 1, _MOST_COPIES)


def log_spread(groups: Groups) -> float:
    """Return the log of a typical distance between any two distinct rows, in units of `Spacing`.

    That is sqrt(2) times the geometric mean of their distances from the centre. It is at least
    their mean scale, since the centres may be a sketch that shrinks distances, or have no columns.
    """
    spacing = groups.spacing
    beyond = np.clip(spacing.log_scale - math.log(constants.REPEAT), 0, 100)
    share = spacing.rows * np.exp(-4 * beyond)  # far outliers would drag the centre along
    share /= share.sum()
    offset = groups.centre - share @ groups.centre
    squares = 2 * np.einsum("ij,ij->i", offset, offset) / groups.units.typical**2
    return float(share @ np.maximum(np.log(squares + 1e-300) / 2, spacing.log_scale))


def over_spread(log_length: HostArray, spread: float) -> HostArray:
    """Return lengths as shares of the spread, given the logs of both, and at most e^(1/2)."""
    return np.exp(np.minimum(log_length - spread, 0.5))


def tied_share(groups: Groups) -> float:
    """Return how often a pile has the very core distance of two others, as cells of a grid do.

    One other is not enough: two rows may each be the other's core neighbour.
    """
    order = np.argsort(groups.spacing.log_core)
    core, piled = groups.spacing.log_core[order], (1 - 1 / copies(groups))[order]
    tied = np.exp(-(core[2:] - core[:-2]) / _TIE)
    return float(tied @ piled[1:-1] / (piled.sum() + 1))


def lone_piles(groups: Groups, min_weight: float) -> HostArray:
    """Return a mask of the heavy piles that are far enough from all rows to be clusters."""
    heavy = is_heavy(groups.weight / groups.spacing.rows, groups.weight.sum(), min_weight)
    if not heavy.any():
        return heavy
    return heavy & (groups.spacing.log_core > log_spread(groups) + math.log(constants.LONE))
