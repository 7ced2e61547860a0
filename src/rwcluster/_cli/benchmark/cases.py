"""The sizes that are timed, and their data."""

from typing import NamedTuple

import numpy as np

from ..._arrays.typing import HostArray

CLUSTERS = 10
_FEW_COLUMNS = 16
_INNER_COLUMNS = 24  # embeddings vary along far fewer directions than they have columns
_GAP = 20.0  # standard deviations, so that no row's cluster is in doubt


class Case(NamedTuple):
    rows: int
    columns: int

    def __str__(self) -> str:
        return f"{self.rows:,} x {self.columns}"

    @property
    def wide(self) -> bool:
        return self.columns > _FEW_COLUMNS


# Each width's sizes rise, and the cheap cases come first.
CASES = (
    Case(10_000, 2),
    Case(3_000, 384),
    Case(100_000, 2),
    Case(20_000, 384),
    Case(1_000_000, 2),
    Case(100_000, 384),
)


def generate(case: Case) -> tuple[HostArray, HostArray]:
    """Return float32 rows of shape (rows, columns), and the Gaussian that each came from."""
    rng = np.random.default_rng(0)
    truth = rng.permutation(case.rows) % CLUSTERS
    inner = min(case.columns, _INNER_COLUMNS)
    X = rng.standard_normal((case.rows, inner), np.float32)
    if not case.wide:
        X[:, :2] += _GAP * np.column_stack(np.divmod(truth, 4))
        return X, truth
    X[np.arange(case.rows), truth] += _GAP
    X = X @ np.linalg.qr(rng.normal(size=(case.columns, inner)))[0].T.astype(np.float32)
    X += 0.05 * rng.standard_normal(X.shape, np.float32)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X, truth
