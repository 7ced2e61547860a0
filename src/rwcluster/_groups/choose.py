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


def suggest_counts(support: HostArray, natural: int) -> tuple[int, ...]:
    """Return the natural count, and those after which the support for splitting falls most.

    `support` is that of each split, from the top down to the last that is allowed.
    """
    fall = support - np.append(support[1:], -np.inf).clip(0)
    best = np.argsort(-fall, kind="stable")[: constants.SUGGESTIONS]
    others = [int(split) + 2 for split in best if fall[split] > 0 and split + 2 != natural]
    return (natural, *others)[: constants.SUGGESTIONS]
