"""What the array engine asks of a device, counted on a strict one that cannot reach the host."""

import inspect
from collections import Counter

import array_api_strict as strict
import numpy as np
import pytest

from rwcluster import RandomWalkClustering
from rwcluster._neighbours import tiles as search
from rwcluster._runtime.backend import Backend
from rwcluster._walk.loop import Walker

from .helpers import assert_equal, blobs, fit

DEVICE = strict.Device("device1")
ARRAY = type(strict.empty(1))
# These wait for the device in CuPy.
WAITING = {
    "__bool__",
    "__float__",
    "__int__",
    "__index__",
    "to_device",
    "nonzero",
    "repeat",
    "clip",
    "unique_values",
}
OPERATORS = "add sub mul truediv matmul and xor rshift lt le gt ge eq neg getitem rmul radd".split()


class Recorder:
    def __init__(self, monkeypatch):
        self.calls, self.keywords, self.tiles, self.fetched = Counter(), {}, [], 0
        self._inside = False
        for name in strict.__all__:
            if inspect.isfunction(getattr(strict, name)) and not name.startswith("__"):
                self._watch(monkeypatch, strict, name)
        for name in [*WAITING, *(f"__{name}__" for name in OPERATORS)]:
            if hasattr(ARRAY, name):
                self._watch(monkeypatch, ARRAY, name)

    def _watch(self, monkeypatch, owner, name):
        function = getattr(owner, name)

        def watched(*arguments, **keywords):
            if self._inside:
                return function(*arguments, **keywords)
            self._inside = True
            try:
                result = function(*arguments, **keywords)
            finally:
                self._inside = False
            self.calls[name] += 1
            self.keywords.setdefault(name, set()).update(keywords)
            if name == "__matmul__":
                self.tiles.append(result.size)
            self.fetched += result.size if name == "to_device" else 0
            return result

        monkeypatch.setattr(owner, name, watched)

    @property
    def waits(self):
        return sum(self.calls[name] for name in WAITING)


def record_a_step(rows, **parameters):
    settings = RandomWalkClustering(random_state=0, **parameters)._settings()
    steps = Walker(
        blobs(rows)[0], None, settings, Backend.of(strict.empty(1, device=DEVICE))
    ).steps()
    next(steps)
    with pytest.MonkeyPatch.context() as monkeypatch:
        recorder = Recorder(monkeypatch)
        next(steps)
    return recorder


@pytest.fixture
def _like_a_gpu(monkeypatch):
    monkeypatch.setattr(Backend, "on_gpu", True)


@pytest.mark.usefixtures("_like_a_gpu")
@pytest.mark.parametrize("method", ["rw1", "rw2"])
def test_waits_do_not_grow_with_the_tiles(method):
    few, many = (record_a_step(3000, method=method, memory_limit=limit) for limit in ("4GB", "6MB"))
    assert len(many.tiles) > 4 * len(few.tiles)
    assert few.waits == many.waits == 5


@pytest.mark.usefixtures("_like_a_gpu")
def test_a_step_is_few_large_operations_on_the_device():
    small, large = record_a_step(20_000), record_a_step(80_000)
    assert large.calls.total() < min(2500, 1.5 * small.calls.total())
    assert np.average(large.tiles, weights=large.tiles) > 10**7
    assert sum(large.tiles) < 5 * sum(small.tiles)  # not quadratic
    assert large.fetched < 80_000 / 8  # boxes and widths, never points


def test_cupy_takes_every_call_and_keyword(monkeypatch):
    xp = pytest.importorskip("array_api_compat.cupy")
    X, weight = strict.asarray(blobs(200, 5)[0], device=DEVICE), np.arange(200) % 3 + 1
    recorder = Recorder(monkeypatch)
    for method in ("rw1", "rw2"):
        fit(X, method=method, sample_weight=weight).predict(X)
    functions = {
        name: used
        for name, used in recorder.keywords.items()
        if not hasattr(ARRAY, name) and "strict" not in name
    }
    assert {"sort", "take_along_axis", "cumulative_sum"} <= set(functions)
    for name, keywords in functions.items():
        function = getattr(xp, name)
        if keywords:
            inspect.signature(function).bind_partial(**dict.fromkeys(keywords))


@pytest.mark.parametrize("room", [60_000, 0])
def test_out_of_memory_retries_smaller_then_fails_clearly(monkeypatch, room):
    X, _ = blobs(1000)
    expected, estimate, refusals = fit(X, engine="array"), search._Pass._estimate, []

    def scarce(self, tile, others, error):
        if others.size * 32 * 32 > room:
            refusals.append(tile)
            raise MemoryError("out of memory")
        return estimate(self, tile, others, error)

    monkeypatch.setattr(search._Pass, "_estimate", scarce)
    if room:
        assert_equal(fit(X, engine="array", memory_limit="40MB").positions_, expected.positions_)
        assert refusals
    else:
        with pytest.raises(MemoryError, match=r"ran out of memory.*backend='numpy'"):
            fit(X, engine="array", memory_limit="1GB")
