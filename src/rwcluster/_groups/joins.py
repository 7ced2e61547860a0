"""The sums over each join's two sides and their border, from which its statistics follow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .._graph.borders import Borders
from .._graph.build import Groups
from .._runtime.jit import kernel
from .adjacency import Adjacency, smoothed
from .projection import LineProjection, project
from .summary import (
    LOG_CORE,
    LOG_SCALE,
    LOG_SPARSITY,
    MASS,
    WEIGHT,
    GapTest,
    gap_evidence,
    summarise,
)
from .tree import Tree


class Candidates(NamedTuple):
    """The joins of a tree that may be undone: all but placeholders and those with a light side.

    Arrays are by node, by join or by candidate. `join` and `node` give each candidate's index in
    the other two, and `among_all` spreads values by candidate over all joins.
    """

    tree: Tree
    weight: HostArray  # (nodes,); the last is that of all groups
    join: HostArray  # (candidates,): each one's number among the joins
    sides: HostArray  # (candidates, 2): the node numbers of the sides, the lighter first

    @classmethod
    def of(cls, tree: Tree, weight: HostArray, min_weight: float) -> "Candidates":
        sides = tree.lighter_first(weight)
        # Placeholders, such as those of `refine_borders`, join groups in no meaningful order.
        (join,) = np.nonzero((weight[sides[:, 0]] >= min_weight) & (tree.cost > -np.inf))
        return cls(tree, weight, join, sides.T.take(join, axis=1).T)

    @property
    def node(self) -> HostArray:
        """Each candidate's number among the nodes, with shape (candidates,)."""
        return self.join + self.tree.leaves

    def among_all(self, values: HostArray, others: float) -> HostArray:
        """Return a value for every join, given those of the candidates."""
        found = np.full(len(self.tree.children), others)
        found[self.join] = values
        return found


class JoinBorders(NamedTuple):
    """The edges between the two sides, for every join."""

    cut_weight: HostArray  # (joins,)
    # (joins,): the edges' mean log sparsity less that of the sparser side, clipped to [-3, 3]
    valley_depth: HostArray
    log_reachability: HostArray  # (joins,): the least mutual reachability distance
    gap: HostArray  # (joins,): `gap_evidence`
    saddle: HostArray  # (joins, smoothings): the least smoothed log sparsity on a way across


class Joins(NamedTuple):
    """What `statistics` draws on. A smoothing is one of SMOOTHING_STEPS; see `smoothed`."""

    candidates: Candidates
    groups: Groups
    smooth: HostArray  # (groups, smoothings): the smoothed log sparsity
    peak: HostArray  # (nodes, smoothings): the least of it under the node, where it is densest
    border: JoinBorders  # by join
    smaller_mass: HostArray  # (joins,): the lesser of the two sides' masses
    parent: HostArray  # (candidates,): the number of the join above; the root's is its own
    sides: HostArray  # (candidates, 2, 7): the summaries of the nodes in `candidates.sides`
    whole: HostArray  # (candidates, 7): the summary of both sides together
    dimension: HostArray  # (candidates,): d in both sides together, by `Units.inverse_dimension`
    line: LineProjection  # by candidate


def measure_joins(
    tree: Tree, groups: Groups, graph: Adjacency, min_cluster_size: float, threads: int = 1
) -> Joins:
    """Sum up each join. Tables are in Fortran order, since statistics combine whole columns."""
    min_weight, test = min_cluster_size * constants.ROUNDING, GapTest.of(groups, min_cluster_size)
    given, groups = groups, _without_far_spacings(groups, min_weight)
    summary, count, spacing = summarise(groups, tree.accumulate), tree.leaves - 1, groups.spacing
    smooth = smoothed(graph, spacing.log_sparsity, spacing.mass)
    saddle, edges = np.full((smooth.shape[1], count), np.inf), groups.borders
    border = JoinBorders(
        np.zeros(count), np.zeros(count), np.full(count, np.inf), np.empty(count), saddle
    )
    join = tree.lowest_joins(edges.a, edges.b)
    _sum_borders(tree.children, join, edges, smooth.T, summary, test, border)
    table = summary.T
    candidates = Candidates.of(tree, table[WEIGHT], min_weight)
    whole, sides = table.take(candidates.node, axis=1).T, table.take(candidates.sides.T, axis=1).T
    inverse = groups.units.inverse_dimension(whole[:, LOG_SCALE] - whole[:, LOG_CORE])
    return Joins(
        candidates, groups, smooth, -tree.accumulate(-smooth, largest=True),
        border._replace(saddle=saddle.T), np.minimum(*table[MASS].take(tree.children.T)),
        tree.parents()[candidates.node] - tree.leaves, sides, whole,
        np.minimum(1 / inverse, constants.MOST_DIMENSION),
        project(tree, candidates.sides, given, threads),
    )  # fmt: skip


def _without_far_spacings(groups: Groups, min_weight: float) -> Groups:
    """Give far outliers their neighbours' spacing, as stage 4 has done for their sparsity."""
    spacing = groups.spacing
    far = spacing.log_core - spacing.log_sparsity > np.log(constants.REPEAT)
    if not far.any():
        return groups
    shift = np.where(
        far & (groups.weight < min_weight), spacing.log_scale - spacing.log_sparsity, 0
    )
    core, scale = spacing.log_core - shift, spacing.log_scale - shift
    return replace(groups, spacing=spacing._replace(log_core=core, log_scale=scale))


@kernel
def _sum_borders(
    children: HostArray,
    join: HostArray,
    edges: Borders,
    smooth: HostArray,
    summary: HostArray,
    test: GapTest,
    border: JoinBorders,
) -> None:
    cut_weight, valley_depth, log_reachability, gap, saddle = border
    for edge in range(len(join)):
        at, a, b = join[edge], edges.a[edge] & 0x7FFFFFFF, edges.b[edge] & 0x7FFFFFFF
        cut_weight[at] += edges.cut_weight[edge]
        valley_depth[at] += edges.sparsity_sum[edge]
        log_reachability[at] = min(log_reachability[at], edges.log_reachability[edge])
        for row in range(len(smooth)):
            saddle[row, at] = min(saddle[row, at], max(smooth[row, a], smooth[row, b]))
    for at in range(len(gap)):
        a, b = children[at, 0], children[at, 1]
        sparser = max(summary[a, LOG_SPARSITY], summary[b, LOG_SPARSITY])
        if cut_weight[at] > 0:
            valley_depth[at] = min(max(valley_depth[at] / cut_weight[at] - sparser, -3.0), 3.0)
        else:  # `refine_borders` moved away the groups that touched
            log_reachability[at] = max(summary[a, LOG_SCALE], summary[b, LOG_SCALE])
            for row in range(len(smooth)):
                saddle[row, at] = sparser
        gap[at] = gap_evidence(summary, a, b, log_reachability[at], test)
