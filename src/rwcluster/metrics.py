"""Scoring a clustering against known classes."""

import numpy as np

from ._arrays.backend import to_host
from ._arrays.typing import Array
from ._contingency import best_matching, contingency

__all__ = ["accuracy"]


def accuracy(labels_true: Array, labels_pred: Array) -> float:
    """Return the fraction of rows whose cluster matches their known class.

    Clusters are paired one-to-one with classes, in the way that gives the highest score. This is
    Eq. 23 of the paper by Li, He and Jiang.

    Parameters
    ----------
    labels_true : array-like of shape (n_samples,)
        The classes, of any type.
    labels_pred : array-like of shape (n_samples,)
        The clusters. A row labelled -1 is noise, which is right only if its class is -1 too.

    Returns
    -------
    float
        From 0 to 1. The matching takes cubic time in the number of labels.

    Examples
    --------
    >>> from rwcluster.metrics import accuracy
    >>> accuracy(["a", "a", "b", "b"], [1, 1, 0, 1])
    0.75
    """
    truth, found = np.asarray(to_host(labels_true)), np.asarray(to_host(labels_pred))
    if truth.ndim != 1 or truth.shape != found.shape or not len(truth):
        raise ValueError(
            "labels_true and labels_pred must be 1-D, equally long and not empty; their shapes "
            f"are {truth.shape} and {found.shape}."
        )
    noise = found == -1
    right = np.count_nonzero(truth[noise] == -1)
    matched = ~noise & (truth != -1) if noise.any() else ~noise
    if matched.any():
        right += best_matching(contingency(truth[matched], found[matched]).toarray())
    return float(right / len(truth))
