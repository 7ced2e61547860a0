from collections import Counter

import numpy as np
import pytest
from scipy import stats

from rwcluster._arrays.backend import to_host
from rwcluster._walk import dice

from .. import oracle
from ..helpers import assert_equal, blobs, states


def draws(backend, rows, width, seed=0, step=1):
    key, row = backend.put(dice.step_key(seed, step)), backend.put(np.asarray(rows))
    return dice.uniforms(backend.xp, key, row, width)


def test_draws_match_unbounded_integers(backend):
    rows = [0, 1, 2**31 - 300]
    expected = [[oracle.uniform(2**70, 999, row, draw) for draw in range(5)] for row in rows]
    assert_equal(to_host(draws(backend, rows, 5, 2**70, 999)) / 2**33, expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_counts_follow_the_multinomial_law(backend, dtype):
    p, rows = np.array([0.5, 0.0, 0.3, 0.15, 0.05]), 40_000
    probability, trials = (
        backend.put(np.tile(p, (rows, 1)), dtype),
        backend.put(np.full(rows, 3), dtype),
    )
    counts = to_host(
        dice.multinomial(backend.xp, probability, trials, draws(backend, range(rows), 5))
    )
    assert (counts.sum(axis=1) == 3).all()
    assert not counts[:, 1].any()
    seen = Counter(map(tuple, counts[:, p > 0]))
    assert len(seen) == 20  # every outcome
    expected = stats.multinomial(3, p[p > 0]).pmf(list(seen)) * rows
    assert stats.chisquare(list(seen.values()), expected).pvalue > 0.001


def test_draws_are_uniform_and_independent(backend):
    base = to_host(draws(backend, range(20_000), 2)) / 2**33
    assert stats.kstest(base.ravel(), "uniform").pvalue > 0.001
    others = [
        to_host(draws(backend, range(20_000), 1, *key))[:, 0] / 2**33 for key in [(1, 1), (0, 2)]
    ]
    for other in [base[:, 1], np.roll(base[:, 0], 1), *others]:
        assert stats.chi2_contingency(np.histogram2d(base[:, 0], other, 8)[0]).pvalue > 0.001


def test_the_seed_decides_the_walk():
    X, _ = blobs()
    a, b, c, d, e = (
        states(X, 1, method="rw2", random_state=s)[0].target for s in (1, 1, 2, None, None)
    )
    assert_equal(a, b)
    assert (a != c).any()
    assert (d != e).any()
