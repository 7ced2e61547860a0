"""The CUDA engine. `nox -s emulated` runs these without a GPU."""

import os
import re

import numpy as np
import pytest

from benchmarks import registers
from rwcluster._engines.cuda import launch
from rwcluster._prepare.checks import MOST_ROWS

from .helpers import assert_close, assert_equal, blobs, fit

X = blobs(400, gap=4)[0]


@pytest.mark.parametrize("architecture", registers.ARCHITECTURES)
@pytest.mark.parametrize("columns", [2, 16])
def test_float32_kernels_spill_nothing_and_loop_in_single_precision(architecture, columns):
    pytest.importorskip("cupy")
    found = {}
    for parts in (launch.TREE, launch.ROWS):
        found |= registers.compiled(parts, np.float32, columns, architecture)
    assert {"find_nearest", "step_rw1", "select_nearest", "make_offers"} < set(found)
    for name, (_, spilled, local, ptx) in found.items():
        assert (spilled, local) == (0, 0), name
        # Only the rules are worked out in double precision, once.
        assert len(re.findall(r"\b(?:add|sub|mul|fma|div|sqrt)[.a-z]*\.f64", ptx)) <= 4, name


@pytest.mark.parametrize("warps", [1, 5, 50_000_000, MOST_ROWS])
def test_launch_shapes_are_valid(warps):
    (grid,), (block,) = launch.launch_shape(warps)
    assert 1 <= grid <= 2**31 - 1
    assert min(warps, 2**15) * 32 <= grid * block < 2**32


@pytest.fixture
def _unchecked(cupy, monkeypatch):
    monkeypatch.setattr("rwcluster._engines.cuda.check._verdicts", {})


@pytest.mark.usefixtures("_unchecked")
@pytest.mark.parametrize(
    ("right", "wrong", "named"),
    [
        ("field.degree[j] * field.first_degree[j]", "field.degree[j]", "rw1 step"),
        ("max(entering, before)", "entering", "selection"),
        ("first + lane() < end &&", "", "cells"),
        ("const int KEPT = 16;", "const int KEPT = ;", "CompileException"),
    ],
)
def test_cupy_falls_back_from_a_planted_fault(cupy, monkeypatch, right, wrong, named):
    source = launch.source
    assert (source(launch.TREE) + source(launch.ROWS)).count(right) == 1
    monkeypatch.setattr(launch, "source", lambda parts: source(parts).replace(right, wrong))
    with pytest.warns(UserWarning, match=f"failed their check.*{named}"):
        model = fit(cupy.asarray(X))
    assert model.engine_ == "array"
    assert_equal(model.labels_, fit(X).labels_)


def test_cupy_picks_the_kernels_and_a_small_grid_strides(cupy, monkeypatch):
    monkeypatch.setattr(launch, "_MOST_BLOCKS", 1)
    found, expected = (fit(rows, method="rw2", random_state=0) for rows in (cupy.asarray(X), X))
    assert found.engine_ == "compiled"
    assert_close(found.positions_, expected.positions_)


def test_cupy_gives_the_cpus_result_on_a_large_input(cupy):
    points, _ = blobs(12_000, count=5, gap=3.5)
    found, expected = (fit(rows, noise=True) for rows in (cupy.asarray(points), points))
    assert_equal(found.labels_, expected.labels_)
    assert_equal(found.cut(9), expected.cut(9))
    assert_close(found.probabilities_, expected.probabilities_, 1e-4)


def test_cupy_on_a_stream_of_its_own(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        given = cupy.asarray(X)
        assert_equal(fit(given).predict(given), fit(X).labels_)


def test_cupy_computes_on_the_device_that_holds_the_data(cupy):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is one device")
    with cupy.cuda.Device(1):
        given = cupy.asarray(X)
    model = fit(given)
    for array in (model.labels_, model.probabilities_, model.cut(2), model.predict(given)):
        assert array.device.id == 1
    assert cupy.cuda.Device().id == 0
    assert_equal(model.predict(cupy.asarray(X)), fit(X).labels_)


@pytest.fixture
def emulator(cupy):
    if "EMULATED_GPU" not in os.environ:
        pytest.skip("only an emulated device counts its traffic")
    return pytest.importorskip("emulated_gpu")


def test_cupy_keeps_the_rows_on_the_device(cupy, emulator):
    given = cupy.asarray(blobs(60_000, gap=4)[0], np.float32)
    fit(given[:100])
    with emulator.measure() as fitting:
        model = fit(given, noise=True)
    assert fitting.downloaded_bytes < 600_000  # the graph of groups, whatever the rows
    assert fitting.waits < 100
    with emulator.measure() as later:
        model.cut(2), model.predict(given[:5000], return_probabilities=True)
    assert later.downloaded_bytes + later.uploaded_bytes < 30_000


@pytest.mark.parametrize("columns", [2, 40])
def test_cupy_in_a_small_device_memory(cupy, emulator, columns):
    points = blobs(20_000 // columns + 1000, columns)[0].astype(np.float32)
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    with emulator.configured(memory=pool.total_bytes() + 16e6):
        assert_equal(fit(cupy.asarray(points)).labels_, fit(points).labels_)
        with pytest.raises(MemoryError, match="on the device"):
            fit(cupy.arange(500_000.0).reshape(-1, 2))
