"""Rows so far out that their spacing would distort everything that they have edges to."""

import math

import numpy as np

from .. import _constants as constants
from .._arrays.typing import HostArray
from .borders import Borders
from .spacing import Spacing


def downweight_outliers(
    light: HostArray, spacing: Spacing, borders: Borders
) -> tuple[Spacing, Borders]:
    """Give each such `light` group faint edges, and the sparsity of its neighbours."""
    own, far = spacing.log_sparsity, math.log(constants.FAR)
    if np.ptp(own) <= far:
        return spacing, borders
    a, b, weight = borders.a, borders.b, borders.cut_weight
    ends, others, both = np.r_[a, b], np.r_[b, a], np.tile(weight, 2)
    around = np.bincount(ends, both * own[others]) / np.bincount(ends, both)
    outlier = light & (own - around > far)
    corrected, touched = np.where(outlier, around, own), outlier[a] | outlier[b]
    weight = np.where(touched, constants.FAINT * weight, weight)
    sparsity = weight * np.maximum(corrected[a], corrected[b])
    sparsity = np.where(touched, sparsity, borders.sparsity_sum)
    borders = borders._replace(cut_weight=weight, sparsity_sum=sparsity)
    return spacing._replace(log_sparsity=corrected), borders
