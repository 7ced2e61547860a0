"""The hot steps of this stage, which an engine may replace."""

from collections.abc import Callable
from typing import NamedTuple

from .._arrays.typing import Array
from .bits import NearestBits, nearest_bits
from .blocks import Block, close_entries
from .cells import nearest_in_cells
from .distances import PairDistances, pair_distances
from .screen import EightBits
from .selection import Selection
from .table import Neighbours, Pairs, among
from .tiles import tree_nearest


class SearchSteps(NamedTuple):
    tree_nearest: Callable[..., Neighbours] = tree_nearest
    selection: type[Selection] = Selection
    pair_distances: PairDistances = pair_distances
    widest_tree: float = 16  # columns; in more, its tree is never quicker than its products
    among: Callable[[Neighbours, Array, Array, int], Neighbours] = among
    nearest_in_cells: Callable[..., Array] = nearest_in_cells
    # All pairs within a distance among some rows, if its tree gives them quicker than a step does.
    tree_pairs: Callable[[Array, Array, float, int], list[Pairs]] | None = None
    # Neighbours to select from each pass of products, if more cost next to nothing. The walk then
    # has to search again only among the few rows that have more within the radius.
    product_width: int = 0
    eight_bits: EightBits | None = None
    close_entries: Callable[[Block, Block, float], Array] = close_entries
    nearest_bits: NearestBits = nearest_bits
