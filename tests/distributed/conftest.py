import pytest

from rwcluster._distributed.cluster import local_cluster


@pytest.fixture(scope="module")
def client():
    """Two worker processes."""
    with local_cluster(2, 2 * 10**9) as started:
        yield started
