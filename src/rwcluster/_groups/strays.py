"""Rows so far out that their spacing would distort everything that they are tied to."""

import math
from dataclasses import replace

import numpy as np

from .. import _constants as constants
from .._graph.build import Groups


def calm_strays(groups: Groups, least: float) -> Groups:
    """Give each such stray faint ties, and the sparsity of the groups at their other ends."""
    spacing, borders, far = groups.spacing, groups.borders, math.log(constants.POINT)
    if np.ptp(spacing.sparsity) <= far:
        return groups
    ends, others = np.r_[borders.a, borders.b], np.r_[borders.b, borders.a]
    strength = np.tile(borders.strength, 2)
    around = np.bincount(ends, strength * spacing.sparsity[others]) / np.bincount(ends, strength)
    stray = (groups.weight < least) & (spacing.sparsity - around > far)
    sparsity, tied = np.where(stray, around, spacing.sparsity), stray[borders.a] | stray[borders.b]
    strength = np.where(tied, constants.FAINT * borders.strength, borders.strength)
    calm = strength * np.maximum(sparsity[borders.a], sparsity[borders.b])
    borders = borders._replace(strength=strength, sparsity=np.where(tied, calm, borders.sparsity))
    return replace(groups, spacing=spacing._replace(sparsity=sparsity), borders=borders)
