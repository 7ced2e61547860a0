from unittest.mock import patch

import pytest

from rwcluster._distributed.cluster import local_cluster


@pytest.fixture(scope="module")
def client():
    """Two worker processes, which keep most results on disk."""
    with (
        patch("rwcluster._distributed.cluster._STORED_SHARE", 0.001),
        local_cluster(2, 2 * 10**9) as started,
    ):
        yield started


@pytest.fixture(autouse=True)
def _each_key_has_one_task(caplog):
    """The scheduler only logs it if Dask has fused a task that it knows, which can deadlock."""
    caplog.set_level("WARNING", "distributed.scheduler")
    yield
    assert not [line for line in caplog.get_records("call") if "run_spec" in line.getMessage()]
