"""The shuffle, the medians and the plan by themselves, and the cluster that we start."""

import socket
import ssl
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import distributed
import numpy as np
import psutil
import pytest

from rwcluster._distributed import plan
from rwcluster._distributed.medians import Ordered, medians
from rwcluster._distributed.packing import PackedTable
from rwcluster._distributed.partitions import RowValues
from rwcluster._distributed.regions import Region
from rwcluster._distributed.shuffle import Messages, Shuffle, count_messages
from rwcluster._distributed.summary import uniform_hash
from rwcluster._distributed.tasks import each
from rwcluster._neighbours.table import Neighbours

from ..helpers import assert_equal


@pytest.mark.cluster
@pytest.mark.parametrize(("senders", "receivers"), [(1, 1), (3, 40), (40, 3), (19, 23)])
def test_messages_reach_their_receivers(client, senders, receivers):
    to = np.random.default_rng(senders).integers(receivers, size=(senders, 20))
    messages = each(Messages, list(to), list(np.arange(to.size).reshape(to.shape)))
    counted = count_messages(messages, receivers).value()
    assert_equal(counted.rows, np.bincount(to.ravel(), minlength=receivers))
    for shuffle in (Shuffle(receivers), counted.shuffle(senders)):
        for receiver, received in enumerate(shuffle.deliver(messages).fetch()):
            assert_equal(np.sort(received), np.flatnonzero(to.ravel() == receiver))


@pytest.mark.cluster
def test_medians_are_exact(client):
    rng = np.random.default_rng(0)
    series = [
        rng.normal(size=900) * 1e5,
        rng.integers(3, size=900),
        np.r_[np.ones(300), [np.inf] * 600],
    ]
    weight, parts = (
        rng.integers(1, 9, 900),
        [slice(0, 0), slice(0, 1), slice(1, 500), slice(500, 900)],
    )
    ordered = [[Ordered.of(v[s], w) for v in series for w in (None, weight[s])] for s in parts]
    expected = [np.median(np.repeat(values, w)) for values in series for w in (1, weight)]
    assert medians(each(list, ordered)) == expected


def test_boxes_find_every_box_within_reach():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.normal(size=(2000, 2)), rng.integers(2, size=2000)])
    boxes = plan._boxes(points, np.ones(2000), 100)
    owner, reach = boxes.route(points, None).owner, rng.exponential(0.3, 2000)
    assert 60 < np.bincount(owner).min() <= np.bincount(owner).max() < 150
    gap = np.maximum(boxes.low - points[:, None], points[:, None] - boxes.high).clip(0)
    near = np.linalg.norm(gap, axis=2) <= reach[:, None]
    assert near[np.arange(2000), owner].all()
    for box in range(boxes.partitions):
        own = near[owner == box] & (np.arange(boxes.partitions) != box)
        found = boxes.boxes_within(points[owner == box], box, reach[owner == box])
        assert sorted(zip(*found, strict=True)) == sorted(zip(*np.nonzero(own), strict=True))


def test_a_packed_table_loses_no_far_neighbour():
    other = np.random.default_rng(0).integers(70_000, size=(70_000, 2), dtype=np.int32)
    context = SimpleNamespace(settings=SimpleNamespace(metric="euclidean"), columns=2)
    packed = PackedTable.of(Neighbours(other, None), context)
    assert 0 < len(packed.far) < len(other)
    assert_equal(packed.other(), other)


def test_row_numbers_may_pass_32_bits():
    row = np.array([5, 2**32 + 5, 2**40 + 5])
    assert len(set(uniform_hash(row))) == 3
    assert_equal(RowValues(row, row).to_blocks(np.array([0, 2**32, 2**33, 2**41])).to, [0, 1, 2])
    region = Region(None, None, row[::-1], np.array([2, 1, 0], np.int32), None)
    assert region.key.dtype == np.int32
    assert_equal(np.argsort(region.key), [2, 1, 0])
    assert_equal(region.index_of(np.array([2**32 + 5, 2**33 + 5]), -1), [1, -1])


@pytest.mark.cluster
def test_our_cluster_lets_nobody_else_in(client):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert not Path(client.security.tls_client_key).parent.stat().st_mode & 0o077

    stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
    for address in (client.scheduler.address, *client.nthreads()):
        assert address.startswith("tls://")
        plain = socket.create_connection(distributed.comm.get_address_host_port(address), 20)
        with plain, pytest.raises((ssl.SSLError, ConnectionError)):
            greeting(stranger, plain)

    port = client.cluster.scheduler.http_server.port
    with pytest.raises(HTTPError, match="404") as refusal:
        build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/json/identity.json")
    refusal.value.close()


def greeting(context, plain):
    with context.wrap_socket(plain) as secured:
        if not secured.recv(1):
            raise ConnectionError
