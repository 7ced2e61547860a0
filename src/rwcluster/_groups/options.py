"""What stage 5 is given beside the data."""

from collections.abc import Callable
from typing import NamedTuple

from .._arrays.typing import Array
from .._graph.build import GraphSteps
from .._neighbours.steps import SearchSteps
from .._prepare.particles import Particles
from .._resources.resources import Resources
from .._settings import Settings
from .._walk.loop import WalkSteps


class MergeOptions(NamedTuple):
    """The fit's parameters, what it may use, and the engine's steps that stage 5 calls."""

    settings: Settings
    resources: Resources
    spatial_order: Callable[[Array, int], Array]  # for merge="centroid"; see `PrepareSteps`
    # For n_walks > 1: chooses the steps of one replicate, which has fewer threads than the fit.
    steps_for: Callable[[Particles, Settings, Resources], tuple[SearchSteps, WalkSteps, GraphSteps]]
