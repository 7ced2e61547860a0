"""The steps that the Numba kernels replace."""

import math
from functools import partial

from ..._neighbours.steps import SearchSteps
from ..._prepare.particles import PrepareSteps
from ..._walk.loop import WalkSteps
from ..engine import Engine
from .bits import nearest_bits
from .cells import nearest_in_cells
from .distinct import distinct_rows
from .eight_bits import EIGHT_BITS, close_entries
from .graph import graph_steps
from .index import tree_nearest
from .lists import ListedStepper, tree_pairs
from .order import spatial_order
from .products import CpuSelection, pair_distances
from .stepper import CpuStepper
from .thinning import among


def cpu_engine(threads: int) -> Engine:
    return Engine(
        "compiled",
        PrepareSteps(distinct_rows, spatial_order),
        SearchSteps(
            tree_nearest, CpuSelection, partial(pair_distances, threads), math.inf, among,
            nearest_in_cells, tree_pairs, eight_bits=EIGHT_BITS, close_entries=close_entries,
            nearest_bits=nearest_bits,
        ),
        WalkSteps(CpuStepper, ListedStepper),
        graph_steps(threads),
    )  # fmt: skip
