"""The CUDA engine. `nox -s emulated` runs these without a GPU."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rwcluster
from benchmarks import registers
from benchmarks.generated_data import embeddings
from rwcluster import _constants
from rwcluster._arrays.backend import Backend
from rwcluster._arrays.segments import segment_sum
from rwcluster._engines.cuda import launch
from rwcluster._neighbours import blocks
from rwcluster._prepare.checks import MOST_ROWS

from ..helpers import assert_close, assert_equal, blobs, fit, start

X = blobs(400, gap=4)[0]


@pytest.mark.parametrize("architecture", registers.ARCHITECTURES)
@pytest.mark.parametrize("columns", [2, 16])
def test_float32_kernels_spill_nothing_and_loop_in_single_precision(architecture, columns):
    pytest.importorskip("cupy")
    found = {}
    for parts in launch.MODULES:
        found |= registers.compiled(parts, np.float32, columns, architecture)
    assert {"find_nearest", "step_rw1", "select_nearest", "make_offers"} < set(found)
    assert max(found[name][0] for name in ("select_nearest", "search_cells")) <= 40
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
    monkeypatch.setattr("rwcluster._engines.cuda.check._passed", {})


@pytest.mark.usefixtures("_unchecked")
@pytest.mark.parametrize(
    ("right", "wrong", "named"),
    [
        ("inputs.degree[j] * inputs.first_degree[j]", "inputs.degree[j]", "rw1 step"),
        ("++rolled[low];", "--rolled[low];", "rw2 step"),
        ("max(entering, before)", "entering", "float32 selection"),
        ("square[lane()][n];", "square[n][lane()];", "float32 selection"),
        ("scale[row] = step /", "scale[row] = step / 2 /", "8-bit selection, 8-bit close pairs"),
        ("fma(*point - query[axis],", "fma(*point,", "float32 cells"),
        ("- 2 * (float)product", "- (float)product", "8-bit cells"),
        ("if (j <= i || !query.active)", "if (j < i || !query.active)", "pairs"),
        (
            "first(int item) const { return apart[item]",
            "first(int item) const { return 0",
            "listed",
        ),
        ("atomicMin(found + pair, key)", "atomicMin(found + pair, key << 32 >> 32)", "gaps"),
        ("even >= run - 1", "even > run", "spacing"),
        ("* discounted_mass[j]", "", "borders"),
        ("const int KEPT = 16;", "const int KEPT = ;", "CompileException"),
    ],
)
def test_cupy_falls_back_from_a_planted_fault(cupy, monkeypatch, right, wrong, named):
    options = {"method": "rw2", "search": "approximate", "random_state": 0}
    source, X = launch.source, blobs(400, 5, gap=4)[0]
    assert source(tuple({part for parts in launch.MODULES for part in parts})).count(right) == 1
    monkeypatch.setattr(launch, "source", lambda parts: source(parts).replace(right, wrong))
    with pytest.warns(UserWarning, match=f"failed their check.*{named}"):
        model = fit(cupy.asarray(X), **options)
    assert model.engine_ == "array"
    assert_equal(model.labels_, fit(X, **options).labels_)


def test_cupy_picks_the_kernels_and_a_small_grid_strides(cupy, monkeypatch):
    monkeypatch.setattr(launch, "_MOST_BLOCKS", 1)
    monkeypatch.setattr("rwcluster._engines.cuda.tree._VALUES_A_LAUNCH", 128)
    found, expected = (fit(rows, method="rw2", random_state=0) for rows in (cupy.asarray(X), X))
    assert found.engine_ == "compiled"
    assert_close(found.positions_, expected.positions_)


def test_cupy_gives_the_cpus_result_on_a_large_input(cupy):
    points, _ = blobs(12_000, count=5, gap=3.5)
    found, expected = (fit(rows, noise=True) for rows in (cupy.asarray(points), points))
    assert_equal(found.labels_, expected.labels_)
    assert_equal(found.cut(9), expected.cut(9))
    assert_close(found.probabilities_, expected.probabilities_, 1e-4)


@pytest.mark.filterwarnings("ignore:The walk has not converged")
@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_cupy_walks_on_by_products_in_many_columns(cupy, method):
    points = blobs(300, 24, gap=4)[0]
    options = {"method": method, "random_state": 0, "merge": "centroid", "memory_limit": "2MB"}
    options |= {"stop": "converged", "max_iter": 3}
    found, expected = (fit(rows, 3, **options) for rows in (cupy.asarray(points), points))
    assert found.n_iter_ == 3
    assert_close(found.positions_, expected.positions_)
    assert_equal(found.labels_, expected.labels_)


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


def test_cupy_multiplies_each_pair_of_blocks_once_and_sorts_no_tile(cupy, emulator, monkeypatch):
    from rwcluster._engines.cuda import products

    sizes, multiply = [], blocks.matmul
    given = cupy.asarray(np.random.default_rng(0).normal(size=(512, 20)), np.float32)
    monkeypatch.setattr(products.CudaSelection, "side", 64)
    monkeypatch.setattr(blocks, "matmul", lambda a, b: sizes.append(len(a)) or multiply(a, b))
    with emulator.measure() as usage:
        start(given, engine="compiled", n_neighbors=100)
    assert sizes == [64] * (8 * 9 // 2)
    assert sum(n for name, n in usage.library_calls.items() if "sort" in name) < 10


@pytest.mark.parametrize("refused", [False, True])
@pytest.mark.parametrize("search", ["exact", "approximate"])
def test_cupy_multiplies_in_eight_bits_unless_cublas_refuses(cupy, monkeypatch, search, refused):
    cublas = cupy.cuda.cublas
    calls, multiply = [], cublas.gemmStridedBatchedEx

    def watched(*arguments):
        if arguments[8] == 3:  # int8
            calls.append(arguments)
            if refused:
                raise cublas.CUBLASError(15)  # not supported
        multiply(*arguments)

    points = embeddings(701, 70, clusters=3)[0]
    monkeypatch.setattr(_constants, "CELL_ROWS", 32)
    monkeypatch.setattr("rwcluster._neighbours.screen._LEAST_WORK", 0)
    monkeypatch.setattr("rwcluster._neighbours.screen._Sample.measuring", lambda *_: 0)
    monkeypatch.setattr(cublas, "gemmStridedBatchedEx", watched)
    found, expected = (fit(rows, search=search) for rows in (cupy.asarray(points), points))
    assert found.engine_ == "compiled"
    assert any(arguments[3] > 150 or arguments[20] > 8 for arguments in calls)  # not the self-check
    assert_equal(found.labels_, expected.labels_)
    assert_close(found.positions_, expected.positions_, 1e-5)


def test_cupy_steps_from_the_table_in_ten_columns(cupy, emulator, monkeypatch):
    monkeypatch.setattr("rwcluster._neighbours.search._TREE_SHARE", 2)
    points = blobs(1500, 10, gap=4)[0]
    with emulator.measure() as usage:
        found = fit(cupy.asarray(points), engine="compiled")
    assert "listed_step_rw1" in usage.launches_by_name()
    assert not {"step_rw1", "count_degrees"} & set(usage.launches_by_name())
    assert_close(found.positions_, fit(points).positions_)


def test_cupy_sums_few_segments_without_a_crowd_on_one_address(cupy, emulator):
    values, segment = cupy.ones((40_000, 2)), cupy.arange(40_000) // 20_000
    with emulator.configured(costs=True), emulator.measure() as usage:
        assert_equal(segment_sum(values, segment, 2), [[20_000] * 2] * 2)
    assert max(work.hottest for work in usage.work) < 20_000 / 10


def test_cupy_finds_room_for_many_borders(cupy, monkeypatch):
    monkeypatch.setattr("rwcluster._engines.cuda.borders._SLOTS_A_GROUP", 1)
    found = fit(cupy.asarray(X), engine="compiled")
    assert_close(found.linkage()[:, 2:], fit(X).linkage()[:, 2:], 1e-4)


def test_cupy_orders_rows_as_a_tree(cupy):
    from rwcluster._engines.cuda.order import spatial_order

    points = np.random.default_rng(0).random((5000, 2))
    order = spatial_order(cupy.asarray(points), 1).get()
    assert_equal(np.sort(order), np.arange(5000))
    for size in (32, 256, 2048):  # the boxes of each level do not overlap
        cells = points[order][: 5000 // size * size].reshape(-1, size, 2)
        assert np.ptp(cells, axis=1).prod(axis=1).sum() < 1


def test_no_cupy_kernel_has_a_race(cupy, emulator, monkeypatch):
    monkeypatch.setattr(_constants, "MOST_GROUPS", 100)
    monkeypatch.setattr(_constants, "CELL_ROWS", 32)
    monkeypatch.setattr("rwcluster._neighbours.screen._LEAST_WORK", 0)
    monkeypatch.setattr("rwcluster._engines.cuda.products.CudaSelection.side", 128)
    wide, fits = embeddings(600, 70, clusters=3)[0], []
    for method in ("rw1", "rw2"):
        fits += [(blobs(1100)[0], {"method": method}), (blobs(400, 5)[0], {"method": method})]
    fits += [(blobs(300, 5)[0], {"merge": None}), (wide, {"search": "approximate"}), (wide, {})]
    fits += [
        (wide[:200], {"n_neighbors": 70}),
        (wide[:255], {}),
        (wide[:300], {"n_neighbors": 280}),
        (wide[:100] > 0, {"metric": "jaccard"}),
    ]
    with emulator.configured(races=True), emulator.measure() as usage:
        for points, options in fits:
            fit(cupy.asarray(points, np.float32), engine="compiled", random_state=0, **options)
    assert not usage.races
    sources = "".join(path.read_text() for path in Path(rwcluster.__file__).parent.rglob("*.cu"))
    kernels = set(re.findall(r"^(?:\w*KERNEL|extern .* void) (\w+)\(", sources, re.MULTILINE))
    assert len(kernels) > 35
    assert not kernels - set(usage.launches_by_name())


def test_cupy_searches_all_cells_in_a_few_launches(cupy, emulator, monkeypatch):
    given, launches = cupy.asarray(blobs(1500, 20)[0], np.float32), []
    for rows in (64, 4):
        monkeypatch.setattr(_constants, "CELL_ROWS", rows)
        with emulator.measure() as usage:
            walker = start(given, engine="compiled", search="approximate")
        assert walker.neighbourhood.finder.way == "approximate"
        launches.append(usage.launches.total() + usage.library_calls.total())
    assert launches[1] < min(1.2 * launches[0], 1000)


def test_cupy_compiles_few_modules_for_a_first_fit(emulator):
    code = (
        "import cupy, emulated_gpu, rwcluster, tests.helpers\n"
        "X = cupy.asarray(tests.helpers.blobs(6000)[0].astype('f4'))\n"
        "with emulated_gpu.measure() as usage: rwcluster.RandomWalkClustering().fit(X)\n"
        "print(usage.modules)"
    )
    assert 2 < int(subprocess.check_output([sys.executable, "-c", code])) <= 40


def test_cupy_counts_the_reserve_of_another_allocator(cupy, emulator):
    pool, other = cupy.get_default_memory_pool(), cupy.cuda.MemoryPool()
    pool.free_all_blocks()

    def allocate(size):
        return (other if size < 63e6 else pool).malloc(size)

    with emulator.configured(memory=pool.total_bytes() + 64e6):
        other.malloc(63_900_000)  # as RMM's pool does, it takes nearly all and keeps it
        with cupy.cuda.using_allocator(allocate):
            assert 50e6 < Backend.named("cupy").free_memory() < 64e6
            assert_equal(fit(cupy.asarray(blobs(9000)[0])).labels_, fit(blobs(9000)[0]).labels_)
    other.free_all_blocks()
