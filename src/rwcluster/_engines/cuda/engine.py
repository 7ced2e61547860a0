"""The steps that the CUDA kernels replace."""

from ..._graph.build import GraphSteps
from ..._neighbours.steps import SearchSteps
from ..._prepare.particles import PrepareSteps
from ..._walk.loop import WalkSteps
from ..engine import Engine
from .bits import nearest_bits
from .borders import bridge_lengths, sum_borders
from .cells import nearest_in_cells
from .distances import pair_distances
from .groups import close_links, join_groups
from .launch import REGISTER_COLUMNS
from .order import distinct_rows, spatial_order
from .products import EIGHT_BITS, CudaSelection, close_entries
from .spacing import hub_discount, kernel_widths, log_spacings
from .stepper import CudaStepper, ListedStepper
from .tree import tree_nearest, tree_pairs

CUDA_ENGINE = Engine(
    "compiled",
    prepare=PrepareSteps(distinct_rows, spatial_order),
    search=SearchSteps(
        tree_nearest, CudaSelection, pair_distances, REGISTER_COLUMNS,
        nearest_in_cells=nearest_in_cells, tree_pairs=tree_pairs, product_width=64,
        eight_bits=EIGHT_BITS, close_entries=close_entries, nearest_bits=nearest_bits,
    ),
    walk=WalkSteps(CudaStepper, ListedStepper),
    graph=GraphSteps(
        log_spacings, hub_discount, kernel_widths, close_links, join_groups, sum_borders,
        bridge_lengths,
    ),
)  # fmt: skip
