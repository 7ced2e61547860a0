"""The hot steps of this stage, which an engine may replace."""

from collections.abc import Callable
from typing import NamedTuple

from .._runtime.typing import Array
from .distances import PairDistances, pair_distances
from .selection import Selection
from .table import Neighbours, among
from .tiles import tree_nearest


class SearchSteps(NamedTuple):
    tree_nearest: Callable[..., Neighbours] = tree_nearest
    selection: type[Selection] = Selection
    pair_distances: PairDistances = pair_distances
    widest_tree: float = 16  # columns; in more, its tree is never quicker than its products
    among: Callable[[Neighbours, Array, Array, int], Neighbours] = among
