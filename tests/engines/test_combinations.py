"""Settings drawn at random, in which every engine has to give what the oracle gives."""

from functools import cache

import numpy as np
import pytest

from .. import oracle
from ..helpers import assert_close, assert_equal, blobs, fit, same_partition

CHOICES = {
    "metric": ["euclidean", "manhattan", "cosine", "haversine"],
    "method": ["rw1", "rw2"],
    "transition": ["degree", "distance"],
    "stop": ["auto", "converged"],
    "merge": ["graph", "centroid", None],
    "search": ["exact", "approximate"],
    "weighted": [False, True],
    "dtype": [np.float64, np.float32],
    "columns": [2, 3, 14],
}
DRAWS, ROWS, STEPS, NEIGHBOURS = 48, 45, 3, 6
pytestmark = pytest.mark.filterwarnings("ignore:The walk has not converged")


def draw(seed):
    """Deal each setting's values out evenly, in an order of its own."""
    rng = np.random.default_rng(0)
    return {name: some[rng.permutation(DRAWS)[seed] % len(some)] for name, some in CHOICES.items()}


@cache
def case(seed):
    """Return the rows, their weights and the parameters."""
    chosen, rng = draw(seed), np.random.default_rng(seed)
    columns = 2 if chosen["metric"] == "haversine" else chosen["columns"]
    X = (blobs(ROWS, columns, gap=7, seed=seed)[0] / 20 + 0.1).astype(chosen["dtype"])
    weight = rng.integers(1, 3, ROWS) if chosen["weighted"] else None
    parameters = {name: chosen[name] for name in list(CHOICES)[:6]}
    return X, weight, parameters | {"max_iter": STEPS, "n_neighbors": NEIGHBOURS, "random_state": 1}


@cache
def expected(seed, steps):
    """Return the positions, walk lengths and clumps."""
    X, weight, parameters = case(seed)
    owner = np.repeat(np.arange(ROWS), 1 if weight is None else weight)
    start, metric = oracle.embedded(X[owner].tolist(), parameters["metric"])
    dice = 1 if parameters["method"] == "rw2" else None
    walk = oracle.walk(
        start, steps, NEIGHBOURS, "auto", parameters["transition"], dice, metric, owner.tolist()
    )
    _, _, lengths, positions = zip(*walk, strict=True)
    clump = oracle.clumps(start, positions[-1], metric, NEIGHBOURS)
    return owner, np.array(positions[-1]), lengths, clump


def test_the_draws_hold_every_pair_of_choices():
    drawn = list(map(draw, range(DRAWS)))
    for one in CHOICES:
        for other in CHOICES.keys() - {one}:
            pairs = {(chosen[one], chosen[other]) for chosen in drawn}
            assert len(pairs) == len(CHOICES[one]) * len(CHOICES[other])


@pytest.mark.parametrize("seed", range(DRAWS))
def test_every_engine_agrees_with_the_oracle(engine, seed):
    check(engine, seed)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_the_dense_engine_agrees_with_the_oracle(seed):
    check({"engine": "dense"}, seed)


def check(engine, seed):
    X, weight, parameters = case(seed)
    model = fit(X, 3 if parameters["merge"] else None, weight, **parameters, **engine)
    one_step = (parameters["stop"], parameters["merge"]) == ("auto", "graph")
    # A short walk ends early once its particles crowd together.
    assert model.n_iter_ in ([1] if one_step else [2, 3] if parameters["stop"] == "auto" else [3])
    owner, positions, lengths, clump = expected(seed, model.n_iter_)
    tolerance, shown = 1e-9 if X.dtype == np.float64 else 1e-4, positions
    if parameters["metric"] == "haversine":
        x, y, z = positions.T
        shown = np.c_[np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]
    assert_close(model.positions_[owner], shown, tolerance)
    assert model.walk_lengths_ == pytest.approx(lengths, rel=100 * tolerance)
    if parameters["merge"] is None:
        assert same_partition(model.labels_[owner], clump)
    assert_equal(model.labels_, fit(X, model.n_clusters, weight, **parameters).labels_)
