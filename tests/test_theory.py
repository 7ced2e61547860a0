import numpy as np
import pytest

from rwcluster.metrics import accuracy
from rwcluster.theory import absorption_probability, encounter_probability

SHAPE = 4000, 600  # walks and ticks


@pytest.mark.parametrize(
    ("start", "away", "toward"),
    [(1, 0.6, 0.4), (3, 0.45, 0.3), (4, 0.2, 0.5), (2, 0.5, 0), (2, 0, 0)],
)
def test_absorption_against_simulated_walks(start, away, toward):
    steps = np.random.default_rng(0).choice([1, -1, 0], SHAPE, p=[away, toward, 1 - away - toward])
    absorbed = (start + steps.cumsum(axis=1) <= 0).any(axis=1).mean()
    assert absorption_probability(start, away, toward) == pytest.approx(absorbed, abs=0.025)


@pytest.mark.parametrize(
    ("gap", "left", "right"), [(2, 0.4, 0.6), (3, 0.4, 0.6), (5, 0.5, 0.6), (6, 0.7, 0.4)]
)
def test_encounter_against_simulated_walks(gap, left, right):
    rng = np.random.default_rng(0)
    a, b = (np.where(rng.random(SHAPE) < p, 1, -1).cumsum(axis=1) for p in (left, right))
    met = (gap + b - a <= 1).any(axis=1).mean()
    assert encounter_probability(gap, left, right) == pytest.approx(met, abs=0.025)


@pytest.mark.parametrize(
    "arguments", [(-1, 0.5, 0.5), (1, 0.8, 0.8), (1, -0.1, 0.5), (1.5, 0.5, 0.5)]
)
def test_impossible_walks_are_refused(arguments):
    with pytest.raises(ValueError, match="must"):
        absorption_probability(*arguments)


def test_accuracy_matches_labels_one_to_one():
    assert accuracy([0, 0, 0, 0, 1, 1], [5, 5, 7, 7, 9, 9]) == 4 / 6
    assert accuracy([0] * 5 + [1] * 2, [0, 0, 0, 1, 1, 0, 0]) == 4 / 7  # greedy would give 3 / 7
    with pytest.raises(ValueError, match="equally long"):
        accuracy([0, 1], [0])
