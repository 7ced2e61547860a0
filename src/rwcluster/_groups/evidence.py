"""One score for each join of a tree: above 0, its two sides are more distinct than by chance."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._graph.borders import Borders
from .._graph.build import Groups
from .._runtime.jit import kernel
from .._runtime.segments import segment_sum
from .._runtime.typing import HostArray
from .dips import body_mass, measure_dips
from .gaps import CORE, MASS, SCALE, SPARSITY, WEIGHT, GapRule, pooled
from .tree import Tree


class Signs(NamedTuple):
    """What speaks for each join's sides being two clusters, and what lets chance mimic it."""

    neck: HostArray  # the log of how much weaker the border is than those inside the sides
    valley: HostArray  # the log of how much thinner the rows are on the border
    dip: HostArray  # the same on the line between the centres, in standard errors
    flatness: HostArray  # one over the dimension: a curve has chance necks all along it
    fewness: HostArray  # one over the root of the smaller side's groups


class Joins(NamedTuple):
    nodes: HostArray  # a table of clusters, for each node
    reach: HostArray
    allowed: HostArray  # both sides are heavy enough to be clusters
    signs: Signs


def weigh(signs: Signs) -> HostArray:
    worth = constants.WORTH
    score = worth.neck * signs.neck.clip(-0.5, 3) + worth.valley * signs.valley.clip(0, 3) ** 2
    score += worth.dip * signs.dip.clip(-1, 8)
    return score + worth.base - worth.flatness * signs.flatness - worth.fewness * signs.fewness


def examine(tree: Tree, groups: Groups, rule: GapRule, piece: HostArray) -> Joins:
    """Measure every join. The last ones cross the gaps between pieces, and need no dips."""
    inner = tree.leaves - 1 - int(piece.max())
    nodes = pooled(groups, tree.accumulate)
    across = np.zeros((3, tree.leaves - 1))
    _sum_borders(tree.children, tree.parents(), groups.borders, across)
    strength, sparsity, reach = across
    left, right, whole = (
        nodes[tree.children[:, 0]],
        nodes[tree.children[:, 1]],
        nodes[tree.leaves :],
    )
    smaller = np.minimum(left, right)
    allowed = smaller[:, WEIGHT] >= rule.least

    # A side's own borders count by the cube of their size, so the largest few speak for it.
    ties, say = strength / constants.TIE + 0.5, smaller[:, MASS] ** 3
    inside = np.zeros((len(nodes), 2))
    inside[tree.leaves :] = np.column_stack([say * ties, say])
    inside = tree.accumulate(inside)[tree.children]
    body = np.where(inside[..., 1] > 0, inside[..., 0] / inside[..., 1].clip(1e-300), ties[:, None])
    neck = np.log(body / ties[:, None]).clip(-3, 3).mean(axis=1)

    flatness = groups.units.flatness(whole[:, SCALE] - whole[:, CORE])
    sparser = np.maximum(left[:, SPARSITY], right[:, SPARSITY])
    border = np.where(strength > 0, sparsity / strength.clip(1e-300), sparser)
    valley = (border - sparser) / flatness.clip(1 / 3)

    dip = np.zeros(len(neck))
    fewest = tree.accumulate(np.ones(tree.leaves))[tree.children].min(axis=1)
    if groups.centre.size:
        asked = np.flatnonzero((allowed & (fewest >= constants.DIP_GROUPS))[:inner])
        mass = body_mass(groups, piece)
        fewer, thinner = measure_dips(tree, groups, asked, mass).T
        # A bent or branched shape dips on a straight line too, but its rows are no thinner there.
        dimension = 1 / flatness[asked]
        dip[asked] = np.minimum(fewer, thinner * dimension + (dimension - 2).clip(0))
        of_join = tree.accumulate(piece, largest=True)[tree.leaves :].astype(np.int64)
        flatness = np.maximum(flatness, _flatness_at_large(groups, piece, mass)[of_join])
    signs = Signs(neck, valley, dip, flatness, fewest**-0.5)
    return Joins(nodes, reach, allowed, signs)


def _flatness_at_large(groups: Groups, piece: HostArray, body: HostArray) -> HostArray:
    """Measure each piece by its extent: a blurred curve has many dimensions only from close by."""
    rows, scale = groups.spacing.rows, groups.spacing.scale
    size = np.bincount(piece, rows)
    middle = segment_sum(groups.centre, piece, len(size), body) / np.bincount(piece, body)[:, None]
    offset = groups.centre - middle[piece]
    extent = np.log(np.sqrt(np.vecdot(offset, offset)).clip(1e-300) / groups.units.typical) - scale
    extent = np.bincount(piece, rows * extent.clip(-3)) / size
    return (extent / np.log(size / constants.SCALE_NEIGHBOUR).clip(1)).clip(0, 1)


@kernel
def _sum_borders(
    children: HostArray,
    parent: HostArray,
    borders: Borders,
    across: HostArray,
) -> None:
    joins = children.shape[0]
    for join in range(joins):
        across[2, join] = np.inf
    for edge in range(borders.a.size):
        a, b = np.int64(borders.a[edge]), np.int64(borders.b[edge])
        while a != b:
            a, b = parent[min(a, b)], max(a, b)
        across[0, a - joins - 1] += borders.strength[edge]
        across[1, a - joins - 1] += borders.sparsity[edge]
        across[2, a - joins - 1] = min(across[2, a - joins - 1], borders.reach[edge])
