"""The speed suite's cases in many columns."""

from functools import lru_cache

import numpy as np
import pytest
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from rwcluster import RandomWalkClustering

from . import public_data
from .generated_data import embeddings

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL, FASHION, LESS, MILLION = "10,000 x 384", "70,000 x 784", "100,000 x 384", "1,000,000 x 384"
TEXTS = "37,175 x 384"


def cases(*names):
    return [pytest.param(name, marks=[pytest.mark.full] * (name != SMALL)) for name in names]


@lru_cache(1)
def data(case):
    try:
        if case == SMALL:
            X, (y,) = public_data.real()["text_stackoverflow"]
            return X, y
        if case in (TEXTS, FASHION):
            return public_data.texts() if case == TEXTS else public_data.fashion()
    except public_data.MissingDataError as error:
        pytest.skip(str(error))
    return embeddings(int(case.split()[0].replace(",", "")), 384)


def cluster(measure, case, name, make):
    X, y = data(case)
    work = (lambda: make().fit_predict(X)), (lambda: make().fit(X[:20_000]))
    labels, record = measure(case, name, *work, 3 if case == SMALL else 1)
    record["ari"], record["input bytes"] = adjusted_rand_score(y[y >= 0], labels[y >= 0]), X.nbytes
    if case == TEXTS:  # the pooled sets share topics, so their ARI is near 0.1 for every method
        assert adjusted_mutual_info_score(y[y >= 0], labels[y >= 0]) > 0.4
    else:
        assert record["ari"] > 0.1


@pytest.mark.parametrize("case", cases(SMALL, TEXTS, FASHION))
def test_exact(measure, case):
    cluster(measure, case, "rwcluster", RandomWalkClustering)


@pytest.mark.parametrize("case", cases(SMALL, TEXTS, FASHION))
def test_matrix_product(measure, case):
    X = data(case)[0]
    tile = np.empty((2000, len(X)), np.float32)

    def multiply(last=None):
        for first in range(0, last or len(X), len(tile)):
            rows = X[first : first + len(tile)]
            np.matmul(rows, X.T, out=tile[: len(rows)])

    measure(case, "matrix product", multiply, lambda: multiply(1), 3 if case == SMALL else 1)
    assert tile[(len(X) - 1) % len(tile), -1] == pytest.approx(X[-1] @ X[-1], rel=1e-4)


@pytest.mark.parametrize("name", ["rwcluster, approximate", "EVoC"])
@pytest.mark.parametrize("case", cases(SMALL, TEXTS, FASHION, LESS, MILLION))
def test_approximate(measure, case, name):
    if name == "EVoC":
        cluster(measure, case, name, pytest.importorskip("evoc").EVoC)
    else:
        cluster(measure, case, name, lambda: RandomWalkClustering(search="approximate"))
