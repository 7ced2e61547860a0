"""Choosing the clusters: the top of the tree whose evidence adds up to the most."""

import math

import numpy as np

from .. import _constants as constants
from .._runtime.jit import kernel
from .._runtime.typing import HostArray
from .evidence import Joins
from .gaps import CORE, MASS
from .tree import Tree


def choose_splits(tree: Tree, joins: Joins, evidence: HostArray, inner: int) -> HostArray:
    """Return a mask of the joins to undo. Those after the `inner` first ones cross gaps."""
    if coarse := _wider_gaps(tree, joins, inner):
        return np.arange(len(evidence)) >= len(evidence) - coarse
    mass = joins.nodes[:, MASS]
    gain = evidence.clip(-constants.LOSS, 1) * mass[tree.children].min(axis=1)
    value = np.concatenate([np.zeros(tree.leaves), np.where(joins.allowed, gain, -np.inf)])
    split = np.arange(len(value)) >= tree.leaves + inner
    _choose(tree.children, value, constants.FEE * mass, split)
    return split[tree.leaves :]


def _wider_gaps(tree: Tree, joins: Joins, inner: int) -> int:
    """Where the pieces are mere points, as repeated rows are, count the gaps among those points."""
    reach = joins.reach[inner:]
    room = reach - joins.nodes[tree.children[inner:], CORE].max(axis=1)
    most = (len(reach) + 1) // (constants.CORE_NEIGHBOUR + 1) - 1
    if most < 1 or np.median(room) < math.log(constants.POINT):
        return 0
    narrowest = np.minimum.accumulate(reach[::-1])[:most]
    drop = narrowest - np.maximum.accumulate(reach)[::-1][1 : most + 1]
    return int(drop.argmax()) + 1 if drop.max() > math.log(constants.CLOSE) else 0


@kernel
def _choose(children: HostArray, value: HostArray, fee: HostArray, split: HostArray) -> None:
    joins = children.shape[0]
    for join in range(joins):
        below = max(value[children[join, 0]], 0.0) + max(value[children[join, 1]], 0.0)
        value[joins + 1 + join] += below
    # Each piece has to pay its fee once. Inside a piece that has, any gain will do.
    paid = fee
    for join in range(joins - 1, -1, -1):
        node = joins + 1 + join
        if not split[node]:
            split[node] = value[node] > paid[node]
            for side in range(2):
                paid[children[join, side]] = 0.0 if split[node] else np.inf


def suggest_counts(coarser: HostArray, finer: HostArray) -> tuple[int, ...]:
    """Return the natural count, and those after which the support for splitting falls most.

    Both are from the top down: the heights of the joins that were undone, and the evidence for
    the rest.
    """
    natural, finer = len(coarser) + 1, finer.clip(-0.5, 1) + 0.5
    # A cost goes with the square of a gap's width.
    fall = np.concatenate([-np.diff(coarser) / 2, [0.0] * (natural > 1), -np.diff(finer, append=0)])
    best = np.argsort(-fall.round(4), kind="stable")[: constants.SUGGESTIONS - 1]
    return (natural, *(int(split) + 2 for split in best if fall[split] > 1e-4))
