"""The steps that the CUDA kernels replace."""

from ..._graph.build import GraphSteps
from ..._neighbours.steps import SearchSteps
from ..._prepare.particles import PrepareSteps
from ..._walk.loop import WalkSteps
from ..engine import Engine
from .borders import sum_borders
from .cells import nearest_in_cells
from .groups import close_links, join_groups
from .launch import REGISTER_COLUMNS
from .order import spatial_order
from .products import CudaSelection, pair_distances
from .spacing import hub_discount, kernel_widths, log_spacings
from .stepper import CudaStepper
from .tree import tree_nearest

CUDA_ENGINE = Engine(
    "compiled",
    prepare=PrepareSteps(spatial_order=spatial_order),
    search=SearchSteps(
        tree_nearest, CudaSelection, pair_distances, REGISTER_COLUMNS,
        nearest_in_cells=nearest_in_cells, product_width=64,
    ),
    walk=WalkSteps(CudaStepper),
    graph=GraphSteps(
        log_spacings, hub_discount, kernel_widths, close_links, join_groups, sum_borders
    ),
)  # fmt: skip
