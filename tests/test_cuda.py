"""The CUDA kernels without a GPU. The engine tests also run them on the CPU."""

import numpy as np
import pytest

from rwcluster._engines import make_engine
from rwcluster._engines.cuda import launch
from rwcluster._prepare.particles import MOST_ROWS, Particles

from . import cuda_on_cpu
from .helpers import assert_close, assert_equal, blobs, fit, states

X = blobs(400, gap=4)[0]
CUDA = {"backend": "cupy", "engine": "compiled"}


@pytest.fixture(autouse=True)
def _stand_in(monkeypatch):
    cuda_on_cpu.install(monkeypatch)


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
@pytest.mark.parametrize(("dtype", "columns"), [(np.float32, 2), (np.float64, 64)])
def test_nvrtc_compiles_the_kernels(architecture, dtype, columns):
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    program = nvrtc.createProgram(launch.source(), "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(
            program, [*launch.options(np.dtype(dtype), columns), f"-arch={architecture}"]
        )
    finally:
        assert not nvrtc.getProgramLog(program).strip("\0 \n")
    names = cuda_on_cpu.kernel_names(launch.source())
    assert len(names) == 6
    assert all(f".entry {name}(".encode() in nvrtc.getPTX(program) for name in names)
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")


def assert_agrees(method):
    found, expected = (fit(X, method=method, random_state=0, **options) for options in (CUDA, {}))
    assert_close(found.positions_, expected.positions_)
    assert_equal(found.labels_, expected.labels_)


@pytest.mark.parametrize(
    ("method", "right", "wrong"),
    [
        ("rw1", "degree[j] * first_degree[j]", "degree[j] * degree[j]"),
        ("rw1", "j < first + LEAF &&", "j < first + LEAF - 1 &&"),
        ("rw2", "0x735A2D97u", "0x735A2D95u"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, method, right, wrong):
    assert_agrees(method)
    source = launch.source()
    assert source.count(right) == 1
    monkeypatch.setattr(launch, "source", lambda: source.replace(right, wrong))
    with pytest.raises(AssertionError):
        assert_agrees(method)


def test_an_argument_of_the_wrong_type_is_caught(monkeypatch):
    source = launch.source().replace("double reach, real* degree", "float reach, real* degree")
    monkeypatch.setattr(launch, "source", lambda: source)
    with pytest.raises(TypeError, match="count_degrees takes"):
        states(X, 1, **CUDA)


@pytest.mark.parametrize("rows", [1, 129, 50_000_000, MOST_ROWS])
def test_launch_shapes_are_valid(rows):
    (grid,), (block,) = launch.launch_shape(rows)
    assert 1 <= grid <= 2**31 - 1
    assert block % 32 == 0
    assert min(rows, 2**20) <= grid * block < 2**32


def test_a_small_grid_strides_over_all_rows(monkeypatch):
    monkeypatch.setattr(launch, "_MOST_BLOCKS", 1)
    assert_agrees("rw2")


def test_auto_picks_the_array_engine_on_cupy():
    particles = Particles.of(X, None, "euclidean", 1)
    assert make_engine(particles, fit(X)._settings(), cuda_on_cpu.BACKEND, 2**20, 1).name == "array"
