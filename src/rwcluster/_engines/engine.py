"""An engine is one choice of code for each hot step. Every engine computes the same model."""

from typing import NamedTuple

from .._graph.build import GraphSteps
from .._neighbours.steps import SearchSteps
from .._prepare.particles import PrepareSteps
from .._walk.loop import WalkSteps


class Engine(NamedTuple):
    """The defaults are the stages' own Array API code."""

    name: str = "array"
    prepare: PrepareSteps = PrepareSteps()
    search: SearchSteps = SearchSteps()
    walk: WalkSteps = WalkSteps()
    graph: GraphSteps = GraphSteps()
