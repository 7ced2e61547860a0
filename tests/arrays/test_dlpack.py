"""PyTorch and JAX arrays reach the kernels without a copy, and results return the same way."""

import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import rwcluster
from rwcluster import _fit
from rwcluster._arrays import backend as backends
from rwcluster._arrays import dlpack
from rwcluster._arrays.backend import Backend, to_host
from rwcluster._engines import place_of

from ..helpers import assert_equal, blobs, fit, same_partition, with_gaps
from ..runtime.test_processes import python
from . import stand_ins

X, LABEL = blobs(150, 3)
X = X.astype(np.float32)
WEIGHT = (np.arange(150) % 4).astype(np.float32)
ARRAYS = "labels_ probabilities_ positions_ cluster_centers_ cluster_support_ walk_lengths_".split()


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["torch", "jax"])
def convert(request):
    """Copy a NumPy array to one of the two libraries, on the CPU."""
    library = pytest.importorskip(request.param)
    if request.param == "torch":
        return library.tensor
    return lambda values: library.numpy.array(values, device=library.devices("cpu")[0])


@pytest.fixture(params=["torch", "jax"])
def stand_in(request, cupy, monkeypatch):
    return stand_ins.install(request.param, cupy, monkeypatch)


@pytest.fixture
def prepared(monkeypatch):
    """The rows that each fit has given to stage 1."""
    seen, prepare = [], _fit.prepare
    monkeypatch.setattr(
        _fit, "prepare", lambda rows, *rest: seen.append(rows) or prepare(rows, *rest)
    )
    return seen


def address(array):
    return array.data_ptr() if hasattr(array, "data_ptr") else array.unsafe_buffer_pointer()


def place(data, **parameters):
    return place_of(rwcluster.RandomWalkClustering(**parameters)._settings(), data)


def every_result(rows, weight, complete=None, **parameters):
    model = fit(rows, sample_weight=weight, **parameters)
    assert model.engine_ == "compiled"
    found = [getattr(model, name) for name in ARRAYS]
    found += [*model.predict(rows, True), model.predict_proba(rows), model.cut(2)]
    (state,) = rwcluster.walk(rows if complete is None else complete, sample_weight=weight)
    found += [*model.exemplars_, state.positions, state.degree, state.target, state.probability]
    model.partial_fit(rows[:31])
    assert model.engine_ == "compiled"
    return [*found, *(getattr(model, name) for name in ARRAYS)]


def test_the_kernels_read_the_inputs_own_memory(convert, prepared):
    given, weight = convert(X), convert(WEIGHT)
    assert fit(given).engine_ == "compiled"
    next(rwcluster.walk(given))
    assert [rows.ctypes.data for rows in prepared] == [address(given)] * 2
    assert Backend.named("numpy").borrow(weight).ctypes.data == address(weight)


@pytest.mark.parametrize("missing", ["error", "nearest"])
def test_every_result_is_numpys_in_the_inputs_library(convert, missing):
    rows = X if missing == "error" else with_gaps(X, 0.03)
    given, weight = convert(rows), convert(WEIGHT)
    expected = every_result(rows, WEIGHT, X, missing=missing)
    results = every_result(given, weight, convert(X), missing=missing)
    for found, wanted in zip(results, expected, strict=True):
        assert (type(found), found.device) == (type(given), given.device)
        assert found.dtype == convert(wanted).dtype
        assert_equal(found, wanted)
    assert_equal(given, rows)
    assert_equal(weight, WEIGHT)


def test_a_model_is_pickled_and_saved(convert, tmp_path):
    model = fit(given := convert(X))
    model.save(tmp_path / "model.rwc")
    pickled = pickle.loads(pickle.dumps(model))
    assert type(pickled.labels_) is type(pickled.cut(2)) is type(given)
    for again in (pickled, rwcluster.load(tmp_path / "model.rwc")):
        labels = again.predict(given)
        assert type(labels) is type(given)
        assert_equal(labels, model.labels_)


@pytest.mark.parametrize("parameters", [{}, {"max_iter": 0}], ids=str)
def test_neither_input_nor_results_alias_the_model(torch, parameters):
    model, expected = fit(given := torch.tensor(X), **parameters), fit(X, **parameters)
    results = [getattr(model, name) for name in ARRAYS]
    for tensor in (*results, *model.predict(given, True), model.cut(3), *model.exemplars_):
        tensor.zero_()
    assert_equal(given, X)
    given.zero_()
    assert_equal(model.predict_proba(X), expected.predict_proba(X))
    assert_equal(model.cut(2), expected.cut(2))


def test_results_are_shared_unless_their_layout_forbids_it(convert):
    home, table = Backend.of(convert(X)), np.arange(64, dtype=np.float32).reshape(16, 4)
    buffer = np.zeros(128, np.float32)
    aligned = buffer[-buffer.ctypes.data % 64 // 4 :][:64]
    assert address(home.bring(aligned)) == aligned.ctypes.data
    repeated = np.broadcast_to(table[0], (3, 4))
    for values in (table[::-1], table[:1][::-1], table[:, :2], table[1:], table[:0], repeated):
        assert_equal(home.bring(values), values)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float8_e5m2", "int32", "uint8", "bool"])
def test_other_types_are_converted(convert, dtype):
    given = convert(abs(X - 1).round())
    xp = Backend.of(given).xp
    given = xp.astype(given, getattr(xp, dtype))
    plain = to_host(xp.astype(given, xp.float32)).astype("f4" if "float" in dtype else "f8")
    model, expected = fit(given), fit(plain)
    assert_equal(model.labels_, expected.labels_)
    assert_equal(model.positions_, convert(expected.positions_))
    assert_equal(model.predict(given), expected.labels_)


def test_integers_need_no_float64_to_be_searched_for_gaps(convert):
    whole = (100 * X).astype(np.int32)
    assert_equal(fit(convert(whole), missing="drop").labels_, fit(whole).labels_)


def test_unusual_tensors(torch, prepared):
    class Subclass(torch.Tensor):
        pass

    plain, expected = torch.tensor(X), fit(X)
    negated = torch.complex(plain, -plain).conj().imag
    assert negated.is_neg()
    views = [torch.nn.Parameter(plain), plain.T.contiguous().T, plain.repeat(1, 2)[:, 3:]]
    for given in (negated, plain.as_subclass(Subclass), *views):
        model = fit(given, sample_weight=torch.ones(1, requires_grad=True).expand(len(X)))
        assert_equal(model.positions_, expected.positions_)
        assert not model.positions_.requires_grad
    assert [rows.ctypes.data for rows in prepared[-3:]] == list(map(address, views))
    with torch.inference_mode():
        assert_equal(fit(plain + 0).labels_, expected.labels_)


def test_bad_arrays_are_named(convert):
    for rows, cause in [
        (X + 1j, "Complex data"),
        (X[:, 0], "Expected 2D"),
        (X[:0], "0 sample"),
        (with_gaps(X), "NaN, first at row"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fit(convert(rows))


def test_a_sparse_tensor_is_named(torch):
    with pytest.raises(TypeError, match="to_dense"):
        fit(torch.tensor(X).to_sparse())


def test_some_settings_keep_a_tensor_on_pytorch(torch, prepared):
    def rule(probability, distance, eligible):
        return torch.where(eligible, probability, -1).argmax(1)

    def metric(A, B):
        return (A[:, None] - B).abs().sum(-1)

    named = [{"backend": "torch"}, {"engine": "array"}, {"engine": "dense"}]
    for parameters in [*named, {"method": rule}, {"metric": metric}]:
        model = fit(given := torch.tensor(X), **parameters)
        assert isinstance(prepared[-1], torch.Tensor)
        assert same_partition(model.predict(given), LABEL)
        assert isinstance(model._fitted.label, torch.Tensor)


@pytest.mark.parametrize(
    ("device", "hip", "cause"),
    [("mps", None, "NVIDIA"), ("cuda:0", "6.4", "NVIDIA"), ("cuda:0", None, "pip install")],
)
def test_a_gpu_with_no_kernels_stays_with_pytorch(torch, monkeypatch, device, hip, cause):
    home = Backend("torch", Backend.named("torch").xp, torch.device(device))
    monkeypatch.setattr(Backend, "of", lambda data: home)
    monkeypatch.setattr(torch.version, "hip", hip)
    monkeypatch.setitem(sys.modules, "array_api_compat.cupy", None)
    assert place(None) is home
    with pytest.raises(ValueError, match=f"engine='compiled' cannot run.*{device}.*{cause}"):
        place(None, engine="compiled")


def test_only_jaxs_cuda_devices_are_shared():
    def memory(platform, version):
        client = SimpleNamespace(platform_version=version)
        device = SimpleNamespace(platform=platform, client=client, local_hardware_id=3)
        return dlpack.memory_of(dlpack.JAX, None, device)

    assert memory("gpu", "cuda 13000") == (dlpack.CUDA, 3)
    assert memory("gpu", "rocm 60400") is memory("tpu", "TPU v5") is None


def test_jax_with_float64_and_on_several_devices():
    pytest.importorskip("jax")
    before = """
        import jax
        jax.config.update("jax_num_cpu_devices", 2)
        jax.config.update("jax_enable_x64", True)
    """
    code = """
        from jax.sharding import Mesh, NamedSharding, PartitionSpec
        devices = jax.devices("cpu")
        rows = np.random.default_rng(0).normal(size=(100, 2)) + np.arange(100)[:, None] % 3 * 9
        expected = RandomWalkClustering().fit(rows)
        by_row = NamedSharding(Mesh(np.array(devices), ("rows",)), PartitionSpec("rows", None))
        for where in (devices[1], by_row):
            model = RandomWalkClustering().fit(given := jax.device_put(rows, where))
            assert (np.asarray(model.positions_) == expected.positions_).all()
            for found in (model.labels_, model.predict(given), model.walk_lengths_):
                assert found.devices() == given.devices()
            print(model.engine_, (given - model.cluster_centers_[model.labels_]).dtype)
    """
    assert python(code, before).split() == ["compiled", "float64"] * 2


def test_cupy_takes_a_cuda_array_and_gives_results_back(cupy, stand_in, prepared):
    rows, weight = cupy.asarray(X), cupy.asarray(WEIGHT)
    found = every_result(stand_in.Array(rows), stand_in.Array(weight))
    assert [seen.data.ptr for seen in prepared[:2]] == [rows.data.ptr] * 2
    for result, expected in zip(found, every_result(rows, weight), strict=True):
        assert type(result) is stand_in.Array
        assert_equal(result.held, expected)
    assert_equal(rows, X)


def test_cupy_returns_rows_results_with_no_upload(cupy, stand_in, monkeypatch):
    uploaded, asarray = [], stand_in.asarray
    monkeypatch.setattr(
        stand_in, "asarray", lambda v, device: uploaded.append(len(v)) or asarray(v, device)
    )
    model = fit(given := stand_in.Array(cupy.asarray(X)))
    assert same_partition(model.predict(given).held, LABEL)
    assert model.predict_proba(given).shape[0] == model.cut(2).shape[0] == len(X)
    assert max(uploaded) == model.n_clusters_


def test_cupy_names_its_stream_and_widens_on_the_device(cupy, stand_in):
    given = stand_in.Array(cupy.asarray(X, np.float16))
    with cupy.cuda.Stream(non_blocking=True) as stream:
        view = Backend.named("cupy").borrow(given)
        assert_equal(view, X.astype(np.float16))
    assert (stand_in.streams, view.dtype) == ([stream.ptr], np.float32)


def test_cupy_computes_on_the_gpu_of_the_array(cupy, stand_in, prepared):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    with cupy.cuda.Device(1):
        given = stand_in.Array(cupy.asarray(X))
    model = fit(given)
    assert prepared[0].data.ptr == given.held.data.ptr
    assert model.labels_.device == model.predict(given).device == given.device
    assert place(given, backend="cupy").device.id == 1


def test_cupy_is_used_only_where_it_is_wanted_and_works(cupy, stand_in, monkeypatch):
    given = stand_in.Array(cupy.asarray(X))
    otherwise = "torch" if hasattr(stand_in, "cuda") else "numpy"
    assert place(given).name == place(given, engine="compiled").name == "cupy"
    assert place(given, engine="array").name == place(given, backend=otherwise).name == otherwise

    def no_compiler(*_):
        raise OSError("libnvrtc.so is missing")

    monkeypatch.setattr(backends, "_try_out", no_compiler)
    assert place(given).name == otherwise
    if otherwise == "torch":
        with pytest.raises(ValueError, match=r"libnvrtc\.so is missing.*pip install"):
            place(given, engine="compiled")


def test_cupy_and_pytorch_leave_each_other_their_reserves(cupy, monkeypatch):
    torch, pool = stand_ins.install("torch", cupy, monkeypatch), cupy.get_default_memory_pool()
    given = torch.Array(cupy.asarray(X))
    cupy.empty(2**26, np.uint8)
    assert pool.free_bytes() >= 2**26
    fit(given, backend="torch", engine="compiled")
    assert pool.free_bytes() < 2**26
    assert not torch.emptied
    torch.reserved = 2**31
    fit(given)
    assert torch.emptied


def test_cupy_leaves_what_dlpack_refuses_to_a_copy(cupy, stand_in, monkeypatch):
    def refuse(*_, **__):
        raise BufferError

    backend, given = Backend.named("cupy"), stand_in.Array(cupy.asarray(X))
    for method, fault in [("__dlpack__", refuse), ("__dlpack_device__", lambda _: (3, 0))]:
        with monkeypatch.context() as patch:
            patch.setattr(stand_in.Array, method, fault)
            assert backend.borrow(given) is given


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_cupy_with_the_real_library_on_a_gpu(cupy, library, prepared):
    module = pytest.importorskip(library)
    if not (
        module.cuda.is_available() if library == "torch" else module.default_backend() == "gpu"
    ):
        pytest.skip(f"{library} finds no GPU")
    given = module.tensor(X, device="cuda") if library == "torch" else module.numpy.array(X)
    found = every_result(given, None)
    assert prepared[0].data.ptr == address(given)
    for result, expected in zip(found, every_result(cupy.asarray(X), None), strict=True):
        assert (type(result), result.device) == (type(given), given.device)
        assert_equal(result, expected)
