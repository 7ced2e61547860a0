"""What `rwcluster.walk` shows of each step."""

from dataclasses import dataclass

from .._arrays.typing import Array
from .matrices import Matrices


@dataclass(frozen=True)
class WalkState:
    """The state of the walk after one step.

    Each row of X is a particle that moves. Arrays have the same row order, array library and
    device as X. Equation numbers refer to the paper by Li, He and Jiang.

    Attributes
    ----------
    step : int
        The number of steps taken, from 1.
    positions : array of shape (n_samples, n_features)
        Where the particles are now (Eq. 10).
    degree : array of shape (n_samples,)
        The number of neighbours that each particle had before the step (Eq. 5).
    target : array of shape (n_samples,)
        The index of the row that each particle stepped toward, or its own index if it stayed.
    probability : array of shape (n_samples,)
        The transition probability of each particle's target (Eq. 7). It is also the fraction of
        the way to the target that the particle moved.
    walk_length : float
        The paper's measure of how much the particles moved in this step (Eq. 9).
    radius : float
        The distance within which particles are neighbours (Eq. 22).
    matrices : named tuple or None
        With ``engine="dense"``, the matrices of Eq. 1 that led to this step. Each has shape
        (n_samples, n_samples), except `degree`.

        - ``distance``: the distances before the step, in the data's units. Applying Eq. 21 to
          them gives the paper's D.
        - ``adjacency``: L, true for neighbours (Eq. 4).
        - ``degree``: K, as above.
        - ``probability``: P, the transition probabilities, whose rows sum to 1 (Eq. 7). Column j
          includes the sample weight of row j.
        - ``event``: the paper's Eve, with a 1 in each row's `target` column (Eq. 8).

        A row of weight 0 is infinitely far from all rows.
    """

    step: int
    positions: Array
    degree: Array
    target: Array
    probability: Array
    walk_length: float
    radius: float
    matrices: Matrices | None = None
