"""Two theorems on random walks along a line, from the paper by Li, He and Jiang."""

from numbers import Integral

from ._settings import check_number

__all__ = ["absorption_probability", "encounter_probability"]


def absorption_probability(start: int, away: float, toward: float) -> float:
    """Return the probability that a random walker on a line ever reaches the origin.

    This is the paper's Theorem 1 (Eq. 12).

    Parameters
    ----------
    start : int
        The walker's starting distance from the origin, in steps.
    away : float
        The probability p of a step away from the origin.
    toward : float
        The probability q of a step toward it. With probability 1 - p - q, the walker stays put.

    Returns
    -------
    float
        ``(q / p) ** start`` if p > q, and otherwise 1, unless the walker never moves.

    Examples
    --------
    >>> from rwcluster.theory import absorption_probability
    >>> absorption_probability(2, away=0.5, toward=0.25)
    0.25
    """
    check_number("start", start, Integral, 0)
    _check_probabilities(away=away, toward=toward)
    if away + toward > 1 + 1e-12:
        raise ValueError(f"away and toward must add up to at most 1; got {away} and {toward}.")
    if toward == 0:
        return float(start == 0)
    return (toward / away) ** start if away > toward else 1.0


def encounter_probability(gap: int, left_steps_right: float, right_steps_right: float) -> float:
    """Return the probability that two random walkers on a line ever come within 1 of each other.

    Both step left or right by 1 at the same time, so the gap changes by 0 or 2. This is the paper's
    Theorem 2 (Eq. 15), with the exponent ``gap // 2`` that the paper leaves out.

    Parameters
    ----------
    gap : int
        The distance between them at the start.
    left_steps_right : float
        The probability that the walker on the left steps right. Otherwise it steps left.
    right_steps_right : float
        The same for the walker on the right.

    Returns
    -------
    float
        The probability that they meet.

    Examples
    --------
    >>> from rwcluster.theory import encounter_probability
    >>> round(encounter_probability(4, 0.5, 0.75), 4)
    0.1111
    """
    check_number("gap", gap, Integral, 0)
    _check_probabilities(left_steps_right=left_steps_right, right_steps_right=right_steps_right)
    closing = left_steps_right * (1 - right_steps_right)
    opening = (1 - left_steps_right) * right_steps_right
    return absorption_probability(gap // 2, opening, closing)


def _check_probabilities(**values: float) -> None:
    for name, value in values.items():
        if not 0 <= value <= 1:
            raise ValueError(f"{name} must be a probability from 0 to 1; got {value!r}.")
