"""The steps that the CUDA kernels replace. Stages 1 and 4 are sorts and scatters in CuPy."""

from functools import partial

from ..._graph.borders import sum_borders
from ..._graph.build import GraphSteps
from ..._neighbours.steps import SearchSteps
from ..engine import Engine
from .launch import REGISTER_COLUMNS
from .products import CudaSelection, pair_distances
from .stepper import CudaStepper
from .tree import tree_nearest

CUDA_ENGINE = Engine(
    "compiled",
    search=SearchSteps(tree_nearest, CudaSelection, pair_distances, REGISTER_COLUMNS),
    stepper=CudaStepper,
    graph=GraphSteps(sum_borders=partial(sum_borders, distances=pair_distances)),
)
