"""What a table's categories and flags share with each other, or with its numbers.

This is multiple correspondence analysis, without each column's agreement with itself. So a column
that is unrelated to all others, and could only cut the clusters into slices, drops out.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays.typing import HostArray

_RIDGE = 0.02  # a level that is rarer than this counts for less
_LEAST_SHARED = 0.1  # variance of a component that is kept, beyond half of what chance gives
_MANY_STEPS = 30  # a column with so many is a measurement in its own right
_RELATED = 0.25  # a column of which others explain so much counts in full
_MOST_COMPONENTS = 16
BLUR = 0.6  # of the largest step that one column makes; two such Gaussians have one peak


class Components(NamedTuple):
    loadings: HostArray  # (columns of all blocks, components)
    blur: HostArray  # (components,): the deviation of the noise that hides a single column's steps


def shared_components(blocks: list[HostArray], numbers: HostArray) -> Components:
    """Each block is a flag or a category's one-hot code, centred, with shape (rows, levels).

    `numbers` has shape (rows, width). Only if it is empty is a component kept that nothing shares.
    """
    if not blocks:
        return Components(np.empty((0, 0)), np.empty(0))
    rows, ends = len(numbers), np.cumsum([block.shape[1] for block in blocks])
    spans = [slice(end - block.shape[1], end) for end, block in zip(ends, blocks, strict=True)]
    whitening = [_whitening(block, _RIDGE) for block in blocks]
    white = np.hstack([block @ own for block, own in zip(blocks, whitening, strict=True)])
    shared = white.T @ white / rows
    levels = np.trace(shared)  # that are common enough to count
    for span in spans:
        shared[span, span] = 0
    explained = white.T @ (numbers @ _whitening(numbers, 0.01)) / rows
    value, vectors = (part[..., ::-1] for part in np.linalg.eigh(shared + explained @ explained.T))
    # The edges of the Marchenko-Pastur law, for the two parts.
    chance = (len(blocks) > 1) * (2 * np.sqrt(levels / rows) + levels / rows)
    chance += bool(numbers.size) * min((levels**0.5 + numbers.shape[1] ** 0.5) ** 2 / rows, 1)
    count = np.clip(np.sum(value > chance / 2 + _LEAST_SHARED), not numbers.size, _MOST_COMPONENTS)
    vectors, value = vectors[:, :count], value[:count].clip(_LEAST_SHARED)
    vectors = vectors * np.sign(((white @ vectors) ** 3).sum(axis=0) + 1e-9)
    vectors *= np.sqrt(value) / (white @ vectors).std(axis=0).clip(1e-9)
    loadings = [own @ vectors[span] for own, span in zip(whitening, spans, strict=True)]
    steps = [np.ptp(block @ own, axis=0) for block, own in zip(blocks, loadings, strict=True)]
    return Components(np.vstack(loadings), BLUR * np.max(steps, axis=0))


def _whitening(block: HostArray, ridge: float) -> HostArray:
    """Return ``(C + ridge max|x|^2 I)^(-1/2)`` for the covariance C of these columns."""
    value, vectors = np.linalg.eigh(block.T @ block / len(block))
    largest = np.ptp(block) ** 2 if block.shape[1] == 1 else 1.0
    return vectors / np.sqrt(value.clip(0) + ridge * max(largest, 1e-9)) @ vectors.T


def relevance(numbers: HostArray, scores: HostArray) -> HostArray:
    """Return a factor for each column of numbers, which fades a code that nothing else predicts.

    A column of few steps, such as a year or a region's number, may have any histogram, so its own
    peaks are no sign of groups. With s the share of `_MANY_STEPS` that it spans, and R^2 the share
    of its variance that the other columns explain, the factor is ``max(s, sqrt(R^2 / _RELATED))``.
    """
    features = np.hstack([numbers, scores])
    rows, count = features.shape
    if not numbers.size:
        return np.empty(0)
    covariance = np.atleast_2d(np.cov(features.T)) + 1e-3 * np.eye(count)
    unexplained = 1 / (np.diag(np.linalg.inv(covariance)) * np.diag(covariance))
    explained = 1 - unexplained[: numbers.shape[1]] * (rows - 1) / max(rows - count, rows / 4)
    gaps = (np.diff(np.unique(column)) for column in numbers.T)
    steps = np.array([gap.sum() / np.median(gap) for gap in gaps])
    return np.maximum(steps / _MANY_STEPS, np.sqrt(explained.clip(0) / _RELATED)).clip(None, 1)
