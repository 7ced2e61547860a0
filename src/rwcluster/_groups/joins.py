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
from .projection import Projection, project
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
from .tree import Tree, meeting_node


class Candidates(NamedTuple):
    """The joins of a tree whose sides are both heavy enough to be clusters."""

    tree: Tree
    weight: HostArray  # of each node
    join: HostArray  # their numbers
    sides: HostArray  # (candidates, 2): their nodes, the lighter first

    @classmethod
    def of(cls, tree: Tree, weight: HostArray, least_weight: float) -> "Candidates":
        sides = tree.lighter_first(weight)
        # The votes hang groups on others in no particular order, so those joins mean nothing.
        (join,) = np.nonzero((weight[sides[:, 0]] >= least_weight) & (tree.cost > -np.inf))
        return cls(tree, weight, join, sides[join])

    @property
    def node(self) -> HostArray:
        return self.join + self.tree.leaves

    def among_all(self, values: HostArray, others: float) -> HostArray:
        """Return a value for every join, given those of the candidates."""
        found = np.full(len(self.tree.children), others)
        found[self.join] = values
        return found


class Border(NamedTuple):
    """The edges between the two sides, for every join."""

    cut_weight: HostArray
    log_sparsity: HostArray  # its mean over the edges, less that of the sparser side
    log_reachability: HostArray  # the least mutual reachability distance
    gap: HostArray  # `gap_evidence`
    saddle: HostArray  # (joins, smoothings): the least smoothed log sparsity on a way across


class Joins(NamedTuple):
    """What `statistics` draws on. The last five have a row for each candidate."""

    candidates: Candidates
    groups: Groups
    smooth: HostArray  # (groups, smoothings): the log sparsity
    peak: HostArray  # (nodes, smoothings): the least of it
    border: Border
    smaller_mass: HostArray  # of every join
    parent: HostArray  # the join above; the root's is itself
    sides: HostArray  # (candidates, 2, summary)
    whole: HostArray  # (candidates, summary)
    dimension: HostArray  # the intrinsic one; it turns a ratio of spacings into one of densities
    line: Projection


def measure_joins(tree: Tree, groups: Groups, test: GapTest, least_weight: float) -> Joins:
    given, groups = groups, _without_far_spacings(groups, least_weight)
    summary, count, spacing = summarise(groups, tree.accumulate), tree.leaves - 1, groups.spacing
    smooth = smoothed(Adjacency.of(groups.borders, len(groups)), spacing.log_sparsity, spacing.mass)
    saddle, parent = np.full((count, smooth.shape[1]), np.inf), tree.parents()
    border = Border(
        np.zeros(count), np.zeros(count), np.full(count, np.inf), np.empty(count), saddle
    )
    _sum_borders(tree.children, parent, groups.borders, smooth, summary, test, border)
    found = Candidates.of(tree, summary[:, WEIGHT], least_weight)
    whole = summary[found.node]
    inverse = groups.units.inverse_dimension(whole[:, LOG_SCALE] - whole[:, LOG_CORE])
    return Joins(
        found, groups, smooth, -tree.accumulate(-smooth, largest=True), border,
        summary[tree.children, MASS].min(axis=1), parent[found.node] - tree.leaves,
        summary[found.sides], whole, (1 / inverse).clip(None, constants.MOST_DIMENSION),
        project(tree, found.sides, given),
    )  # fmt: skip


def _without_far_spacings(groups: Groups, least_weight: float) -> Groups:
    """Give far outliers their neighbours' spacing, as `calm_outliers` has done for the sparsity."""
    spacing = groups.spacing
    far = spacing.log_core - spacing.log_sparsity > np.log(constants.REPEAT)
    shift = np.where(
        far & (groups.weight < least_weight), spacing.log_scale - spacing.log_sparsity, 0
    )
    calm = spacing._replace(log_core=spacing.log_core - shift, log_scale=spacing.log_scale - shift)
    return replace(groups, spacing=calm)


@kernel
def _sum_borders(
    children: HostArray,
    parent: HostArray,
    edges: Borders,
    smooth: HostArray,
    summary: HostArray,
    test: GapTest,
    border: Border,
) -> None:
    cut_weight, log_sparsity, log_reachability, gap, saddle = border
    for edge in range(edges.a.size):
        at = meeting_node(parent, edges.a[edge], edges.b[edge]) - gap.size - 1
        cut_weight[at] += edges.cut_weight[edge]
        log_sparsity[at] += edges.sparsity_sum[edge]
        log_reachability[at] = min(log_reachability[at], edges.log_reachability[edge])
        for column in range(smooth.shape[1]):
            sparser = max(smooth[edges.a[edge], column], smooth[edges.b[edge], column])
            saddle[at, column] = min(saddle[at, column], sparser)
    for at in range(gap.size):
        a, b = children[at, 0], children[at, 1]
        sparser = max(summary[a, LOG_SPARSITY], summary[b, LOG_SPARSITY])
        if cut_weight[at] > 0:
            log_sparsity[at] = min(max(log_sparsity[at] / cut_weight[at] - sparser, -3.0), 3.0)
        else:  # the votes took away the groups that touched
            log_reachability[at] = max(summary[a, LOG_SCALE], summary[b, LOG_SCALE])
            for column in range(smooth.shape[1]):
                saddle[at, column] = sparser
        gap[at] = gap_evidence(summary, a, b, log_reachability[at], test)
